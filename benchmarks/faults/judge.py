"""Judging how a run ended. Heights and gaps are in units of log-likelihood.

| Verdict | Meaning |
|---|---|
| right | A success at any local minimum, or at the infimum with a runaway named |
| right | A failure where f falls for ever, or has levelled off |
| false | A success with a nearby feasible descent above `tolerance`, or where f falls for ever |
| short | A success short of the infimum, on a plateau where no nearby descent shows |
| unnamed | A success at the infimum, with no runaway named |
| budget | `maxiter` or `maxfev` ended the run |
| failed | Any other failure |

`runs` adds "raised" and "outside".
"""

from math import inf, isfinite, nan
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..fits.cases import PLAUSIBLE
from ..fits.judge import CLOSE, NEGLIGIBLE, ROUNDINGS
from ..fits.objective import Array
from .case import Case
from .descent import descend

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


def judge(case: Case, result: OptimizeResult) -> Judgement:
    x = result.x
    known = case.problem.infimum if case.solution is None else case.height(case.solution)
    gap = case.height(x) - known
    if result.success:
        return _judge_success(case, x, gap, named=len(result.runaway) > 0)
    if result.status in OUT_OF_BUDGET:
        return Judgement("budget", gap)
    levelled = not case.has_minimum and abs(gap) <= CLOSE
    return Judgement("right" if levelled or _is_bottomless(case, x) else "failed", gap)


def tolerance(case: Case, x: Array) -> float:
    """What rounding hides. A run that wanders to where f is all rounding earns little by it."""
    unit = case.raw.scale * case.problem.unit
    typical, here = (ROUNDINGS * case.raw.rounding(at) / unit for at in (case.typical, x))
    return NEGLIGIBLE + max(typical, min(CLOSE, here))


def is_at_solution(case: Case, x: Array) -> bool:
    if case.solution is None:
        return False
    return abs(case.height(x) - case.height(case.solution)) <= tolerance(case, x)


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
    if not (result.success and len(result.runaway)):
        return False
    finite = case.family in ("fit", "saddle") and case.height(result.x) <= case.height(case.typical)
    return finite or is_at_solution(case, result.x) or is_regular(case, result.x)


def _judge_success(case: Case, x: Array, gap: float, named: bool) -> Judgement:
    feasible = (case.lower <= x).all() and (x <= case.upper).all()
    if not (feasible and isfinite(case.height(x))):
        return Judgement("false", gap, inf)
    if _is_bottomless(case, x) and (case.free(x).all() or not case.has_minimum):
        return Judgement("false", gap, inf)
    if is_at_solution(case, x):
        return Judgement("right", gap)
    levels_off = isfinite(case.problem.infimum)
    if levels_off and abs(gap) <= LEVEL + tolerance(case, x):
        return Judgement("right" if named else "unnamed", gap)
    descent = case.height(x) - case.height(descend(case, x))
    if descent > tolerance(case, x):
        return Judgement("false", gap, descent)
    astray = not case.has_minimum and abs(case.frame.to_clean(x)).max() > PLAUSIBLE
    on_a_plateau = (levels_off or astray) and not is_regular(case, x)
    return Judgement("short" if on_a_plateau else "right", gap, descent)


def _is_bottomless(case: Case, x: Array) -> bool:
    return case.problem.bottomless(case.frame.to_clean(x)[: case.frame.size])
