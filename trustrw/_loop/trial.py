"""Trying a step on the real function, and going further along it where that pays."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Array, NonFinite, dot, norm
from .._curvature.source import Curvature
from .._line import BISECTIONS, Ray
from .._problem.noise import measured, noise_at
from .._problem.point import CLEAR_RISE, SIGNIFICANT, Levels, Point
from .._problem.problem import Problem
from .._verdict.neighbourhood import Neighbourhood
from .policies import GOOD_RATIO, reduction_ratio
from .settings import Options
from .stepper import Move

EXTRAPOLATE_ABOVE = 1.1
MULTIPLES = (2, 3, 4.5, 7, 10, 20, 40, 100)
"""Newton's step on xᵐ has a ratio of 1.17 to 1.26, and reaches the minimum at m − 1 times it."""

CARRYING_SHARE = 0.01
"""Past 3 times the step, only those variables go on whose gain is this share of the mean one."""

KEPT_SLOPE = 0.9
LEAPS = tuple(4**k for k in range(1, 7))
"""A secant step's length is a guess. It takes LEAPS while f keeps KEPT_SLOPE of its slope."""

TIMID_STEPS, TIMID_RATIO = 5, 1.3
"""On an exponential tail each secant step has a ratio of 1.44, and only halves what is left. After
so many in a row, one is extrapolated as Newton's would be."""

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


Path = Callable[[float], Array]
Reach = tuple[Array, float, float]
"""A point, f there, and the multiple of the step that led to it."""


