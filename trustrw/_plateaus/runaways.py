"""The names of the runaways, from every line along which f was seen only to level off."""

from contextlib import suppress

import numpy as np

from .._problem.objective import OutOfEvaluations
from .._problem.point import Point
from .._verdict.status import Ending
from ..subproblem.workspace import OutOfTime
from .edges import Plateau
from .limits import Limits
from .profile import to_sharp_limit


def name_runaways(limits: Limits, plateau: Plateau | None, end: Point, success: Ending) -> Ending:
    """Name the variables that are held, and all on the plateau's lines or the verdict's drift.

    Each line's own variable is held too, so that the others get the limiting model's errors. A
    variable with a bound ahead has a finite best value, however far off that is.
    """
    if not (limits.has_tails or success.drift is not None or (plateau and plateau.has_weak)):
        return success
    drift, lines = success.drift, plateau.runaways if plateau else {}
    lines = {i: line for i, line in lines.items() if drift is None or not drift[i]}
    if plateau:
        with suppress(OutOfEvaluations, OutOfTime):
            if walk := to_sharp_limit(limits.problem, end):
                lines[walk.leader], success = end.x - walk.x, success._replace(walled=walk.walled)
    limits.hold_along(lines, end.x, success.walled)
    held = limits.outwards
    outwards = np.zeros(len(end.x)) if drift is None else drift.copy()
    outwards[[*held]] = [*held.values()]
    is_named = (outwards != 0) & limits.problem.objective.box.is_open(outwards)
    return success._replace(runaway=tuple(np.flatnonzero(is_named).tolist()))
