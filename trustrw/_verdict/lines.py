"""Line searches from a stationary point: for a descent, or for the shape of f along a direction."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import chain, islice
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, dot, padded
from .._line import Ray, Slope, Stop, strides
from .._problem.point import SIGNIFICANT
from .neighbourhood import Descent, Neighbourhood

STRIDE, FLAT_STRIDE = 3, 10
"""Lengths along a line differ by the first factor, or by the second if H gives it no length."""

NEAREST_REACH, FARTHEST_REACH = 0.01, 10
"""A line is walked between these multiples of its reach, and further only while f falls."""

MOST_EXTRA_STRIDES, FAST_GROWTH = 6, 100
"""That is for so many more strides, while the fall grows by this factor in each."""

LARGE_RISE, STEEPEST_GROWTH = 100, 50
"""A rise is large at so many clear rises. A fall is followed until its slope grows so much."""

WILD_RISE, STIFF_CURVATURE = 100, 100
"""Backtracking hastens once f rises by the first multiple of t |g·d|. The second is a large scaled
curvature, on a line where H shows none."""

JUMP_REACH = 1e-4
"""A rise in f within this share of the reach is at the point itself."""

RESOLVED_STEP = 100
"""A step of this many times the rounding of x is straight enough to judge a slope by."""


class Line(NamedTuple):
    direction: Array
    curvature: float
    """What the Hessian gives for it, or zero if that is lost in the Hessian's error."""
    reach: float
    """The multiple of the direction that changes x by about its own size."""
    stretch: float = 1.0
    """The factor by which the reach may be too short, where neither x nor H gives a size."""

    def reversed(self) -> "Line":
        return self._replace(direction=-self.direction)


class Shape(Enum):
    """What f does on the two sides of a point."""

    FLAT = auto()
    RISES = auto()
    QUADRATIC = auto()
    """It rises as the Hessian says."""
    ONE_SIDED = auto()
    """It rises on one side only."""
    KINK = auto()
    STIFF = auto()
    """It rises as a parabola at once, where the Hessian showed nothing."""


def rises_as_predicted(around: Neighbourhood, line: Line, parts: int) -> Descent | bool:
    """Whether f(x + p) − f(x) = g·p + ½ p·Hp, to a tenth of one of the curvature's `parts`."""
    point, rise = around.point, around.clear
    step = sqrt(2 * rise / line.curvature) * line.direction
    if around.box.room(point.x, step) < 1:
        step = -step
    change = around.change(step)
    if abs(change - dot(point.grad, step) - rise) < 0.1 * rise / parts:
        return True
    if not around.is_lower(change):
        step, change = -step, around.change(-step)
    return around.is_lower(change) and extend(around, step, change)


def has_predicted_curvature(around: Neighbourhood, line: Line) -> bool:
    """Whether f(x + td) − f(x) matches the quadratic model, at one small t."""
    return line.curvature > 0 and rises_as_predicted(around, line, 1) is True


def backtrack(around: Neighbourhood, step: Array, slope: float) -> Descent | None:
    """Try `step`, and ever shorter ones, while its `slope` predicts a reduction that counts."""
    ray, shortest = around.ray(step), min(around.rounding_length(step), 1.0)

    def lengths(length: float = 1.0) -> Iterator[float]:
        while length * slope > around.least_fall and length >= shortest:
            yield length
            length /= STRIDE if ray(length) < WILD_RISE * length * slope else STRIDE**3

    falls = ray.scan(lengths(), around.least_fall, inf, [Slope.FALLS])
    found = (Descent(stop.length * step, ray(stop.length)) for stop in falls)
    return next((descent for descent in found if around.is_lower(descent.change)), None)


def follow_slope(around: Neighbourhood, line: Line) -> Descent | None:
    """Walk down the gradient's slope, from where it would begin to count, until f rises."""
    line = line._replace(direction=around.into_box(line.direction))
    if (slope := -dot(around.point.grad, line.direction)) <= 0:
        return None
    start = max(SIGNIFICANT * around.least_fall / slope, around.rounding_length(line.direction))
    found = walk(around, line, min(start, NEAREST_REACH * line.reach))
    return found if isinstance(found, Descent) else None