class Trial(NamedTuple):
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
        if room < 1:
            step, room = step.shortened(room, point.grad), 1.0
        trial, box = self._try(point, step, room, nit), self.problem.box
        is_refused = trial.ratio == -inf and step.kind != "search"
        if is_refused and (box.interior(point.x) & ~box.interior(box.move(point.x, step.x))).any():
            return self._try(point, step.shortened(SHORT_OF_BOUND, point.grad), 1.0, nit)
        return trial

    def _try(self, point: Point, step: Move, room: float, nit: int) -> Trial:
        problem, slope, multiple = self.problem, -dot(point.grad, step.x), 1.0
        room, self._is_near_edge = 1.0 if self._is_near_edge else room, False
        x = problem.box.move(point.x, step.x)
        f = self._value(x)
        try:
            ratio, actual, new = self._measure(point, step, x, f)
            self._timid_steps = (self._timid_steps + 1) * (ratio > TIMID_RATIO)
            if not ratio > self.options.eta:
                return Trial(step, self._origin, None, ratio, actual, slope, step.length)
            if new is None and step.kind == "secant":
                if ratio > 1 and actual > KEPT_SLOPE * slope:
                    x, f, multiple = self._leap(point, step.x, x, f, room)
                elif self._timid_steps >= TIMID_STEPS:
                    x, f, multiple = self._extrapolate(point, step.x, x, f, room)
                    self._timid_steps = 0
            elif new is None:
                if ratio > EXTRAPOLATE_ABOVE:
                    x, f, multiple = self._extrapolate(point, step.x, x, f, room)
                if nit >= self._milestone[0] + VALLEY_STEPS:
                    new = self._follow_drift(x, f, room, nit)
                    x, f = new.x, new.f
            fall = point, step, x, f
            if self._is_jump(*fall) or (self._is_guarded and self._is_noisier(*fall)):
                self.lowest = point.x, point.f
                return Trial(step, self._origin, None, 0.0, 0.0, slope, step.length)
            new = new or self._point(x, f)
            if (
                dot(new.grad, x - point.x) > BARRIER_SLOPE * max(slope, actual)
                and step.kind != "search"
            ):
                self._is_near_edge = True
                return Trial(step, self._origin, None, -inf, -inf, slope, step.length)
        except NonFinite as error:
            self._is_near_edge = True
            return Trial(
                step, self._origin, None, -inf, -inf, slope, step.length, non_finite=error.name
            )
        if new.levels.noise is not (noise := self._origin.levels.noise):
            new = new._replace(levels=problem.levels(f, noise))
        self._least_accepted, self._accepted = min(self._least_accepted, new.f), self._accepted + 1
        gtol = self.options.gtol
        flat = bool(gtol and self._accepted % VALLEY_STEPS == 0 and slope < gtol * norm(step.x))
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
        if misfit > CLEAR_RISE * resolution and _hints_at_noise(point.levels, step, misfit):
            resolution = self._measured_resolution()
        if self.options.gtol and predicted < resolution and not step.multiplier and f < inf:
            # Rounding decides the gradient's norm now, and each such step is a new chance at gtol.
            return -inf if self._is_uphill(point, f) else 1.0, actual, self._point(x, f)
        if actual and max(predicted, abs(actual)) > CLEAR_RISE * resolution:
            return reduction_ratio(actual, predicted), actual, None
        new = self._point(x, f)
        by_gradient = 0.5 * dot(point.grad + new.grad, point.x - x)  # the trapezoid rule
        unseen = actual <= resolution
        actual = by_gradient if unseen else max(actual, by_gradient)
        ratio = reduction_ratio(actual, predicted)
        if (
            unseen and step.multiplier and ratio <= GOOD_RATIO
        ):  # the slope died out, who knows where
            ratio = min(ratio, 0.0)
        if ratio > self.options.eta and self._is_uphill(point, f):
            return -inf, point.f - f, new
        return ratio, actual, new

    def _is_uphill(self, point: Point, f: float) -> bool:
        """Whether f is above the least accepted value by more than its noise, once measured.

        Only a `gtol` is worth ending above the start for.
        """
        rise = f - self._least_accepted
        if f > self.problem.f0 and self.options.gtol is None:
            return True
        return (
            rise > SIGNIFICANT * self._origin.levels.resolution
            and rise > 2 * self._measured_resolution()
        )

    def _is_jump(self, point: Point, step: Move, x: Array, f: float) -> bool:
        """Whether a surprising fall to f is a step in a staircase of rounding."""
        gain, promise = point.f - f, 0.0 if step.kind == "search" else -step.fun
        if gain <= max(SURPRISING_GAIN * promise, point.levels.plausible):
            return False
        ray = Neighbourhood(self.problem, point).ray(x - point.x, {1.0: -gain})

        def is_spread(high: float, low: float) -> bool:
            return not 0.1 * gain < high - low < inf

        ends = ray.bisect(0, 1, lambda a, b, c: 2 * b <= a + c, is_spread, 3 * BISECTIONS)
        if not is_spread(*map(ray, ends)):
            return True
        way, middle = x - point.x, point.f + ray(ends[1])
        noise = noise_at(self.problem.objective, point.x + ends[1] * way, middle, way)
        return noise > gain / CLEAR_RISE

    def _is_noisier(self, point: Point, step: Move, x: Array, f: float) -> bool:
        """A descent of the verdict's that ends in noise was noise, and is not to be found again."""
        gain, noise = point.f - f, noise_at(self.problem.objective, x, f)
        is_noisier = noise > gain and noise > 2 * self._measured_resolution()
        if is_noisier and step.kind == "search":
            self._origin = self.problem.with_noise(point, max(gain, self._origin.levels.noise.size))
        return is_noisier

    def _follow_drift(self, x: Array, f: float, room: float, nit: int) -> Point:
        """Extrapolate the sum of the last steps, in which their zigzags cancel."""
        origin = self._milestone[1]
        self._milestone = nit, origin
        if room == inf:
            x, f, _ = self._extrapolate(origin, x - origin.x, x, f, inf)
        self._milestone = nit, self._point(x, f)
        return self._milestone[1]

    def _extrapolate(self, origin: Point, step: Array, x: Array, f: float, most: float) -> Reach:
        gains = abs(origin.grad * step)
        carrying = gains > CARRYING_SHARE * gains.sum() / len(gains)

        def path(multiple: float) -> Array:
            return step * (np.where(carrying, multiple, 1.0) if multiple > 3 else multiple)

        return self._go_further(origin, path, [k for k in MULTIPLES if k <= most], x, f, 0.0)

    def _leap(self, origin: Point, step: Array, x: Array, f: float, most: float) -> Reach:
        leaps = [k for k in LEAPS if k <= most]
        return self._go_further(origin, step.__mul__, leaps, x, f, KEPT_SLOPE)

    def _go_further(
        self, origin: Point, path: Path, multiples: list[Any], x: Array, f: float, flattest: float
    ) -> Reach:
        """From x, which is at 1 on the `path`, go on while f falls."""
        reached = {1.0: (x, f)}

        def change(multiple: float) -> float:
            further = self.problem.box.move(origin.x, path(multiple))
            reached[multiple] = further, self._value(further)
            return reached[multiple][1] - origin.f

        multiple = Ray(change, {1.0: f - origin.f}).extend(1.0, multiples, 4, flattest)
        return *reached[multiple], multiple

    def _measured_resolution(self) -> float:
        self._origin = measured(self.problem, self._origin)
        return self._origin.levels.resolution

    def _point(self, x: Array, f: float) -> Point:
        return self._source.point(x, f, self._origin.levels.noise)

    def _value(self, x: Array) -> float:
        f = self.problem.value(x)
        if f < self.lowest[1]:
            self.lowest = x, f
        return f


def _hints_at_noise(levels: Levels, step: Move, misfit: float) -> bool:
    """Whether so small a step cannot explain its `misfit`. A true model is held to more."""
    if misfit < levels.negligible and misfit > CLEAR_RISE * -step.fun:
        return True
    is_known = abs(levels.f - levels.noise.f) < levels.suspect
    return step.kind != "secant" and -step.fun < misfit < levels.suspect and not is_known
