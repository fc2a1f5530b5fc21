"""The thesis's literal RW and the methods that it surveys, for comparison with the default ones.

Sections refer to Heng Ye, Efficient Trust Region Subproblem Algorithms, MMath thesis, University of
Waterloo, 2011. Each method is a module with a class `Method`, imported only when it is asked for.
"""
