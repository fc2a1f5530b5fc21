"""Trying a step on the real function, and going further along it where that pays."""

from math import inf
from typing import NamedTuple

from .._arrays import Array, NonFinite, dot, norm
from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.step import Step
from .policies import GOOD, reduction_ratio
from .settings import Options

EXTRAPOLATE_ABOVE = 1.1
MULTIPLES = (2, 3, 4.5, 7, 10, 20, 40, 100)
"""Newton's step on xᵐ has a ratio of 1.17 to 1.26, and reaches the minimum at m − 1 times it."""

PAST_BOUNDARY = 2
"""A step that the radius cut short goes no further than this: it could leap into another basin."""

SURPRISE = 4
"""Nor does any go on to where f falls this many times as steeply as before. Cancellation in f can
grow with x, and would pass for a gain."""

DRIFT_STEPS = 10
"""The sum of this many steps is extrapolated too: it shows a trend that ripples in f hide."""

CLEAR = 100
"""f judges a step if it changes by this many times its resolution. Else the gradient does."""


class Trial(NamedTuple):
    point: Point | None
    """The new point, if the step was accepted."""
    ratio: float
    actual: float
    """The decrease in f over the step."""
    slope: float
    """The decrease that the gradient alone predicts."""
    length: float
    """The step's length after extrapolation."""
    in_flat_valley: bool = False
    """Whether a slow run is following a valley whose floor slopes by less than gtol.

    Long steps along a curved valley always end on its wall, where the gradient is large.
    """
    non_finite: str = ""
    """The derivative that could not be had at the step's end."""


class Trials:
    def __init__(self, problem: Problem, options: Options, start: Point) -> None:
        self.problem, self.options = problem, options
        self.lowest = start.x, start.f
        """The lowest trial so far, which a run that is cut short may not have accepted."""
        self._least_accepted = start.f
        self._milestone = 0, start

    def attempt(self, point: Point, step: Step, room: float, nit: int) -> Trial:
        """Try `step`, and up to `room` times it."""
        problem, slope, multiple = self.problem, -dot(point.grad, step.x), 1.0
        x = problem.box.move(point.x, step.x)
        f = self._value(x)
        try:
            ratio, actual, new = self._measure(point, step, x, f)
            if not ratio > self.options.eta:
                return Trial(None, ratio, actual, slope, step.length)
            if new is None:
                if ratio > EXTRAPOLATE_ABOVE:
                    most = min(room, PAST_BOUNDARY) if step.multiplier else room
                    x, f, multiple = self._extrapolate(point, step.x, x, f, most)
                due = nit >= self._milestone[0] + DRIFT_STEPS
                new = self._follow_drift(x, f, room, nit) if due else problem.point(x, f)
        except NonFinite as error:
            return Trial(None, -inf, -inf, slope, step.length, non_finite=error.name)
        self._least_accepted = min(self._least_accepted, new.f)
        gtol = self.options.gtol
        flat = bool(gtol and nit == self._milestone[0] > 0 and slope < gtol * norm(step.x))
        return Trial(new, ratio, actual, slope, multiple * step.length, flat)

    def retreat(self, point: Point) -> None:
        """Take back the last acceptance, and return to `point`."""
        self._least_accepted = point.f

    def _measure(
        self, point: Point, step: Step, x: Array, f: float
    ) -> tuple[float, float, Point | None]:
        """The ratio and the decrease at x, and the point there if its gradient had to judge."""
        actual, predicted = point.f - f, -step.fun
        resolution = self.problem.noise.resolution(point.f)
        if actual and max(predicted, abs(actual)) > CLEAR * resolution:
            return reduction_ratio(actual, predicted), actual, None
        new = self.problem.point(x, f)
        by_gradient = 0.5 * dot(point.grad + new.grad, point.x - x)  # the trapezoid rule
        unseen = actual <= resolution
        actual = by_gradient if unseen else max(actual, by_gradient)
        ratio = reduction_ratio(actual, predicted)
        if unseen and step.multiplier and ratio <= GOOD:  # the slope died out, who knows where
            ratio = min(ratio, 0.0)
        if ratio > self.options.eta and self._is_uphill(point, f):
            return -inf, point.f - f, new
        return ratio, actual, new

    def _is_uphill(self, point: Point, f: float) -> bool:
        """Whether f is above the least accepted value by more than its noise, once measured."""
        noise, rise = self.problem.noise, f - self._least_accepted
        return rise > noise.resolution(point.f) and rise > 2 * noise.measure(point)

    def _follow_drift(self, x: Array, f: float, room: float, nit: int) -> Point:
        origin = self._milestone[1]
        self._milestone = nit, origin  # so that a failure is not tried again at once
        if room == inf:
            x, f, _ = self._extrapolate(origin, x - origin.x, x, f, inf)
        self._milestone = nit, self.problem.point(x, f)
        return self._milestone[1]

    def _extrapolate(
        self, origin: Point, direction: Array, x: Array, f: float, most: float
    ) -> tuple[Array, float, float]:
        """From x = origin + direction, try longer multiples of the direction while f falls."""
        last, rate = 1.0, origin.f - f
        for multiple in MULTIPLES:
            if multiple > most:
                break
            further = self.problem.box.move(origin.x, multiple * direction)
            value = self._value(further)
            if not 0 < (steepness := (f - value) / (multiple - last)) <= SURPRISE * rate:
                break
            x, f, last, rate = further, value, multiple, steepness
        return x, f, last

    def _value(self, x: Array) -> float:
        f = self.problem.objective.value(x)
        if f < self.lowest[1]:
            self.lowest = x, f
        return f
