"""A trust-region Newton method for `scipy.optimize.minimize`, and its subproblem solver."""

from ._curvature.check import check_derivatives
from ._inference.intervals import profile_intervals
from ._interface.minimize import make_callable, trustrw
from ._interface.stored import register_old_names
from .subproblem.api import Subproblem, solve_trs

__all__ = ["Subproblem", "check_derivatives", "profile_intervals", "solve_trs", "trustrw"]

make_callable(__name__)
register_old_names(__name__)
del make_callable, register_old_names
