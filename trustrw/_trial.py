"""Trying a step on the real function, and going further along it where that pays."""

from math import inf
from typing import NamedTuple

from ._arrays import Array, NonFinite, dot, norm
from ._objective import Point
from ._options import Options
from ._policies import reduction_ratio
from ._progress import Progress
from .subproblem.step import Step

EXTRAPOLATE_ABOVE = 1.1
MULTIPLES = (2, 3, 4.5, 7, 10, 20, 40, 100)
"""Newton's step on xᵐ has a ratio of 1.17 to 1.26, and reaches the minimum at m − 1 times it."""

DRIFT_STEPS = 10
"""The sum of this many steps is extrapolated too: it shows a trend that ripples in f hide."""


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


class Trials:
    def __init__(self, progress: Progress, options: Options, start: Point) -> None:
        self.objective = progress.objective
        self.progress = progress
        self.options = options
        self.lowest = start.x, start.f
        """The lowest trial so far, which a run that is cut short may not have accepted."""
        self._milestone = 0, start.x

    def attempt(self, point: Point, step: Step, nit: int) -> Trial:
        x, slope, predicted = point.x + step.x, -dot(point.grad, step.x), -step.fun
        f = self._value(x)
        actual, multiple, new = point.f - f, 1.0, None
        try:
            if actual == 0 or not self.progress.resolves(max(predicted, abs(actual)), point.f):
                # f cannot resolve the decrease, but the trapezoid rule on the gradient can.
                new = self.objective.point(x, f)
                actual = 0.5 * dot(point.grad + new.grad, point.x - x)  # x is rounded
            ratio = reduction_ratio(actual, predicted)
            if not ratio > self.options.eta:
                new = None
            elif new is None:
                if ratio > EXTRAPOLATE_ABOVE:
                    room = self._user_radius(nit) / step.length
                    x, f, multiple = self._extrapolate(point.x, step.x, x, f, room)
                if nit >= self._milestone[0] + DRIFT_STEPS:
                    x, f = self._follow_drift(x, f, nit)
                new = self.objective.point(x, f)
        except NonFinite as error:
            self.progress.note_non_finite(error.name)
            return Trial(None, -inf, -inf, slope, step.length)
        return Trial(new, ratio, actual, slope, multiple * step.length)

    def is_trudging(self, trial: Trial, step: Step, nit: int) -> bool:
        """Whether a slow run is following a valley whose floor slopes by less than gtol.

        Long steps along a curved valley always end on its wall, where the gradient is large.
        """
        gtol = self.options.gtol
        return bool(gtol and nit == self._milestone[0] > 0 and trial.slope < gtol * norm(step.x))

    def _user_radius(self, nit: int) -> float:
        first = self.options.initial_trust_radius if nit == 0 else None
        return first or self.options.max_trust_radius

    def _follow_drift(self, x: Array, f: float, nit: int) -> tuple[Array, float]:
        origin = self._milestone[1]
        if self.options.max_trust_radius == inf:
            x, f, _ = self._extrapolate(origin, x - origin, x, f, inf)
        self._milestone = nit, x
        return x, f

    def _extrapolate(
        self, origin: Array, direction: Array, x: Array, f: float, most: float
    ) -> tuple[Array, float, float]:
        """From x = origin + direction, try longer multiples of the direction while f falls."""
        best = x, f, 1.0
        for multiple in MULTIPLES:
            if multiple > most:
                break
            x = origin + multiple * direction
            if not (f := self._value(x)) < best[1]:
                break
            best = x, f, multiple
        return best

    def _value(self, x: Array) -> float:
        f = self.objective.value(x)
        if f < self.lowest[1]:
            self.lowest = x, f
        elif f == inf:
            self.progress.note_non_finite("fun")
        return f
