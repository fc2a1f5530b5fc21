"""Trying a step on the real function."""

from dataclasses import dataclass
from math import inf

from .._arrays import EPS, Array, NonFinite, dot, norm
from .._curvature.source import Curvature
from .._line import strides
from .._problem.box import Box
from .._problem.noise import is_rounding, measured, noise_at
from .._problem.point import CLEAR_RISE, SIGNIFICANT, UNMEASURED_NOISE, Levels, Point
from .._problem.problem import Problem
from .._verdict.neighbourhood import Neighbourhood
from .extrapolation import (
    EXTRAPOLATE_ABOVE,
    KEPT_SLOPE,
    TIMID_RATIO,
    TIMID_STEPS,
    Reached,
    extrapolate,
    leap,
)
from .policies import GOOD_RATIO, reduction_ratio
from .settings import Options
from .stepper import Move

ODD_GAIN = 2.5
"""A step that gains this many times its predicted decrease is refused if it has crossed a ridge."""

SURPRISING_GAIN = 10
"""A gain of this many times the promise is suspect, as cancellation in f can grow with x. It is
refused if a tenth of it is one jump, or f is noisy where it falls fastest."""

BARRIER_SLOPE = 1 / EPS
"""An upward slope of this many times a step's fall counts as infinite, as a logarithm's is on a
floor of 1e-300. The way back from there would be long."""

SHORT_OF_BOUND = 0.99
"""If f or its slope is infinite on a bound, this share of the step to it is tried."""

VALLEY_STEPS = 10
"""Every so many steps, a slow run looks whether it is following a valley."""


