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
from .._sizes import DENSE
from .._verdict.lines import FARTHEST_REACH
from .._verdict.reduced import MOST_LINES
from .tails import SLOW_DECAY, Axis
from .weak import FOLLOWING_SHARE, MIDDLE, WEAK_EFFECT, middle, sizes

MOST_REFITS, MOST_FAILED_REFITS = 50, 3
"""A walk is given up at either number."""

WALL_STEP, STIFFENING = 1e-5, 100
"""A variable is at a wall if f's second difference over the first share of its size is clear, and
is larger by the second factor than with the leader in the middle."""


class Walk(NamedTuple):
    """The `leader` is to go from x, by `stride` at first."""

    x: Array
    leader: int
    stride: float


def along_crawl(x: Array, drift: Array) -> Walk:
    """The variable that has changed by the largest share leads."""
    index = int(np.argmax(abs(drift) / np.maximum(abs(x), 1.0)))
    return Walk(x, index, drift.item(index))


def to_sharp_limit(problem: Problem, end: Point) -> Walk | None:
    """For the first of the variables furthest out along which f rises behind and not ahead."""
    x, start = end.x.copy(), problem.objective.box.clip(middle(problem))
    for i in np.argsort(-abs(x - start))[:MOST_LINES].tolist():
        axis, travel = Axis(problem.objective, end, i), x.item(i) - start.item(i)
        is_tail = abs(travel) > MIDDLE and _is_level_ahead(axis, travel)
        if is_tail and axis(start[i]) > _enough(end):
            x[i] = start[i]
            return Walk(x, i, copysign(1.0, travel))
    return None


def walk_profile(
    problem: Problem, end: Point, walk: Walk, refit: Callable[[Array], Point | None]
) -> Array | None:
    """The last stride of all the variables that run away, if the last minimum is at their limit.

    It is if it is as low as `end`, with next to nothing left to gain: gains that shrink from `last`
    to `gain` leave about gain²/(last − gain). Unless the variable's own axis is level from there
    on, a minimum may yet lie ahead, so the walk goes on until f shows no gain. `refit` gives None
    unless it confirms a minimum.
    """
    (x, i, stride), f, last, failures, line = walk, inf, inf, 0, None
    has_failed = False
    for _ in range(MOST_REFITS):
        start = x.copy()
        is_inwards = abs(x[i]) > MIDDLE and stride / x[i] < 0
        start[i] += copysign(min(abs(stride), abs(x[i]) / 2), stride) if is_inwards else stride
        if not (point := problem.objective.box.holds(start) and refit(start)):
            if (failures := failures + 1) == MOST_FAILED_REFITS or line is not None:
                break
            if f == inf:
                x = start
            else:  # it has gone too far
                stride, last, has_failed = stride / 2, last / 2, True
            continue
        gain, enough, step = f - point.f, _enough(point), point.x - x
        if gain < -point.levels.clear and f <= end.f + enough:  # it has passed a minimum
            return None
        is_as_low, line = point.f <= end.f + enough, None
        if is_as_low and not is_inwards and gain**2 <= enough * (last - gain) < inf:
            line, axis = followers(step, point.x, i), Axis(problem.objective, point, i)
            if gain <= point.levels.clear or _is_level_ahead(axis, step[i]):
                break
        growth = 0.5 if has_failed else 2.0 if gain > SLOW_DECAY * last else 1.0
        x, f, stride, last = point.x, point.f, growth * stride, min(growth, 1) * gain
    return line


def followers(step: Array, x: Array, leader: int) -> Array:
    """The `step` between two refits, in the variables that keep up with the `leader`."""
    shares = abs(step) / np.maximum(abs(x), 1.0)
    return step * (shares >= FOLLOWING_SHARE**2 * shares[leader])


def find_walls(problem: Problem, end: Point) -> tuple[Walk, tuple[int, ...]] | None:
    """The way to a sharp limit, if `end` is at one, and the variables with no Hessian there."""
    value, box, clear = problem.objective.value, problem.box, end.levels.clear
    steps = WALL_STEP * sizes(problem, end.x) * box.interior(end.x)

    def bend(x: Array, f: float, step: Array) -> float:
        return sum(value(x + way * step) - f for way in (1, -1))

    steps *= steps < box.gap(end.x)
    is_stiff = (
        len(steps) <= DENSE
        and bend(end.x, end.f, steps * problem.workspace.gaussian.clip(-1, 1)) > clear
    )
    if not (is_stiff and (walk := to_sharp_limit(problem, end))):
        return None
    steps[walk.leader], f = 0.0, value(walk.x)
    walled = tuple(
        i
        for i, step in enumerate(np.diag(steps))
        if steps[i]
        and bend(end.x, end.f, step) > max(clear, STIFFENING * abs(bend(walk.x, f, step)))
    )
    return (walk, walled) if walled else None


def _is_level_ahead(axis: Axis, way: float) -> bool:
    """At the very limit, f may be undefined."""
    far, clear = FARTHEST_REACH * way, axis.point.levels.clear
    changes = (axis(axis.here + each) for each in (way, far))
    return axis.has_room(axis.here, far) and not any(clear < each < inf for each in changes)


def _enough(point: Point) -> float:
    """How far above its limit f may be left."""
    return max(WEAK_EFFECT * min(point.levels.unit, 1.0), point.levels.clear)
