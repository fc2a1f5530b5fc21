"""A trust-region Newton method for `scipy.optimize.minimize`, and its subproblem solver."""

from ._check import check_derivatives
from ._minimize import make_callable, trustrw
from .subproblem.api import Subproblem, solve_trs

__all__ = ["Subproblem", "check_derivatives", "solve_trs", "trustrw"]

make_callable(__name__)
del make_callable
