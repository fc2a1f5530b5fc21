"""Judging a result in clean coordinates, where float64 has digits to spare.

Gaps are in units of log-likelihood: a gap of d puts x about √(2d) standard errors away.

| Verdict | The solver claims success, and |
|---|---|
| right | f is at the optimum's value, within `tolerance` |
| false | a polish from x lowers f by more than that, or x is outside the box or the domain |
| inexact-bound | f is right, but a variable that a bound holds is not on it, or is not marked so |
| elsewhere | the polish finds nothing: another local minimum, or a plateau |

The other two are "failed", for no claim of success, and "raised".
"""

from dataclasses import dataclass
from math import inf, nan

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import OptimizeResult

from .cases import Case
from .objective import EPSILON, Array
from .polish import FLAT, polish

NEGLIGIBLE = 1e-8
"""A gap that no one could care about: about 1e-4 standard errors."""

ROUNDINGS = 30
"""How many times its rounding error a float64 quantity may be off."""

CLOSE = 1e-3
"""A gap that a solver with a loose default tolerance may leave: under 0.05 standard errors."""

HELD = 1e-3
"""A clean slope above this, at the optimum, is a bound's multiplier and not rounding."""


@dataclass(frozen=True)
class Outcome:
    case: Case
    result: OptimizeResult
    verdict: str
    calls: int
    """Of `fun` and `jac`, for the fit alone."""
    calls_with_errors: int
    gap: float = nan
    """How far f is above the optimum."""
    descent: float = nan
    """How far the polish lowered f, after a claim of success."""
    errors_off: float = nan
    """The worst relative error of a standard error. Judged only at a success with a close f."""
    errors_right: bool = False

    @property
    def close(self) -> bool:
        return bool(self.result.success and self.gap <= max(CLOSE, tolerance(self.case)))

    @property
    def far_from_true(self) -> bool:
        """A false success that no loose tolerance explains."""
        return self.verdict == "false" and self.descent > CLOSE

    def __str__(self) -> str:
        return (
            f"{self.verdict}, gap {self.gap:.2g}, standard errors off by {self.errors_off:.2g}, "
            f"{self.calls} calls, status {self.result.get('status')}: {self.result.message}"
        )


def tolerance(case: Case) -> float:
    """The gap that is allowed. Rounding is taken at the optimum, so wandering off excuses none."""
    return NEGLIGIBLE + ROUNDINGS * case.raw.rounding(case.solution) / case.raw.loss.unit


def judge(case: Case, result: OptimizeResult) -> tuple[str, float, float]:
    """The verdict, the gap and the descent."""
    clean, unit = case.clean, case.clean.loss.unit
    with np.errstate(all="ignore"):
        z = case.coordinates.to_clean(result.x)
    f = clean.fun(z)
    gap = (f - clean.fun(case.optimum)) / unit
    if not result.success:
        return "failed", gap, nan
    if not np.isfinite(f) or (result.x < case.lower).any() or (result.x > case.upper).any():
        return "false", inf, inf
    if abs(gap) <= tolerance(case):
        return "right" if _bounds_hold(case, result) else "inexact-bound", gap, max(gap, 0)
    with np.errstate(all="ignore"):
        descent = (f - clean.fun(polish(clean, z, *case.clean_box))) / unit
    if descent > tolerance(case):
        return "false", gap, descent
    return "right" if gap < 0 else "elsewhere", gap, descent


def _bounds_hold(case: Case, result: OptimizeResult) -> bool:
    """Complementarity: a variable with a multiplier is on the bound that its sign points to."""
    if not case.bounded or "active_mask" not in result:
        return True  # a peer that marks no bounds does not promise to end exactly on them
    slope = case.clean.jac(case.optimum) / case.clean.loss.unit
    held = (abs(slope) > HELD) & (case.lower < case.upper)
    on_bound = result.x == np.where(slope > 0, case.lower, case.upper)
    return bool((on_bound & (result.active_mask == -np.sign(slope)))[held].all())


def judge_errors(
    case: Case, result: OptimizeResult, variances: Array | None, wanted: float
) -> tuple[float, bool]:
    """How far off the standard errors are, and whether that is within `wanted`.

    `variances` is None if the solver called the Hessian singular. That is right only if it is.
    Where rounding the exact raw Hessian would already cost more than `wanted`, that is allowed.
    """
    lower, upper = case.clean_box
    z, near = case.coordinates.to_clean(result.x), np.sqrt(EPSILON)
    free = (z > lower + near) & (z < upper - near)
    if "active_mask" in result:
        free = (result.active_mask == 0) & (case.lower < case.upper)
    block = np.ix_(free, free)
    whole = case.clean.hess(case.optimum)
    hess, jacobian = whole[block], case.coordinates.jacobian(case.solution)[block]
    singular = (np.linalg.eigvalsh(hess) < FLAT * abs(whole).max()).any()
    if singular or variances is None:
        return (0.0, True) if singular and variances is None else (inf, False)
    if (variances[~free] != 0).any() and "active_mask" in result:
        return inf, False
    if not free.any():
        return 0.0, True
    if not (variances[free] > 0).all():
        return inf, False
    back = solve_triangular(jacobian, np.eye(len(hess)))
    exact = np.diag(back @ np.linalg.inv(hess) @ back.T)
    inflation = exact * np.diag(jacobian.T @ hess @ jacobian)
    off = float(abs(np.sqrt(variances[free] / exact) - 1).max())
    return off, bool(off <= max(wanted, ROUNDINGS * EPSILON * inflation.max()))
