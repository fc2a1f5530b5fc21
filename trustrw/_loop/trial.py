"""Trying a step on f: the reduction ratio, extrapolation, and the tests that can reject it."""

from dataclasses import dataclass
from math import inf

from .._arrays import EPS, Array, NonFinite, dot, norm
from .._curvature.source import Curvature
from .._line import strides
from .._problem.box import Box
from .._problem.noise import is_rounding, measured
from .._problem.point import CLEAR_RISE, SIGNIFICANT, UNMEASURED_NOISE, Levels, Point
from .._problem.problem import Problem
from .._verdict.neighbourhood import Neighbourhood
from .extrapolation import (
    EXTRAPOLATE_ABOVE,
    HIGH_RATIO,
    HIGH_RATIO_STEPS,
    KEPT_SLOPE,
    Reached,
    extrapolate,
    extrapolate_linear,
)
from .policies import GOOD_RATIO, reduction_ratio
from .settings import Options
from .stepper import Move

RIDGE_RATIO, ROUNDING_RATIO = 2.5, 10
"""Cancellation in f can grow with x. So a step with a reduction ratio above the first is rejected
if f is higher on the way, and one above the second if its reduction is rounding."""

BARRIER_SLOPE = 1 / EPS
"""A step is rejected if the slope at its end is this many times its reduction, as a logarithm's is
on a floor of 1e-300. The way back from there would be long."""

SHORT_OF_BOUND = 0.99
"""If f or its slope is infinite on a bound, this share of the step to it is tried."""

VALLEY_STEPS = 10
"""After every so many steps, their sum is extrapolated, and their slope is compared with `gtol`."""


@dataclass(slots=True)
class Trial:
    move: Move
    origin: Point
    """The point that it was tried from, with any noise that had to be measured."""
    point: Point | None
    """The new point, if the step was accepted."""
    ratio: float
    actual: float
    """The actual reduction, f(x) − f(x + p)."""
    slope: float
    """−g·p."""
    length: float
    """The step's length after extrapolation."""
    in_flat_valley: bool = False
    """Whether the slope along the step meets `gtol`. Long steps along a curved valley always end
    on its wall, where the gradient does not."""
    non_finite: str = ""
    """The derivative that could not be had at the step's end."""


