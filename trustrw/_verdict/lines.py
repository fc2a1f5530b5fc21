"""Trying the real function along lines through a point, for a descent or for the reason of none."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from math import copysign, inf, sqrt

from .._arrays import EPS, Array, dot
from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.step import Step

MARGIN = 4
"""A decrease counts if it is this many times f's resolution."""

CLEAR, CLEAR_SHARE = 100, 1e-8
"""A rise is clear at CLEAR resolutions, and at this share of f's unit, which hides most noise."""

GROWTH = 3
"""Lengths along a line differ by this factor."""

NEAREST, FARTHEST = 0.01, 10
"""A line is walked between these multiples of its reach, and further only while f falls."""

LINES, STRIDES = 8, 40
"""The most lines of one kind that are tried, and the most lengths that one search tries."""

FAR_OFF, LEAP = 1e-6, 1e3
"""A step that is still far too long at FAR_OFF times its length is shortened by LEAP at a time."""

SHORTEST = 1e-16
"""An escape starts no nearer than this share of its reach, or it would run out of strides."""

WALL = 1e3
"""A rise of this many times what the slope explains is a penalty."""

STRAIGHT = 0.25
"""Rises are in proportion to the length if they are so to within this share."""

ABRUPT, BISECTIONS = 100, 10
"""A first rise of ABRUPT clear ones is more than a quartic's. It is narrowed BISECTIONS times."""

SCATTER_SPREAD = 1e-10
"""The spacing, relative to x, at which f is sampled to tell a distant change from noise."""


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
    LEVELS_OFF = auto()
    """It rises behind, and not ahead."""
    RISES = auto()
    QUADRATIC = auto()
    """It rises as the Hessian says."""
    KINK = auto()


