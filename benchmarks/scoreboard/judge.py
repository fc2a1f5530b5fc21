"""Judging how a run ended. Heights and gaps are in units of log-likelihood.

A gap of d puts x about √(2d) standard errors away.

| Verdict | Meaning |
|---|---|
| right | A success at any local minimum, or at the infimum with a runaway named |
| right | A failure where f falls for ever, or has levelled off |
| false | A success with a nearby feasible descent above `tolerance`, or where f falls for ever |
| off-bound | A success at the minimum, with a held variable off its bound or not marked |
| short | A success short of the infimum, on a plateau where no nearby descent shows |
| unnamed | A success at the infimum, with no runaway named |
| budget | `maxiter` or `maxfev` ended the run |
| failed | Any other failure |

Under `fatol`, the gaps and descents that are allowed grow by a `slack`.
Under `gtol`, a success is right if the gradient meets it, and no negative curvature is found.
`runs` adds "raised", "outside" and "overtime", and `lanes` adds "died".
"""

from math import inf, isfinite, nan
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..case import Case
from ..fits.cases import PLAUSIBLE
from ..fits.objective import Array
from .descent import CLOSE, ROUNDINGS, descend, negative_curvature

NEGLIGIBLE, LOOSE = 1e-8, 1e-4
"""A gap that no one could care about. In a plain case it is a share of max(1, |f|), and a peer,
whose tolerances are loose by design, may leave LOOSE. In a generated one it may leave CLOSE."""

HELD = 1e-3
"""A clean slope above this, at the solution, is a bound's multiplier and not rounding."""

FATOL_SLACK = 0.01
"""A success under `fatol` is false if it is this far above a minimum."""

LEVEL = 1e-6
"""The gap to an infimum that is allowed, besides rounding."""

REGULAR = 1e-7
"""A clean Hessian is surely definite if its least eigenvalue is above this share of the largest."""

OUT_OF_BUDGET = {1, 5}


class Judgement(NamedTuple):
    verdict: str
    gap: float = nan
    """How far f is above the known minimum or the infimum."""
    descent: float = 0.0


def judge(
    case: Case, result: OptimizeResult, gtol: float = 0, is_peer: bool = False, slack: float = 0
) -> Judgement:
    x = result.x
    known = case.problem.infimum if case.solution is None else case.height(case.solution)
    gap = case.height(x) - known
    if not result.success:
        if result.get("status") in OUT_OF_BUDGET and not is_peer:
            return Judgement("budget", gap)
        levelled = not case.has_minimum and abs(gap) <= CLOSE
        return Judgement("right" if levelled or _is_bottomless(case, x) else "failed", gap)
    if not ((case.lower <= x).all() and (x <= case.upper).all() and isfinite(case.height(x))):
        return Judgement("false", gap, inf)
    if gtol:
        meets = np.linalg.norm(case.projected_gradient(x, case.raw.jac(x))) <= gtol
        return Judgement("right" if meets and negative_curvature(case, x) is None else "false", gap)
    return _judge_success(case, result, gap, tolerance(case, x, is_peer) + slack)


def tolerance(case: Case, x: Array, is_peer: bool = False) -> float:
    """What rounding hides. A run that wanders to where f is all rounding earns little by it."""
    if not case.is_generated:
        return (LOOSE if is_peer else NEGLIGIBLE) * max(1.0, abs(case.height(x)))
    unit = case.scale * case.problem.unit
    typical, here = (ROUNDINGS * case.raw.rounding(at) / unit for at in (case.typical, x))
    return (CLOSE if is_peer else NEGLIGIBLE) + max(typical, min(CLOSE, here))


def is_at_solution(case: Case, x: Array, slack: float = 0) -> bool:
    if case.solution is None:
        return False
    return abs(case.height(x) - case.height(case.solution)) <= tolerance(case, x) + slack


def is_regular(case: Case, x: Array) -> bool:
    """Whether the clean Hessian is plainly positive definite."""
    with np.errstate(all="ignore"):
        hess = case.clean.hess(case.frame.to_clean(x)) / case.problem.unit
    if not np.isfinite(hess).all():
        return False
    values = np.linalg.eigvalsh(hess)
    return bool(values[0] > max(REGULAR * values[-1], 1e3 * tolerance(case, x)))


def names_a_false_runaway(case: Case, result: OptimizeResult) -> bool:
    """A nonconvex model may truly run away, so a name is wrong only at a finite minimum."""
    if not (case.is_generated and result.success and len(result.get("runaway", ()))):
        return False
    finite = case.family in ("fit", "saddle") and case.height(result.x) <= case.height(case.typical)
    return finite or is_at_solution(case, result.x) or is_regular(case, result.x)


def _judge_success(case: Case, result: OptimizeResult, gap: float, allowed: float) -> Judgement:
    x, named = result.x, "runaway" not in result or len(result.runaway) > 0
    if _is_bottomless(case, x) and (case.free(x).all() or not case.has_minimum):
        return Judgement("false", gap, inf)
    if case.solution is not None and abs(gap) <= allowed:
        return Judgement("right" if _bounds_hold(case, result) else "off-bound", gap)
    levels_off = isfinite(case.problem.infimum)
    if levels_off and abs(gap) <= LEVEL + allowed:
        return Judgement("right" if named else "unnamed", gap)
    descent = case.height(x) - case.height(descend(case, x))
    if descent > allowed:
        return Judgement("false", gap, descent)
    astray = not case.has_minimum and abs(case.frame.to_clean(x)).max() > PLAUSIBLE
    on_a_plateau = (levels_off or astray) and not is_regular(case, x)
    return Judgement("short" if on_a_plateau else "right", gap, descent)


def _bounds_hold(case: Case, result: OptimizeResult) -> bool:
    """A variable with a multiplier is on the bound that its sign points to, if any is marked."""
    if not case.bounded or "active_mask" not in result:
        return True
    slope = case.raw.jac(case.typical) * case.sizes(case.typical) / case.scale / case.problem.unit
    bound = np.where(slope > 0, case.lower, case.upper)
    held = (
        (abs(slope) > HELD) & (case.lower < case.upper) & np.isclose(bound, case.typical, 1e-12, 0)
    )
    return bool(((result.x == bound) & (result.active_mask == -np.sign(slope)))[held].all())


def _is_bottomless(case: Case, x: Array) -> bool:
    return case.problem.bottomless(case.frame.to_clean(x)[: case.frame.size])
