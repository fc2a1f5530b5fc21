"""The names of the runaways, from every line along which f was seen only to level off."""

from contextlib import suppress

import numpy as np

from .._arrays import Array
from .._problem.objective import OutOfEvaluations
from .._problem.point import Point
from .._problem.problem import Problem
from .._sizes import DENSE
from .._verdict.status import Ending
from ..subproblem.workspace import OutOfTime
from .edges import Plateau
from .limits import Limits
from .profile import to_sharp_limit
from .weak import sizes

WALL_STEP, STIFFENING = 1e-5, 100
"""A variable is at a wall if f's second difference over the first share of its size is clear, and
is larger by the second factor than with the runaway back in the middle."""


def name_runaways(limits: Limits, plateau: Plateau | None, end: Point, success: Ending) -> Ending:
    """Name the variables that are held, and all on the plateau's lines or the verdict's drift.

    Each line's own variable is held too, so that the others get the limiting model's errors. A
    variable with a bound ahead has a finite best value, however far off that is.
    """
    drift, lines = success.drift, plateau.runaways if plateau else {}
    lines = {i: line for i, line in lines.items() if drift is None or not drift[i]}
    if plateau and (plateau.has_weak or limits.outwards) and len(end.x) <= DENSE:
        with suppress(OutOfEvaluations, OutOfTime):
            success = success._replace(walled=_walled(limits.problem, end, lines))
    limits.hold_along(lines, end.x, success.walled)
    if not (held := limits.outwards) and drift is None:
        return success
    outwards = np.zeros(len(end.x)) if drift is None else drift.copy()
    outwards[[*held]] = [*held.values()]
    is_named = (outwards != 0) & limits.problem.objective.box.is_open(outwards)
    return success._replace(runaway=tuple(np.flatnonzero(is_named).tolist()))


def _walled(problem: Problem, end: Point, lines: dict[int, Array]) -> tuple[int, ...]:
    """The variables with no Hessian, if `end` is at a sharp limit. That then joins the `lines`."""
    value, clear = problem.objective.value, end.levels.clear
    steps = WALL_STEP * sizes(problem, end.x)
    steps *= steps < problem.box.gap(end.x)

    def bend(step: Array, x: Array = end.x, f: float = end.f) -> float:
        return value(x + step) + value(x - step) - 2 * f

    is_stiff = bend(steps * problem.workspace.gaussian.clip(-1, 1)) > clear
    if not (is_stiff and (walk := to_sharp_limit(problem, end))):
        return ()
    steps[walk.leader], f, walled = 0.0, value(walk.x), []
    for i, step in enumerate(np.diag(steps)):
        if steps[i] and bend(step) > max(clear, STIFFENING * abs(bend(step, walk.x, f))):
            lines[walk.leader] = end.x - walk.x
            walled.append(i)
    return tuple(walled)
