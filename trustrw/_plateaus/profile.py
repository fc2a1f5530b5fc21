"""A tail that steps cannot follow is walked by its profile: one variable moves, and the rest refit.

On a curved tail, steps crawl. At a sharp limit, such as a frontier's without noise, the other
variables grow ever stiffer, until no verdict is possible. Where f cancels, it grows too noisy for
one. So those walks start again from the middle, and go no further than they must.
"""

from collections.abc import Callable
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._problem.noise import noise_at
from .._problem.point import CLEAR_RISE, Noise, Point
from .._problem.problem import Problem
from .._sizes import DENSE
from .._verdict.lines import FARTHEST_REACH
from .._verdict.reduced import MOST_LINES
from .edges import Plateau
from .tails import SLOW_DECAY, Axis
from .weak import FOLLOWING_SHARE, MIDDLE, WEAK_EFFECT, middle, sizes

MOST_REFITS, MOST_FAILED_REFITS = 50, 3
"""A walk is given up at either number."""

WALL_STEP, STIFFENING = 1e-5, 100
"""A variable is at a wall if f's second difference over the first share of its size is clear, and
is larger by the second factor than with the leader back in the middle."""

Refit = Callable[[Array, int], Point | None]
"""The minimum from x with one variable fixed, if it is confirmed."""


class Walk(NamedTuple):
    """The `leader` is to go from x, by `stride` at first."""

    x: Array
    leader: int
    stride: float
    walled: tuple[int, ...] = ()
    """The variables in which f has a wall or a kink at the limit, and so no Hessian."""


def along_crawl(x: Array, drift: Array) -> Walk:
    """The variable that has changed by the largest share leads."""
    index = int(np.argmax(abs(drift) / np.maximum(abs(x), 1.0)))
    return Walk(x, index, drift.item(index))


def to_sharp_limit(problem: Problem, end: Point, is_stuck: bool = False) -> Walk | None:
    """The leader is the furthest out of the variables on a tail. Unless the run `is_stuck`, only a
    wall in the others shows that the limit is sharp."""
    value, least = problem.objective.value, end.levels.clear
    steps = WALL_STEP * sizes(problem, end.x)
    steps *= steps < problem.box.gap(end.x)

    def bend(step: Array, x: Array = end.x, f: float = end.f) -> float:
        return abs(value(x + step) + value(x - step) - 2 * f)

    def is_wall(step: Array, axis: Axis, start: float) -> bool:
        """A curvature that is the same with the leader halfway back has a finite limit."""
        if not step.any() or (stiff := bend(step)) <= least:
            return False
        halfway = (start + axis.here) / 2
        is_stiffer = stiff > STIFFENING * bend(step, axis.at(start), axis.value(start))
        settled = 4 * bend(step / 2, axis.at(halfway), axis.value(halfway))
        return is_stiffer and not 0.8 * stiff < settled < 1.25 * stiff

    draw = problem.workspace.gaussian.clip(-1, 1)
    if len(steps) > DENSE or not (is_stuck or bend(steps * draw) > least):
        return None
    x, start = end.x.copy(), problem.objective.box.clip(middle(problem))
    for i in np.argsort(-abs(x - start))[:MOST_LINES].tolist():
        axis, travel = Axis(problem.objective, end, i), x.item(i) - start.item(i)
        is_tail = abs(travel) > MIDDLE and _is_level_ahead(axis, travel)
        if is_tail and _enough(end) < axis(start[i]) < inf:
            x[i], steps[i] = start[i], 0.0
            walled = tuple(j for j, step in enumerate(np.diag(steps)) if is_wall(step, axis, x[i]))
            return Walk(x, i, copysign(1.0, travel), walled) if walled or is_stuck else None
    return None


def out_of_noise(problem: Problem, end: Point) -> Walk | None:
    """From the middle, if f is far less noisy there, as when it cancels along a joint tail."""
    start, levels = problem.objective.box.clip(middle(problem)), end.levels
    if not (levels.is_noisy and levels.has_noise and len(start) <= DENSE):
        return None
    leader = int(np.argmax(abs(travel := end.x - start)))
    x = np.where(abs(travel) > MIDDLE, start, end.x)
    if abs(travel[leader]) <= MIDDLE or (f := problem.objective.value(x)) == inf:
        return None
    noise = max(noise_at(problem, x, f), problem.levels(f, Noise()).rounding)
    is_quiet = CLEAR_RISE * noise < levels.resolution
    return Walk(x, leader, copysign(1.0, travel[leader])) if is_quiet else None