class Lines:
    """Each search leaves the best descent that it found in `descent`."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point, self.noise = problem, point, problem.noise
        self.descent: Step | None = None
        self.contradicted = False
        """Whether f has shown another slope than its gradient's."""

    @property
    def resolution(self) -> float:
        return self.noise.resolution(self.point.f)

    @property
    def clear(self) -> float:
        return max(CLEAR * self.resolution, CLEAR_SHARE * self.noise.unit(self.point.f))

    def change(self, step: Array) -> float:
        x = self.problem.box.move(self.point.x, step)
        return self.problem.objective.value(x) - self.point.f

    def backtrack(self, step: Array, slope: float) -> None:
        """Try `step`, and ever shorter ones, while its `slope` promises a decrease that counts."""
        least = MARGIN * self.noise.measure(self.point)
        length, shortest = 1.0, self._rounding_length(step)
        for _ in range(STRIDES):
            if length * slope <= least or (length < 1 and length < shortest):
                return
            if (change := self.change(length * step)) < -least:
                self._keep(length * step, change)
                return
            if change < ABRUPT * length * slope:
                length /= GROWTH
            else:
                length /= GROWTH**2 if length > FAR_OFF else LEAP

    def obstacle(self, step: Array) -> Obstacle:
        """Compare f with its slope along `step`, over the least length at which that must show."""
        slope = -dot(self.point.grad, step)
        length = max(CLEAR * self.resolution / slope, CLEAR * self._rounding_length(step))
        ahead, claimed = self.change(length * step), length * slope
        inside = self.problem.box.room(self.point.x, -step) >= length
        behind = self.change(-length * step) if inside else claimed
        if ahead == inf:
            return Obstacle.NON_FINITE
        if ahead > WALL * max(claimed, abs(behind)):
            return Obstacle.PENALTY
        if abs(ahead + claimed) < claimed / 2:
            return Obstacle.CURVATURE
        if inside and abs(behind - claimed) < claimed / 3:
            return Obstacle.KINK
        self.contradicted = abs(ahead + behind) < max(abs(ahead), claimed) / 2
        return Obstacle.WRONG_SLOPE if self.contradicted else Obstacle.CURVATURE

    def glance(self, direction: Array, curvature: float) -> None:
        """Look once on each side, where the Hessian predicts a clear rise."""
        length = sqrt(2 * self.clear / curvature)
        for step in (length * direction, -length * direction):
            if self.descent is None and self._is_lower(step, change := self.change(step), 0.0):
                self._keep(step, change)

    def escape(self, direction: Array, curvature: float, reach: float) -> None:
        """Follow negative curvature both ways, from where its decrease would begin to count."""
        start = sqrt(-4 * MARGIN * self.resolution / curvature)
        start = max(start, CLEAR * self._rounding_length(direction), SHORTEST * reach)
        way = -1.0 if dot(self.point.grad, direction) > 0 else 1.0
        for step in (way * direction, -way * direction):
            if self.descent is None:
                self._walk(step, min(start, NEAREST * reach), max(start, FARTHEST * reach), reach)
        if self.descent:
            self.descent.case = "hard2"

    def slip(self, direction: Array, curvature: float) -> Step | None:
        """Follow negative curvature where f has all but vanished, on the scale of what is left."""
        if not 0 < self.point.f < self.resolution:
            return None
        length = sqrt(self.point.f / -curvature)
        for share in (1, 1 / GROWTH, 1 / GROWTH**2):
            step = -copysign(share * length, dot(self.point.grad, direction)) * direction
            if (change := self.change(step)) < -(share**2) * self.point.f / MARGIN:
                return Step(step, 0.0, 0.0, change, "hard2", 0.0)
        return None

    def explore(self, direction: Array, curvature: float, reach: float) -> Shape:
        """Walk both ways at growing lengths, on a line that the Hessian calls flat or soft."""
        both = cache(lambda t: (self.change(t * direction), self.change(-t * direction)))
        box, x = self.problem.box, self.point.x
        ahead_room, behind_room = box.room(x, direction), box.room(x, -direction)
        start = min(NEAREST * reach, ahead_room, behind_room)
        shortest = CLEAR**2 * self._rounding_length(direction) or EPS * reach
        while max(both(start)) > CLEAR * self.clear and start > shortest:
            start /= GROWTH**2
        if self._is_kink(both, start):
            return Shape.KINK
        if not self.problem.objective.has_gradient:  # differences may have missed a slope
            tilt = (both(start)[1] - both(start)[0]) / 2
            if abs(tilt) < inf:
                self.backtrack(copysign(start, tilt) * direction, abs(tilt))
        if self.descent:
            return Shape.RISES
        ahead = self._walk(
            direction, start, min(FARTHEST * reach, ahead_room), reach, both(start)[0]
        )
        if self.descent:
            return Shape.RISES
        behind = self._walk(
            -direction, start, min(FARTHEST * reach, behind_room), reach, both(start)[1]
        )
        if ahead == inf:
            return Shape.FLAT if behind == inf else Shape.LEVELS_OFF
        predicted = sqrt(2 * self.clear / curvature) if curvature > 0 else inf
        matches = all(
            predicted / 2 < t < 2 * GROWTH * max(predicted, start) for t in (ahead, behind)
        )
        return Shape.QUADRATIC if matches else Shape.RISES

    def _is_kink(self, both: Callable[[float], tuple[float, float]], length: float) -> bool:
        """Whether the two sides' total rise is in proportion to the length, and not its square."""
        if not self.clear < sum(both(length)) < inf:
            return False
        rises = (sum(both(length / GROWTH**k)) * GROWTH**k for k in (1, 3))
        return all(abs(rise / sum(both(length)) - 1) < STRAIGHT for rise in rises)

    def _walk(
        self, direction: Array, length: float, end: float, reach: float, change: float | None = None
    ) -> float:
        """The length at which f has clearly risen, or infinity if it never does before `end`."""
        quiet = 0.0
        for _ in range(STRIDES):
            step = length * direction
            change = self.change(step) if change is None else change
            if self._is_lower(step, change, length / reach):
                self._descend(step, change)
                return inf
            if abs(change) > self.clear:
                if change < inf and self._is_scatter(step, change):
                    return inf if quiet else length  # f's arithmetic has given out
                self._bisect(direction, quiet, length, change, reach)
                return inf if quiet and change == inf else length
            if length >= end:
                break
            quiet, length, change = length, min(GROWTH * length, end), None
        return inf

    def _bisect(
        self, direction: Array, quiet: float, risen: float, rise: float, reach: float
    ) -> None:
        """An abrupt rise is the edge of a plateau, and a dip may lie just before it."""
        for _ in range(BISECTIONS):
            if not (quiet and rise > ABRUPT * self.clear):
                return
            middle = (quiet + risen) / 2
            change = self.change(middle * direction)
            if self._is_lower(middle * direction, change, middle / reach):
                self._keep(middle * direction, change)
                return
            quiet, risen, rise = (
                (quiet, middle, change) if change > self.clear else (middle, risen, rise)
            )

    def _descend(self, step: Array, change: float) -> None:
        """Keep the step, or a longer one while f falls. An abrupt fall may be cancellation in f."""
        for _ in range(STRIDES):
            further = self.change(GROWTH * step)
            if not ABRUPT * change < further < change - self.resolution:
                break
            step, change = GROWTH * step, further
        self._keep(step, change)

    def _is_lower(self, step: Array, change: float, distance: float) -> bool:
        """Whether a decrease is real. Rounding grows with the `distance`, in sizes of x."""
        least = MARGIN * (1 + distance)
        return (
            change < -least * self.resolution
            and change < -least * self.noise.measure(self.point)
            and not self._is_scatter(step, change)
        )

    def _is_scatter(self, step: Array, change: float) -> bool:
        x = self.problem.box.move(self.point.x, step)
        found = self.noise.scatter(x, self.point.f + change, SCATTER_SPREAD)
        if found is None:
            return False
        noisier = found.noise > MARGIN * self.resolution  # there, f may be biased as well
        return abs(change) < (MARGIN**2 if noisier else MARGIN) * found.noise

    def _keep(self, step: Array, change: float) -> None:
        self.descent = Step(step, 0.0, 0.0, change, "easy", 0.0)

    def _rounding_length(self, direction: Array) -> float:
        """The multiple of `direction` below which no variable would change."""
        moved = direction != 0
        return EPS * float((abs(self.point.x[moved]) / abs(direction[moved])).min(initial=inf))