def escape(around: Neighbourhood, line: Line) -> Descent | None:
    """Follow negative curvature both ways, from where its decrease would begin to count."""
    if not around.point.levels.tolerated:
        around.measure()
    start = sqrt(-4 * around.least_fall / line.curvature)
    start = max(start, RESOLVED_STEP * around.rounding_length(line.direction), EPS * line.reach)
    line = line.reversed() if dot(around.point.grad, line.direction) > 0 else line
    for way in (line, line.reversed()):
        far = way._replace(reach=max(way.reach, start))
        if isinstance(found := walk(around, far, min(start, NEAREST_REACH * way.reach)), Descent):
            return found._replace(off_saddle=True)
    return None


def balanced_step(around: Neighbourhood, direction: Array) -> Descent | None:
    """Try `direction`, with each variable moved as far as it can go alone before f changes.

    Two factors of a product may need unlike signs, so each variable is also tried reversed.
    """
    step = np.zeros(len(direction))
    for i in around.into_box(direction).nonzero()[0]:
        ray = around.ray(padded(direction[i], i, len(step)), {EPS: 0.0, 1 / EPS: inf})
        quiet, _ = ray.bisect(
            EPS, 1 / EPS, lambda _, change, __: abs(change) > around.clear, lambda *_: False
        )
        step[i] = quiet * direction[i]
    flips = (np.where(np.arange(len(step)) == i, -step, step) for i in step.nonzero()[0])
    for way in (step, *flips):
        if around.is_lower((change := around.change(way)) / 2) and not around.is_noise(way, change):
            return Descent(way, change, off_saddle=True)
    return None


def explore(around: Neighbourhood, line: Line) -> Descent | Shape:
    """Walk both ways at growing lengths, on a line of zero or small curvature."""
    expected = sqrt(2 * around.clear / line.curvature) if line.curvature > 0 else inf
    if line.reach < expected < inf:  # or the walk would end before it could see anything
        line = line._replace(reach=expected)
    sides = line, line.reversed()
    ahead, behind = rays = [around.ray(around.into_box(way.direction)) for way in sides]
    start = _quiet_length(around, line, ahead, behind)
    inner = line.direction * (start * abs(line.direction) <= around.box.gap(around.point.x))
    is_cut = bool(np.count_nonzero(inner != line.direction))  # a bound bends a line, as a kink does
    if _is_kink(around, [around.ray(inner), around.ray(-inner)] if is_cut else rays, start):
        return Shape.KINK
    slope = (behind(start) - ahead(start)) / 2  # differences may have missed it
    step = copysign(start, slope) * line.direction
    is_missed = 2 * abs(dot(around.point.grad, step)) < abs(slope) < inf
    has_room = is_missed and around.box.room(around.point.x, -step) >= 1
    if has_room and (found := backtrack(around, step, abs(slope))):
        return found
    lengths = []
    for way, ray in zip(sides, rays, strict=True):
        if isinstance(risen := walk(around, way, start, ray), Descent):
            return risen
        is_sudden = not line.curvature and risen < JUMP_REACH * line.reach and ray(risen) < inf
        is_sudden &= risen <= around.box.room(around.point.x, around.into_box(way.direction))
        if is_sudden and _is_stiff(ray, risen):
            return Shape.STIFF
        lengths.append(risen)
    if max(lengths) == inf:
        return Shape.FLAT if min(lengths) == inf else Shape.ONE_SIDED
    matches = all(expected / 2 < t < 2 * STRIDE * max(expected, start) for t in lengths)
    return Shape.QUADRATIC if matches else Shape.RISES


