"""The thesis's subproblem experiments, §8.1 to §8.7: ``python -m cutest_runs.experiments``.

Heng Ye, Efficient Trust Region Subproblem Algorithms, MMath thesis, University of Waterloo, 2011.
"""
