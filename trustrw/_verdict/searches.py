"""Searches of f along a line, for a descent or for the reason of none. Each returns its answer."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, dot, padded
from .._curvature.stencil import PENALTY_JUMP
from .._problem.point import CLEAR_RISE, SIGNIFICANT
from .neighbourhood import ABRUPT, Descent, Neighbourhood

STRIDE_GROWTH, MOST_STRIDES = 3, 40
"""Lengths along a line differ by STRIDE_GROWTH, and one search tries at most MOST_STRIDES of
them."""

NEAREST_REACH, FARTHEST_REACH = 0.01, 10
"""A line is walked between these multiples of its reach, and further only while f falls."""

RESOLVED_STEP = 100
"""A step of this many times the rounding of x is straight enough to judge a slope by."""

BISECTIONS = 10
"""An abrupt change is narrowed this many times."""


class Line(NamedTuple):
    direction: Array
    curvature: float
    """What the Hessian gives for it, or zero if that is lost in the Hessian's error."""
    reach: float
    """The multiple of the direction that changes x by about its own size."""
    doubt: float = 1.0
    """The factor by which the reach may be too short, where neither x nor H gives a size."""

    def reversed(self) -> "Line":
        return self._replace(direction=-self.direction)


class Obstacle(Enum):
    """Why f does not fall as its gradient says."""

    NON_FINITE = auto()
    PENALTY = auto()
    KINK = auto()
    WRONG_SLOPE = auto()
    CURVATURE = auto()


class Shape(Enum):
    """What f does on the two sides of a point."""

    FLAT = auto()
    RISES = auto()
    QUADRATIC = auto()
    """It rises as the Hessian says."""
    ONE_SIDED = auto()
    """It rises on one side only."""
    KINK = auto()


def rises_as_predicted(around: Neighbourhood, line: Line, parts: int) -> Descent | bool:
    """One value shows if any of the line's `parts` fails to rise, or adds a slope."""
    point, rise = around.point, around.clear
    step = sqrt(2 * rise / line.curvature) * line.direction
    if around.box.room(point.x, step) < 1:
        step = -step
    change = around.change(step)
    if abs(change - dot(point.grad, step) - rise) < 0.1 * rise / parts:
        return True
    if not around.is_lower(change):
        step, change = -step, around.change(-step)
    return around.is_lower(change) and extend(around, Descent(step, change))


def is_firm(around: Neighbourhood, line: Line) -> bool:
    """A line may be soft only because x is near zero along it."""
    return line.curvature > 0 and rises_as_predicted(around, line, 1) is True


def backtrack(around: Neighbourhood, step: Array, slope: float) -> Descent | None:
    """Try `step`, and ever shorter ones, while its `slope` promises a decrease that counts."""
    length, shortest = 1.0, min(around.rounding_length(step), 1.0)
    while length * slope > SIGNIFICANT * around.resolution and length >= shortest:
        change = around.change(length * step)
        if around.is_lower(change):
            return Descent(length * step, change)
        length /= STRIDE_GROWTH if change < ABRUPT * length * slope else STRIDE_GROWTH**3
    return None


def find_obstacle(around: Neighbourhood, step: Array) -> Obstacle:
    """Compare f with its slope along `step`, over the least length at which that must show."""
    slope = -dot(around.point.grad, step)
    length = max(
        CLEAR_RISE * (around.resolution / slope), RESOLVED_STEP * around.rounding_length(step)
    )
    if length > around.box.room(around.point.x, step):
        return Obstacle.CURVATURE
    claimed = length * slope
    ahead, inside = around.change(length * step), around.box.room(around.point.x, -step) >= length
    behind = around.change(-length * step) if inside else claimed
    if ahead == inf:
        return Obstacle.NON_FINITE
    if ahead > PENALTY_JUMP * max(claimed, abs(behind)):
        return Obstacle.PENALTY if inside else Obstacle.CURVATURE
    if abs(ahead + claimed) < claimed / 2:
        return Obstacle.CURVATURE
    if inside and abs(behind - claimed) < claimed / 3:
        return Obstacle.KINK
    is_straight = abs(ahead + behind) < max(abs(ahead), claimed) / 2
    return Obstacle.WRONG_SLOPE if is_straight else Obstacle.CURVATURE


