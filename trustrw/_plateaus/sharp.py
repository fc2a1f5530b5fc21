"""A limit at which f has a wall or a kink in the other variables, as a frontier without noise has.

They grow ever stiffer along the tail, until no verdict is possible. So the variable is walked out
again from the middle, with the others refitted at each stop, and no further than it must go.
"""

from collections.abc import Callable
from math import copysign, inf

import numpy as np

from .._arrays import Array
from .._problem.box import Space
from .._problem.point import Point
from .._problem.problem import Problem
from .._verdict.lines import FARTHEST_REACH
from .._verdict.reduced import MOST_LINES
from .tails import SLOW_DECAY, Axis
from .weak import WEAK_EFFECT, middle, sizes

MOST_REFITS, MOST_FAILED_REFITS = 30, 3
"""A walk is given up at either number."""

Refit = Point | None
"""The minimum in the other variables, if it was confirmed."""


def sharp_variable(
    problem: Problem, box: Space, point: Point, suspects: list[int] | None
) -> int | None:
    """The first of the `suspects`, or of the largest, along which f rises behind and not ahead."""
    x, start = point.x, box.clip(middle(problem))
    for i in np.argsort(-sizes(problem, x))[:MOST_LINES].tolist() if suspects is None else suspects:
        axis, travel = Axis(problem.objective, point, i), x.item(i) - start.item(i)
        if abs(travel) > 1 and _is_level_ahead(axis, travel) and axis(start[i]) > _enough(point):
            return i
    return None


def walk_profile(problem: Problem, end: Point, i: int, refit: Callable[[Array], Refit]) -> bool:
    """Whether the last refit is at the limit: as low as `end`, with next to nothing left to gain.

    Gains that shrink from `last` to `gain` leave about gain²/(last − gain).
    """
    x, f, last, failures = end.x.copy(), inf, inf, 0
    x[i] = problem.objective.box.clip(middle(problem))[i]
    stride = copysign(1.0, end.x[i] - x[i])
    for _ in range(MOST_REFITS):
        start = x.copy()
        start[i] += stride
        if not (point := refit(start)):
            stride, last, failures = stride / 2, last / 2, failures + 1
            if f == inf or failures == MOST_FAILED_REFITS:
                return False
            continue
        gain, enough = f - point.f, _enough(point)
        is_spent = gain > -point.levels.clear and gain**2 <= enough * (last - gain) < inf
        if is_spent and point.f <= end.f + enough:
            return _is_level_ahead(Axis(problem.objective, point, i), point.x[i] - x[i])
        if gain > SLOW_DECAY * last and not failures:
            stride *= 2
        x, f, last = point.x, point.f, gain
    return False


def _is_level_ahead(axis: Axis, way: float) -> bool:
    """At the very limit, f may be undefined."""
    far, clear = FARTHEST_REACH * way, axis.point.levels.clear
    changes = (axis(axis.here + each) for each in (way, far))
    return axis.has_room(axis.here, far) and not any(clear < each < inf for each in changes)


def _enough(point: Point) -> float:
    """How far above its limit f may be left."""
    return max(WEAK_EFFECT * min(point.levels.unit, 1.0), point.levels.clear)