class Trials:
    def __init__(self, problem: Problem, options: Options, start: Point) -> None:
        self.problem, self.options = problem, options
        self.lowest = start.x, start.f
        """The lowest trial so far, which a run that is cut short may not have accepted."""
        self._least_accepted, self._accepted = start.f, 0
        self._milestone = 0, start  # the iteration and the point from which steps are summed
        self._is_near_edge = False  # of the gradient's domain, so the next step is not extrapolated
        self._high_ratios = 0

    def attempt(self, source: Curvature, point: Point, step: Move, room: float, nit: int) -> Trial:
        """Try `step`, and up to `room` times it, in iteration `nit`."""
        self._source, self._origin = source, point
        self._is_boxed = isinstance(self.problem.box, Box)
        if room < 1:
            step, room = step.shortened(room, point.grad), 1.0
        trial, box = self._try(point, step, room, nit), self.problem.box
        is_refused = trial.ratio == -inf and self._is_boxed and step.rules.has_model
        if is_refused and (box.interior(point.x) & ~box.interior(box.move(point.x, step.x))).any():
            return self._try(point, step.shortened(SHORT_OF_BOUND, point.grad), 1.0, nit)
        return trial

    def retreat(self, point: Point) -> None:
        """Forget the trials below `point`."""
        self._least_accepted, self.lowest = point.f, (point.x, point.f)

    def _try(self, point: Point, step: Move, room: float, nit: int) -> Trial:
        problem, slope, multiple = self.problem, -dot(point.grad, step.x), 1.0
        room, self._is_near_edge = 1.0 if self._is_near_edge else room, False
        has_model, (x, f) = step.rules.has_model, self._reach(point, step.x)
        try:
            ratio, actual, new = self._measure(point, step, x, f)
            self._high_ratios = (self._high_ratios + 1) * (ratio > HIGH_RATIO)
            if not ratio > self.options.eta:
                return Trial(step, self._origin, None, ratio, actual, slope, step.length)
            if new is None and step.rules.is_secant:
                if ratio > 1 and actual > KEPT_SLOPE * slope:
                    x, f, multiple = extrapolate_linear(self._reach, point, step.x, (x, f), room)
                elif self._high_ratios >= HIGH_RATIO_STEPS:
                    x, f, multiple = extrapolate(self._reach, point, step.x, (x, f), room)
                    self._high_ratios = 0
            elif new is None:
                if ratio > EXTRAPOLATE_ABOVE:
                    x, f, multiple = extrapolate(self._reach, point, step.x, (x, f), room)
                if nit >= self._milestone[0] + VALLEY_STEPS:
                    new = self._extrapolate_sum(x, f, room, nit)
                    x, f = new.x, new.f
            predicted = multiple * -step.fun
            if self._source.gradients.inherits_noise(point):  # f and g may agree by that noise
                predicted = min(predicted, point.levels.plausible)
            if ratio < GOOD_RATIO:  # a model that missed explains no fall far beyond its slope
                predicted = min(predicted, CLEAR_RISE * multiple * slope)
            is_suspect = point.f - f > RIDGE_RATIO * predicted or not has_model
            if is_suspect and self._is_spurious(point, x, f, predicted, has_model):
                self.lowest = point.x, point.f
                return Trial(step, self._origin, None, 0.0, 0.0, slope, step.length)
            new = new or self._source.point(x, f, self._origin.levels.noise)
            is_steep = has_model and (new.grad_norm > point.grad_norm or self._is_boxed)
            if is_steep and dot(new.grad, x - point.x) > BARRIER_SLOPE * max(slope, actual):
                self._is_near_edge = True
                return Trial(step, self._origin, None, -inf, -inf, slope, step.length)
        except NonFinite as error:
            self._is_near_edge = True
            return Trial(
                step, self._origin, None, -inf, -inf, slope, step.length, False, error.name
            )
        if new.levels.noise is not (noise := self._origin.levels.noise):
            new = new._replace(levels=problem.levels(f, noise))
        self._accepted += 1
        if f < self._least_accepted:
            self._least_accepted = f
        is_due = self._accepted % VALLEY_STEPS == 0 and problem.tolerances.can_meet_gtol
        flat = is_due and problem.tolerances.meets_gtol(slope / (norm(step.x) or inf))
        return Trial(step, self._origin, new, ratio, actual, slope, multiple * step.length, flat)

    def _measure(
        self, point: Point, step: Move, x: Array, f: float
    ) -> tuple[float, float, Point | None]:
        """The ratio and the actual reduction at x, and the point there if its gradient was needed.

        Where both reductions are near f's resolution, the trapezoid rule −½ (g(x) + g(x + p))·p
        stands in for the actual one.
        """
        actual, predicted = point.f - f, -step.fun
        resolution = point.levels.resolution
        misfit = abs(actual - predicted)
        is_slight = CLEAR_RISE * resolution < misfit < UNMEASURED_NOISE * point.levels.unit
        if is_slight and _suggests_noise(point.levels, step, misfit):
            resolution = self._measured_resolution()
        is_below_rounding = predicted < resolution and not step.multiplier and f < inf
        if is_below_rounding and self.problem.tolerances.can_meet_gtol:
            # Rounding decides the gradient's norm now, and each such step is a new chance at gtol.
            return -inf if self._is_uphill(point, f) else 1.0, actual, self._point(x, f)
        least = CLEAR_RISE * resolution
        if actual and (predicted > least or abs(actual) > least):
            return reduction_ratio(actual, predicted), actual, None
        new = self._point(x, f)
        by_gradient = 0.5 * dot(point.grad + new.grad, point.x - x)
        is_unresolved = actual <= resolution
        actual = by_gradient if is_unresolved else max(actual, by_gradient)
        ratio = reduction_ratio(actual, predicted)
        if is_unresolved and step.multiplier and ratio <= GOOD_RATIO:
            ratio = min(ratio, 0.0)  # the slope vanished somewhere, so the rule is no guide
        if ratio > self.options.eta and self._is_uphill(point, f):
            return -inf, point.f - f, new
        return ratio, actual, new

    def _is_uphill(self, point: Point, f: float) -> bool:
        """Whether f is above the least accepted value by more than its noise, once measured.

        Only a `gtol` is worth ending above the start for.
        """
        rise = f - self._least_accepted
        if f > self.problem.f0 and not self.problem.tolerances.has_gtol:
            return True
        return (
            rise > SIGNIFICANT * self._origin.levels.resolution
            and rise > 2 * self._measured_resolution()
        )

    def _is_spurious(
        self, point: Point, x: Array, f: float, predicted: float, has_model: bool
    ) -> bool:
        """Whether a large reduction, far above the predicted one, is owed to rounding."""
        if (reduction := point.f - f) <= point.levels.plausible:
            return False
        if has_model and self._crosses_ridge(point, x, predicted):
            return True
        is_suspect = reduction > ROUNDING_RATIO * predicted or not has_model
        return is_suspect and is_rounding(self.problem, point.x, x - point.x, (point.f, f))

    def _crosses_ridge(self, point: Point, x: Array, predicted: float) -> bool:
        """Whether f rises on the way to x, as it does before a variance grows so large that the
        rest of a covariance matrix is lost in it."""
        ray = Neighbourhood(self.problem, point).ray(x - point.x)
        for share in strides(0.5, 1e-3, 0.4):
            if ray(share) > 0 or (share < 0.5 and -ray(share) < RIDGE_RATIO * share * predicted):
                break
        return ray(share) > 0

    def _extrapolate_sum(self, x: Array, f: float, room: float, nit: int) -> Point:
        """Extrapolate the sum of the last steps, in which their zigzags cancel."""
        origin = self._milestone[1]
        self._milestone = nit, origin
        if room == inf:
            x, f, _ = extrapolate(self._reach, origin, x - origin.x, (x, f), inf)
        self._milestone = nit, self._point(x, f)
        return self._milestone[1]

    def _measured_resolution(self) -> float:
        self._origin = measured(self.problem, self._origin)
        return self._origin.levels.resolution

    def _point(self, x: Array, f: float) -> Point:
        return self._source.point(x, f, self._origin.levels.noise)

    def _reach(self, origin: Point, step: Array) -> Reached:
        problem = self.problem
        x = problem.box.move(origin.x, step)
        f = problem.as_caller(problem.objective.value, x)
        if f < self.lowest[1]:
            self.lowest = x, f
        return x, f


def _suggests_noise(levels: Levels, step: Move, misfit: float) -> bool:
    """Whether |actual − predicted| is too large for so short a step. A secant model may miss by
    more than a Hessian's."""
    if misfit < levels.gradient_slack and misfit > CLEAR_RISE * -step.fun:
        return True
    is_known = abs(levels.f - levels.noise.f) < levels.suspect
    return not step.rules.is_secant and -step.fun < misfit < levels.suspect and not is_known
