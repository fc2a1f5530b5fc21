"""Judging standard errors, against the clean Hessian at the point returned."""

from math import inf, nan

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import OptimizeResult

from ..case import Case
from ..fits.coordinates import Exponential
from ..fits.objective import EPSILON, Array
from ..fits.polish import FLAT
from .descent import ROUNDINGS
from .judge import REGULAR, is_at_solution, tolerance

WITH_JAC, WITHOUT = (1e-5, 0.01), (1e-3, 0.05)
"""The relative error above which a standard error is wrong: in a fit as it was drawn, and else."""


def wrong_errors(
    case: Case, result: OptimizeResult, form: str, is_peer: bool = False, slack: float = 0
) -> float:
    """The worst relative error if that is too much, and else zero. NaN if there is no telling.

    A fit that may be a `slack` above its minimum should have that minimum's errors.
    """
    x, free = result.x, case.free(result.x)
    if not free.any() or (isinstance(case.frame.coordinates, Exponential) and not free[0]):
        return nan  # a multiplier adds the curvature of the coordinates themselves
    is_as_drawn = not (case.budget or is_peer) and is_at_solution(case, x, slack)
    x = case.typical if is_as_drawn else x
    with np.errstate(all="ignore"):
        whole = case.clean.hess(case.frame.to_clean(x)) / case.problem.unit
    if not np.isfinite(whole).all():
        return nan
    face, triangle = np.linalg.qr(case.frame.jacobian(x)[:, free])
    hess = face.T @ whole @ face
    least, largest = np.linalg.eigvalsh(hess)[0], abs(whole).max()
    if least < FLAT * largest and case.family == "fit" and is_at_solution(case, x, slack):
        return 0.0 if _variances(result) is None else inf
    if not is_as_drawn and least < max(REGULAR * largest, 1e3 * tolerance(case, x)):
        return nan
    back = solve_triangular(triangle, np.eye(len(hess)))
    exact = np.sum(back * np.linalg.solve(hess, back.T).T, axis=1)
    inflation = np.max(exact * np.sum(triangle * (hess @ triangle), axis=0))
    allowed = max((WITHOUT if form == "none" else WITH_JAC)[not is_as_drawn], slack)
    rounding = ROUNDINGS * EPSILON * inflation  # what rounding the exact raw Hessian would cost
    if rounding > allowed and not is_as_drawn:
        return nan
    off = _worst_error(_variances(result), exact / (case.scale * case.problem.unit), free)
    return off if off > max(allowed, rounding) else 0.0


def _variances(result: OptimizeResult) -> Array | None:
    try:
        inverse = result.hess_inv
        return np.diag(inverse if isinstance(inverse, np.ndarray) else inverse.todense())
    except np.linalg.LinAlgError:
        return None


def _worst_error(variances: Array | None, exact: Array, free: Array) -> float:
    if variances is None or variances[~free].any() or not (variances[free] > 0).all():
        return inf
    return float(abs(np.sqrt(variances[free] / exact) - 1).max())