def follow_slope(around: Neighbourhood, line: Line) -> Descent | None:
    """Walk down the gradient's slope, from where it would begin to count, until f rises."""
    line = line._replace(direction=around.into_box(line.direction))
    if (slope := -dot(around.point.grad, line.direction)) <= 0:
        return None
    start = max(SIGNIFICANT**2 * around.resolution / slope, around.rounding_length(line.direction))
    found = walk(around, line, min(start, NEAREST_REACH * line.reach))
    return found if isinstance(found, Descent) else None


def escape(around: Neighbourhood, line: Line) -> Descent | None:
    """Follow negative curvature both ways, from where its decrease would begin to count."""
    start = sqrt(-4 * SIGNIFICANT * around.measure() / line.curvature)
    start = max(start, RESOLVED_STEP * around.rounding_length(line.direction), EPS * line.reach)
    line = line.reversed() if dot(around.point.grad, line.direction) > 0 else line
    for way in (line, line.reversed()):
        far = way._replace(reach=max(way.reach, start))
        if isinstance(found := walk(around, far, min(start, NEAREST_REACH * way.reach)), Descent):
            return found._replace(off_saddle=True)
    return None


def evened_step(around: Neighbourhood, direction: Array) -> Descent | None:
    """Try `direction`, with each variable moved as far as it can go alone before f changes.

    Two factors of a product may need unlike signs, so each variable is also tried reversed.
    """
    step = np.zeros(len(direction))
    for i in around.into_box(direction).nonzero()[0]:
        alone, quiet, loud = padded(direction[i], i, len(step)), EPS, 1 / EPS
        for _ in range(BISECTIONS):
            middle = sqrt(quiet * loud)
            is_quiet = abs(around.change(middle * alone)) <= around.clear
            quiet, loud = (middle, loud) if is_quiet else (quiet, middle)
        step += quiet * alone
    flips = (np.where(np.arange(len(step)) == i, -step, step) for i in step.nonzero()[0])
    for way in (step, *flips):
        if _is_real_fall(around, way, change := around.change(way), 1):
            return Descent(way, change, off_saddle=True)
    return None


def explore(around: Neighbourhood, line: Line) -> Descent | Shape:
    """Walk both ways at growing lengths, on a line that the Hessian calls flat or soft."""
    expected = sqrt(2 * around.clear / line.curvature) if line.curvature > 0 else inf
    if line.reach < expected < inf:  # or the walk would end before it could see anything
        line = line._replace(reach=expected)
    sides = [
        way._replace(direction=around.into_box(way.direction)) for way in (line, line.reversed())
    ]
    both = cache(lambda t: [around.change(t * way.direction) for way in sides])
    start = NEAREST_REACH * line.reach
    shortest = RESOLVED_STEP**2 * around.rounding_length(line.direction) or EPS * line.reach
    is_sized = line.doubt == 1 and around.point.levels.has_unit
    quiet = ABRUPT * (around.clear if is_sized else around.resolution)  # a dip may be much nearer
    while min(both(start)) > -around.clear and max(both(start)) > quiet:
        if start <= shortest:
            break
        start /= STRIDE_GROWTH**2
    if _is_kink(around, both, start):
        return Shape.KINK
    slope = (both(start)[1] - both(start)[0]) / 2  # differences may have missed it
    if not around.problem.objective.has_gradient and abs(slope) < inf:
        step = copysign(start, slope) * line.direction
        if around.box.room(around.point.x, -step) >= 1 and (
            found := backtrack(around, step, abs(slope))
        ):
            return found
    lengths = []
    for way, change in zip(sides, both(start), strict=True):
        if isinstance(risen := walk(around, way, start, change), Descent):
            return risen
        lengths.append(risen)
    if max(lengths) == inf:
        return Shape.FLAT if min(lengths) == inf else Shape.ONE_SIDED
    matches = all(expected / 2 < t < 2 * STRIDE_GROWTH * max(expected, start) for t in lengths)
    return Shape.QUADRATIC if matches else Shape.RISES


