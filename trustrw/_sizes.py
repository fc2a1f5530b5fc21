"""The sizes of problem at which the form of curvature changes.

A matrix shows more than products do, so a verdict on a small problem is the more thorough.
"""

FEW = 20
"""Up to here, n products or gradients cost little more than one solve, so a matrix is formed."""

DENSE = 200
"""Up to here, a matrix is diagonalised for the verdict, and is formed from values of f."""

STORABLE = 1000
"""Up to here, a matrix is formed if products leave a doubt, and to be inverted or pickled."""
