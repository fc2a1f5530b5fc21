"""Judging standard errors, against the clean Hessian at the point returned."""

from math import inf, nan

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import OptimizeResult

from ..fits.coordinates import Exponential
from ..fits.judge import ROUNDINGS
from ..fits.objective import EPSILON, Array
from ..fits.polish import FLAT
from .case import Case
from .judge import REGULAR, is_at_solution, tolerance

WITH_JAC, WITHOUT = 0.01, 0.05
"""The relative error above which a standard error is wrong."""


def wrong_errors(case: Case, result: OptimizeResult) -> float:
    """The worst relative error if that is too much, and else zero. NaN if there is no telling."""
    x, free = result.x, case.free(result.x)
    if not free.any() or (isinstance(case.frame.coordinates, Exponential) and not free.all()):
        return nan  # a multiplier adds the curvature of the coordinates themselves
    with np.errstate(all="ignore"):
        whole = case.clean.hess(case.frame.to_clean(x)) / case.problem.unit
    if not np.isfinite(whole).all():
        return nan
    face, triangle = np.linalg.qr(case.frame.jacobian(x)[:, free])
    hess = face.T @ whole @ face
    least, largest = np.linalg.eigvalsh(hess)[0], abs(whole).max()
    if least < FLAT * largest and case.family == "fit" and is_at_solution(case, x):
        return 0.0 if _variances(result) is None else inf
    if least < max(REGULAR * largest, 1e3 * tolerance(case, x)):
        return nan
    back = solve_triangular(triangle, np.eye(len(hess)))
    exact = np.sum(back * np.linalg.solve(hess, back.T).T, axis=1)
    inflation = np.max(exact * np.sum(triangle * (hess @ triangle), axis=0))
    allowed = WITHOUT if case.form == "none" else WITH_JAC
    if ROUNDINGS * EPSILON * inflation > allowed:
        return nan  # rounding the exact raw Hessian would cost as much
    off = _worst_error(_variances(result), exact / (case.raw.scale * case.problem.unit), free)
    return off if off > allowed else 0.0


def _variances(result: OptimizeResult) -> Array | None:
    try:
        return np.diag(result.hess_inv.todense())
    except np.linalg.LinAlgError:
        return None


def _worst_error(variances: Array | None, exact: Array, free: Array) -> float:
    if variances is None or variances[~free].any() or not (variances[free] > 0).all():
        return inf
    return float(abs(np.sqrt(variances[free] / exact) - 1).max())
