"""A tail that steps cannot follow is walked by its profile: one variable moves, and the rest refit.

On a curved tail, steps crawl. At a sharp limit, such as a frontier's without noise, the other
variables grow ever stiffer, until no verdict is possible. So that walk starts again from the
middle, and goes no further than it must.
"""

from collections.abc import Callable
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._problem.point import Point
from .._problem.problem import Problem
from .._verdict.lines import FARTHEST_REACH
from .._verdict.reduced import MOST_LINES
from .tails import SLOW_DECAY, Axis
from .weak import FOLLOWING_SHARE, MIDDLE, WEAK_EFFECT, middle, sizes

MOST_REFITS, MOST_FAILED_REFITS = 30, 3
"""A walk is given up at either number."""


class Walk(NamedTuple):
    """The `leader` is to go from x, by `stride` at first."""

    x: Array
    leader: int
    stride: float


def along_crawl(x: Array, drift: Array) -> Walk:
    """The variable that has changed by the largest share leads."""
    index = int(np.argmax(abs(drift) / np.maximum(abs(x), 1.0)))
    return Walk(x, index, drift.item(index))


def to_sharp_limit(problem: Problem, end: Point, suspects: list[int] | None) -> Walk | None:
    """For the first of the `suspects`, or the largest, along which f rises behind and not ahead."""
    x, start = end.x.copy(), problem.objective.box.clip(middle(problem))
    for i in np.argsort(-sizes(problem, x))[:MOST_LINES].tolist() if suspects is None else suspects:
        axis, travel = Axis(problem.objective, end, i), x.item(i) - start.item(i)
        if abs(travel) > 1 and _is_level_ahead(axis, travel) and axis(start[i]) > _enough(end):
            x[i] = start[i]
            return Walk(x, i, copysign(1.0, travel))
    return None


def walk_profile(
    problem: Problem, end: Point, walk: Walk, refit: Callable[[Array], Point | None]
) -> Array | None:
    """The last stride of all the variables that run away, if the last refit is at their limit.

    It is if it is as low as `end`, with next to nothing left to gain: gains that shrink from `last`
    to `gain` leave about gain²/(last − gain). Either the variable's own axis is level from there
    on, or the stop before was at the limit too. `refit` gives None unless it confirms a minimum.
    """
    (x, i, stride), f, last, failures, was_spent = walk, inf, inf, 0, False
    for _ in range(MOST_REFITS):
        start = x.copy()
        is_inwards = abs(x[i]) > MIDDLE and stride / x[i] < 0
        start[i] += copysign(min(abs(stride), abs(x[i]) / 2), stride) if is_inwards else stride
        if not (point := problem.objective.box.holds(start) and refit(start)):
            stride, last, failures = stride / 2, last / 2, failures + 1
            if f == inf or failures == MOST_FAILED_REFITS:
                break
            continue
        gain, enough, step = f - point.f, _enough(point), point.x - x
        is_as_low = point.f <= end.f + enough
        if gain < -point.levels.clear and f <= end.f + enough:  # it has passed a minimum
            break
        is_spent = is_as_low and not is_inwards and gain**2 <= enough * (last - gain) < inf
        if is_spent and (was_spent or _is_level_ahead(Axis(problem.objective, point, i), step[i])):
            shares = abs(step) / sizes(problem, point.x)
            return step * (shares >= FOLLOWING_SHARE**2 * shares[i])
        growth = 0.5 if failures else 2.0 if gain > SLOW_DECAY * last else 1.0
        x, f, was_spent = point.x, point.f, is_spent
        stride, last = growth * stride, min(growth, 1) * gain
    return None


def _is_level_ahead(axis: Axis, way: float) -> bool:
    """At the very limit, f may be undefined."""
    far, clear = FARTHEST_REACH * way, axis.point.levels.clear
    changes = (axis(axis.here + each) for each in (way, far))
    return axis.has_room(axis.here, far) and not any(clear < each < inf for each in changes)


def _enough(point: Point) -> float:
    """How far above its limit f may be left."""
    return max(WEAK_EFFECT * min(point.levels.unit, 1.0), point.levels.clear)