def walk(
    around: Neighbourhood,
    line: Line,
    start: float,
    ray: Ray | None = None,
    doubts_rises: bool = False,
) -> Descent | float:
    """A descent, or the length at which f has clearly risen: infinity if it never does.

    The walk ends at a bound. Past the line's reach its strides are whole decades, as far as the
    line's `stretch` allows for tiny units. Rounding grows with the distance, and cancellation can
    grow far faster, so a change that is noise ends it.
    """
    direction = around.into_box(line.direction)
    if not direction.any():
        return inf
    ray, room = ray or around.ray(direction), around.box.room(around.point.x, direction)
    end = min(FARTHEST_REACH * line.reach, max(room, start))
    stride = STRIDE if line.curvature and line.stretch == 1 else FLAT_STRIDE
    far = islice(strides(end, min(end * line.stretch, room), STRIDE**4), 1, None)
    lengths = chain(strides(start, end, stride), far, _while_falling_fast(ray, end, room))
    for stop in ray.scan(lengths, around.least_fall, around.clear):
        length = _onset(around, ray, stop)
        step, change, is_far = length * direction, ray(length), stop.length > end
        distance = min(length / line.reach, FARTHEST_REACH)
        is_fall = not is_far and around.is_lower(change / (1 + distance))
        if not (is_fall or abs(change) > around.clear):
            continue
        is_doubtful = change < inf and (change < 0 or doubts_rises or is_far)
        if (is_far and _is_stairs(ray, length)) or (is_doubtful and around.is_noise(step, change)):
            if stop.before and abs(change) > around.clear:  # f's arithmetic has given out
                return inf
        elif is_fall or (is_far and change < 0):
            return extend(around, step, change)
        else:
            return inf if stop.before and change == inf else length
    return inf


def _while_falling_fast(ray: Ray, end: float, room: float) -> Iterator[float]:
    """Further lengths, while f falls as a cube or faster, though too little to count yet."""
    for length in islice(strides(end, room, FLAT_STRIDE), 1, MOST_EXTRA_STRIDES):
        last = length / FLAT_STRIDE
        if not ray(last) < -FAST_GROWTH * abs(ray(last / FLAT_STRIDE)):
            return
        yield length


def extend(around: Neighbourhood, step: Array, change: float) -> Descent:
    """Go further than a `step` that lowered f, while f falls."""
    ray = around.ray(step, {1.0: change})
    length = ray.extend(1.0, strides(STRIDE, inf, STRIDE), STEEPEST_GROWTH, least=around.resolution)
    return Descent(length * step, ray(length))


def _quiet_length(around: Neighbourhood, line: Line, ahead: Ray, behind: Ray) -> float:
    """A length at which f has yet to rise much on either side. Without a size, a dip may be
    near."""
    is_sized = line.stretch == 1 and around.point.levels.has_unit
    quiet = LARGE_RISE * (around.clear if is_sized else around.resolution)
    shortest = RESOLVED_STEP**2 * around.rounding_length(line.direction) or EPS * line.reach
    lengths = list(strides(NEAREST_REACH * line.reach, shortest / STRIDE**2, STRIDE**-2))
    worse = Ray(
        lambda t: (min if min(ahead(t), behind(t)) < -around.clear else max)(ahead(t), behind(t))
    )
    stop = next(worse.scan(lengths, around.clear, quiet, [Slope.FALLS, Slope.FLAT]), None)
    return stop.length if stop else lengths[-1]


def _onset(around: Neighbourhood, ray: Ray, stop: Stop) -> float:
    """Where a change that is more abrupt than a quartic's sets in.

    A dip may lie before the edge of a plateau, and noise before a fall that is all cancellation.
    """
    return ray.bisect(
        stop.before,
        stop.length,
        lambda _, change, __: change > around.clear or around.is_lower(change / 2),
        lambda _, change: not stop.before or abs(change) <= LARGE_RISE * around.clear,
    )[1]


def _is_stairs(ray: Ray, length: float) -> bool:
    """Whether the change at 0.9 and 0.8 of the length is not smooth, as with rounding far out."""
    near, nearer = (1 - ray(share * length) / ray(length) for share in (0.9, 0.8))
    return not (0.03 < near < 0.9 and 1.1 < nearer / near < 2.2)


def _is_stiff(ray: Ray, length: float) -> bool:
    """Whether f is a parabola whose curvature is far above the 1 that the scale gives."""
    return 0.2 < ray(length / 2) / ray(length) < 0.3 and ray(length) > STIFF_CURVATURE * length**2


def _is_kink(around: Neighbourhood, rays: Sequence[Ray], length: float) -> bool:
    """Whether the two sides' total rise is in proportion to the length, and not its square."""
    ahead, behind = rays
    total = ahead(length) + behind(length)
    if not (around.clear < total < inf and min(ahead(length), behind(length)) > 0):
        return False
    shorter = (length / STRIDE, length / STRIDE**3)
    return all(0.75 < (ahead(t) + behind(t)) * length / t / total < 1.25 for t in shorter)