def walk_profile(problem: Problem, end: Point, walk: Walk, refit: Refit) -> dict[int, Array]:
    """The leader with its line of runaways, if the last refit is at their limit.

    It is if it is as low as `end`, with next to nothing left to gain: gains that shrink from `last`
    to `gain` leave about gain²/(last − gain). That is enough at a wall, if the leader's own axis
    is level from there on. Any other walk goes on until f shows no gain, or a refit fails.
    """
    (x, i, stride, walled), f, last, failures, has_overshot = walk, inf, inf, 0, False
    rises, has_fallen, doubt = 0, False, min(end.levels.clear, end.levels.plausible)
    lines: dict[int, Array] = {}
    for _ in range(MOST_REFITS):
        start = x.copy()
        is_inwards = abs(x[i]) > MIDDLE and stride / x[i] < 0
        start[i] += copysign(min(abs(stride), abs(x[i]) / 2), stride) if is_inwards else stride
        if not (point := refit(start, i)):
            if (failures := failures + 1) == MOST_FAILED_REFITS or lines:
                break
            if f == inf:
                x = start
            else:
                stride, last, has_overshot = stride / 2, last / 2, True
            continue
        gain, enough, step = f - point.f, _enough(point), point.x - x
        rises += gain <= point.levels.clear
        if rises > MOST_LINES or (gain < -point.levels.clear and f <= end.f + enough):
            return {}  # it has passed a minimum, or is on no tail
        has_fallen = not is_inwards and (has_fallen or point.levels.clear < gain < inf)
        is_as_low, lines = point.f <= end.f + max(enough, doubt), {}
        if is_as_low and has_fallen and gain**2 <= enough * (last - gain) < inf:
            lines, axis = {i: _followers(step, point.x, i)}, Axis(problem.objective, point, i)
            way = copysign(max(abs(stride), 1), stride)
            if gain <= point.levels.clear or (walled and _is_level_ahead(axis, way)):
                break
        if gain > SLOW_DECAY * last and not has_overshot:
            stride *= 2
        x, f, last = point.x, point.f, gain
    return lines


def from_far_out(plateau: Plateau, refit: Refit) -> list[Array]:
    """Far out on a curve, no tangent leads to the edge. A refit much further in is one.

    If f has risen there, and not twice as far out, the plateau gains a line of runaways.
    """
    if (i := plateau.far_out) is None:
        return []
    end, is_leader = plateau.end, np.arange(len(plateau.end.x)) == i
    inside = refit(end.x * abs(end.x[i]) ** (-is_leader.astype(float) / 2), i)
    if not inside or abs(inside.f - end.f) <= end.levels.clear:
        return []
    outside = refit(end.x * 2.0**is_leader, i) if inside.f > end.f else None
    if outside and outside.f <= end.f + end.levels.clear:
        plateau.runaways[i] = _followers(end.x - inside.x, end.x, i)
    return [inside.x]


def from_noise(problem: Problem, end: Point) -> list[Array]:
    """Noise hides the edge from a refit that began far out, so the middle stands in for it."""
    if not end.levels.has_noise:
        return []
    i = np.argmax(abs(end.x - (start := middle(problem))))
    is_refit = start[i] != problem.x0[i] and problem.box.interior(end.x)[i]
    return [walk.x] if is_refit and (walk := out_of_noise(problem, end)) else []


def _followers(step: Array, x: Array, leader: int) -> Array:
    """The `step` between two refits, in the variables that keep up with the `leader`."""
    shares = abs(step) / np.maximum(abs(x), 1.0)
    return step * (shares >= FOLLOWING_SHARE**2 * shares[leader])


def _is_level_ahead(axis: Axis, way: float) -> bool:
    """At the very limit, f may be undefined."""
    far, clear = FARTHEST_REACH * way, axis.point.levels.clear
    is_level = axis.has_room(axis.here, far) and axis(axis.here + way) <= clear
    return is_level and not clear < axis(axis.here + far) < inf


def _enough(point: Point) -> float:
    """How far above its limit f may be left."""
    return max(WEAK_EFFECT * min(point.levels.unit, 1.0), point.levels.clear)