def walk(
    around: Neighbourhood,
    line: Line,
    length: float,
    change: float | None = None,
    discounts_noise: bool = False,
) -> Descent | float:
    """A descent, or the length at which f has clearly risen: infinity if it never does.

    The walk starts at `length`, where f may be known to have this `change`. It ends at a bound.
    """
    direction, quiet = around.into_box(line.direction), 0.0
    if not direction.any():
        return inf
    room = around.box.room(around.point.x, direction)
    end = min(FARTHEST_REACH * line.reach, max(room, length))
    for _ in range(MOST_STRIDES):
        change = around.change(length * direction) if change is None else change
        if quiet:
            length, change = _first_change(around, direction, quiet, length, change)
        step = length * direction
        if _is_real_fall(around, step, change, min(length / line.reach, FARTHEST_REACH)):
            return extend(around, Descent(step, change))
        if abs(change) > around.clear:
            is_noise = (
                change < inf and (discounts_noise or change < 0) and around.is_noise(step, change)
            )
            if quiet and (is_noise or change == inf):  # f's arithmetic has given out
                return inf
            if not is_noise:
                return length
        if length >= end:
            break
        quiet, length, change = length, min(STRIDE_GROWTH * length, end), None
    return _leap_decades(around, direction, length, min(end * line.doubt, room))


def _leap_decades(
    around: Neighbourhood, direction: Array, length: float, end: float
) -> Descent | float:
    """Go on with a walk that saw nothing, as its variables may be idle or in tiny units.

    Far out, an idle variable rounds the terms that it cancels in. That change comes in stairs.
    """
    while length < end:
        quiet, length = length, min(STRIDE_GROWTH**4 * length, end)
        if abs(change := around.change(length * direction)) > around.clear:
            length, change = _first_change(around, direction, quiet, length, change)
            step = length * direction
            near, nearer = (1 - around.change(share * step) / change for share in (0.9, 0.8))
            if not (0.03 < near < 0.9 and 1.1 < nearer / near < 2.2) or around.is_noise(
                step, change
            ):
                break
            return extend(around, Descent(step, change)) if change < 0 else length
    return inf


def _is_real_fall(around: Neighbourhood, step: Array, change: float, distance: float) -> bool:
    """Rounding grows with the `distance`, in sizes of x, and cancellation can grow far faster."""
    return around.is_lower(change / (1 + distance)) and not around.is_noise(step, change)


def _is_kink(around: Neighbourhood, both: Callable[[float], list[float]], length: float) -> bool:
    """Whether the two sides' total rise is in proportion to the length, and not its square."""
    if not (around.clear < sum(both(length)) < inf and min(both(length)) > 0):
        return False
    rises = (sum(both(length / STRIDE_GROWTH**k)) * STRIDE_GROWTH**k for k in (1, 3))
    return all(0.75 < rise / sum(both(length)) < 1.25 for rise in rises)


def _first_change(
    around: Neighbourhood, direction: Array, quiet: float, length: float, change: float
) -> tuple[float, float]:
    """Find where a change that is more abrupt than a quartic's sets in, and what it is there.

    A dip may lie before the edge of a plateau, and noise before a fall that is all cancellation.
    """
    for _ in range(BISECTIONS):
        if abs(change) <= ABRUPT * around.clear:
            break
        middle = (quiet + length) / 2
        if (found := around.change(middle * direction)) > around.clear or around.is_lower(
            found / 2
        ):
            length, change = middle, found
        else:
            quiet = middle
    return length, change


def extend(around: Neighbourhood, found: Descent) -> Descent:
    """Go further while f falls. An abrupt fall may be cancellation in f."""
    for _ in range(MOST_STRIDES):
        further = around.change(STRIDE_GROWTH * found.step)
        if not ABRUPT * found.change < further < found.change - around.resolution:
            break
        found = Descent(STRIDE_GROWTH * found.step, further)
    return found
