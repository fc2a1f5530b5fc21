"""A generator of faults: base problems, crossed with changes that must not alter the answer.

    python -m benchmarks.faults --cases 10000 --first-seed 0 --jobs 2
    python -m benchmarks.faults --cases 500 --misses
    python -m benchmarks.faults --seeds 12 345 --misses --effort 10

The problems are the fits of `benchmarks.fits`, nonconvex models, saddles, and problems with no
minimum. The changes are to the units, origin and axes of x, the units and origin of f, the bounds,
the start, the size and the form of the derivatives. One seed determines all of a case:

>>> case = make_case(12)  # case.raw.fun, .jac, .hess, .hessp; case.x0, .lower, .upper, .solution
>>> outcome = run(12, form="dense", maxiter=50)  # disp=True is passed on too
>>> outcome.verdict, outcome.faults
('right', [])

`judge` defines the verdicts. Besides those, a run is faulted for naming a runaway where nothing is
infinite, for wrong standard errors, and for a warning.
"""

from .case import Case
from .draws import make_case
from .runs import Outcome, run

__all__ = ["Case", "Outcome", "make_case", "run"]
