"""A generator of faults: base problems, crossed with changes that must not alter the answer.

The problems are the fits of `benchmarks.fits`, nonconvex models, saddles, and problems with no
minimum. The changes are to the units, origin and axes of x, the units and origin of f, the bounds,
the start, the size and the form of the derivatives. One seed determines all of a case.
"""

from .draws import make_case

__all__ = ["make_case"]