@dataclass(slots=True)
class Trial:
    move: Move
    origin: Point
    """The point that it was tried from, with any noise that had to be measured."""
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
        self._least_accepted, self._accepted = start.f, 0
        self._milestone = 0, start
        self._is_near_edge = False  # of the gradient's domain, so the next step goes no further
        self._is_guarded, self._timid_steps = False, 0

    def attempt(self, source: Curvature, point: Point, step: Move, room: float, nit: int) -> Trial:
        """Try `step`, and up to `room` times it, in iteration `nit`."""
        self._source, self._origin = source, point
        self._is_boxed = isinstance(self.problem.box, Box)
        if room < 1:
            step, room = step.shortened(room, point.grad), 1.0
        trial, box = self._try(point, step, room, nit), self.problem.box
        is_refused = trial.ratio == -inf and self._is_boxed and step.kind != "search"
        if is_refused and (box.interior(point.x) & ~box.interior(box.move(point.x, step.x))).any():
            return self._try(point, step.shortened(SHORT_OF_BOUND, point.grad), 1.0, nit)
        return trial

    def _try(self, point: Point, step: Move, room: float, nit: int) -> Trial:
        problem, slope, multiple = self.problem, -dot(point.grad, step.x), 1.0
        room, self._is_near_edge = 1.0 if self._is_near_edge else room, False
        x, f = self._reach(point, step.x)
        try:
            ratio, actual, new = self._measure(point, step, x, f)
            self._timid_steps = (self._timid_steps + 1) * (ratio > TIMID_RATIO)
            if not ratio > self.options.eta:
                return Trial(step, self._origin, None, ratio, actual, slope, step.length)
            if new is None and step.kind == "secant":
                if ratio > 1 and actual > KEPT_SLOPE * slope:
                    x, f, multiple = leap(self._reach, point, step.x, (x, f), room)
                elif self._timid_steps >= TIMID_STEPS:
                    x, f, multiple = extrapolate(self._reach, point, step.x, (x, f), room)
                    self._timid_steps = 0
            elif new is None:
                if ratio > EXTRAPOLATE_ABOVE:
                    x, f, multiple = extrapolate(self._reach, point, step.x, (x, f), room)
                if nit >= self._milestone[0] + VALLEY_STEPS:
                    new = self._follow_drift(x, f, room, nit)
                    x, f = new.x, new.f
            gain, predicted, is_search = point.f - f, multiple * -step.fun, step.kind == "search"
            is_odd = gain > ODD_GAIN * predicted and not is_search
            is_jump = is_odd and self._has_ridge(point, x, f, predicted)
            if is_search or gain > SURPRISING_GAIN * predicted:
                is_jump = is_jump or self._is_jump(point, x, f)
            if is_jump or (self._is_guarded and self._is_noisier(point, step, x, f)):
                self.lowest = point.x, point.f
                return Trial(step, self._origin, None, 0.0, 0.0, slope, step.length)
            new = new or self._source.point(x, f, self._origin.levels.noise)
            is_steep = (new.grad_norm > point.grad_norm or self._is_boxed) and step.kind != "search"
            if is_steep and dot(new.grad, x - point.x) > BARRIER_SLOPE * max(slope, actual):
                self._is_near_edge = True
                return Trial(step, self._origin, None, -inf, -inf, slope, step.length)
        except NonFinite as error:
            self._is_near_edge = True
            return Trial(
                step, self._origin, None, -inf, -inf, slope, step.length, non_finite=error.name
            )
        if new.levels.noise is not (noise := self._origin.levels.noise):
            new = new._replace(levels=problem.levels(f, noise))
        self._accepted += 1
        if f < self._least_accepted:
            self._least_accepted = f
        is_due = self._accepted % VALLEY_STEPS == 0 and problem.tolerances.can_meet_gtol
        flat = is_due and problem.tolerances.meets_gtol(slope / (norm(step.x) or inf))
        return Trial(step, self._origin, new, ratio, actual, slope, multiple * step.length, flat)

    def retreat(self, point: Point, guard: bool) -> None:
        """Return to `point`. With a `guard`, no later step may end in far louder noise."""
        self._is_guarded |= guard
        self._least_accepted, self.lowest = point.f, (point.x, point.f)

    def _measure(
        self, point: Point, step: Move, x: Array, f: float
    ) -> tuple[float, float, Point | None]:
        """The ratio and the decrease at x, and the point there if its gradient had to judge.

        f judges a step that changes it clearly, or should have.
        """
        actual, predicted = point.f - f, -step.fun
        resolution = point.levels.resolution
        misfit = abs(actual - predicted)
        is_slight = CLEAR_RISE * resolution < misfit < UNMEASURED_NOISE * point.levels.unit
        if is_slight and _hints_at_noise(point.levels, step, misfit):
            resolution = self._measured_resolution()
        is_unseen = predicted < resolution and not step.multiplier and f < inf
        if is_unseen and self.problem.tolerances.can_meet_gtol:
            # Rounding decides the gradient's norm now, and each such step is a new chance at gtol.
            return -inf if self._is_uphill(point, f) else 1.0, actual, self._point(x, f)
        if actual and (
            predicted > CLEAR_RISE * resolution or abs(actual) > CLEAR_RISE * resolution
        ):
            return reduction_ratio(actual, predicted), actual, None
        new = self._point(x, f)
        by_gradient = 0.5 * dot(point.grad + new.grad, point.x - x)  # the trapezoid rule
        unseen = actual <= resolution
        actual = by_gradient if unseen else max(actual, by_gradient)
        ratio = reduction_ratio(actual, predicted)
        if unseen and step.multiplier and ratio <= GOOD_RATIO:
            ratio = min(ratio, 0.0)  # the slope died out, who knows where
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

    def _has_ridge(self, point: Point, x: Array, f: float, predicted: float) -> bool:
        """Whether f is higher on the way to x. What lies beyond may be a hole of rounding, as where
        a variance is so large that the rest of a covariance matrix is lost in it."""
        if point.f - f <= point.levels.plausible:
            return False
        ray = Neighbourhood(self.problem, point).ray(x - point.x)
        for share in strides(0.5, 1e-3, 0.4):
            if ray(share) > 0 or (share < 0.5 and -ray(share) < ODD_GAIN * share * predicted):
                break
        return ray(share) > 0

    def _is_jump(self, point: Point, x: Array, f: float) -> bool:
        """Whether a surprising fall to f is a step in a staircase of rounding."""
        is_large = point.f - f > point.levels.plausible
        return is_large and is_rounding(self.problem, point.x, x - point.x, (point.f, f))

    def _is_noisier(self, point: Point, step: Move, x: Array, f: float) -> bool:
        """A descent of the verdict's that ends in noise was noise, and is not to be found again."""
        gain, noise = point.f - f, noise_at(self.problem, x, f)
        is_noisier = noise > gain and noise > 2 * self._measured_resolution()
        if is_noisier and step.kind == "search":
            self._origin = self.problem.with_noise(point, max(gain, self._origin.levels.noise.size))
        return is_noisier

    def _follow_drift(self, x: Array, f: float, room: float, nit: int) -> Point:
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


def _hints_at_noise(levels: Levels, step: Move, misfit: float) -> bool:
    """Whether so small a step cannot explain its `misfit`. A true model is held to more."""
    if misfit < levels.gradient_slack and misfit > CLEAR_RISE * -step.fun:
        return True
    is_known = abs(levels.f - levels.noise.f) < levels.suspect
    return step.kind != "secant" and -step.fun < misfit < levels.suspect and not is_known
