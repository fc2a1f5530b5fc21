"""The names of the runaways, from every line along which f was seen only to level off."""

import numpy as np

from .._arrays import Array
from .._problem.point import Point
from .._problem.problem import Problem
from .._verdict.status import Ending
from .limits import Limits
from .weak import middle


def name_runaways(
    problem: Problem, limits: Limits, tangents: dict[int, Array], point: Point, success: Ending
) -> Ending:
    """Name those that are held or at a sharp limit, and all on the `tangents` or the drift.

    Each tangent's own variable is held too, so that the others get the limiting model's errors. A
    variable with a bound ahead has a finite best value, however far off that is.
    """
    x, box = point.x, problem.objective.box
    drift = np.zeros(len(x)) if success.drift is None else success.drift
    for i, line in tangents.items():
        if not drift[i]:
            limits.hold_along(line, [i], x)
    if limits.box is not box:
        is_sharp = (limits.box.lower == limits.box.upper) & (box.lower < box.upper)
        limits.hold_along(is_sharp * (x - middle(problem)), [], x)
    limits.hold_crowd(x)
    if success.drift is None and not limits.outwards:
        return success
    outwards = drift.copy()
    outwards[[*limits.outwards]] = [*limits.outwards.values()]
    is_named = (outwards != 0) & box.is_open(outwards)
    return success._replace(runaway=tuple(np.flatnonzero(is_named).tolist()))
