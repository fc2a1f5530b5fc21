"""The trust-region loop (thesis §7)."""

from collections.abc import Callable
from math import inf, nan

from numpy.linalg import LinAlgError

from ._arrays import Array, NonFinite, dot
from ._model import Model
from ._objective import OutOfEvaluations, Point
from ._options import Options
from ._policies import EXTRAPOLATE_ABOVE, GOOD, MULTIPLES, is_unbounded, next_radius, reduction_ratio
from ._progress import Progress
from ._second_order import HessianSource
from ._status import Ending, Status
from ._stopping import Stopping
from .subproblem.step import Step
from .subproblem.workspace import OutOfTime


class Run:
    """One minimisation. `model.point` is the current point, and `step` and `ratio` the last try."""

    step: Step

    def __init__(self, source: HessianSource, options: Options, start: Point) -> None:
        self.objective = source.objective
        self.options = options
        self.model = Model(source, options, start)
        self.progress = Progress(self.objective, start)
        self.stopping = Stopping(self.model, self.progress)
        self.nit = 0
        self.ratio = nan
        self.lowest = start.x, start.f
        """The lowest trial so far, which a run that is cut short may not have accepted."""
        self._start = start.f, self.progress.x_norm
        self._previous: Point | None = None

    def run(self, observe: Callable[["Run"], bool] | None) -> Ending:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            before = self.nit
            try:
                ending = self._iterate()
            except NonFinite as error:
                ending = self._back_off(error)
            except OutOfEvaluations:
                ending = Ending(Status.MAXFEV)
            except OutOfTime:
                ending = Ending(Status.TIME_LIMIT)
            except LinAlgError as error:
                ending = Ending.of(Status.LINALG, error)
            if observe and self.nit > before and observe(self):
                return Ending(Status.CALLBACK)
            if ending:
                return ending

    def _iterate(self) -> Ending | None:
        model, progress, point = self.model, self.progress, self.model.point
        step = self.stopping.next_step()
        if isinstance(step, Ending):
            return step
        if self.nit >= self.options.maxiter:
            return Ending(Status.MAXITER)

        slope = -dot(point.grad, step.x)
        trial, actual, multiple = self._try(point, step, slope)
        ratio = reduction_ratio(actual, -step.fun)
        radius = next_radius(model.radius, multiple * step.length, ratio, slope, actual)
        model.radius = min(radius, self.options.max_trust_radius)
        self.nit, self.step, self.ratio = self.nit + 1, step, ratio
        if trial:
            self._previous = point
            model.move_to(trial)

        progress.record(step, model.point)
        if trial and progress.idle == 0:
            model.trusted_radius = model.radius
        elif progress.finds_more_noise(model.point):
            model.radius = model.trusted_radius
        straight = ratio > GOOD and -step.fun >= 0.99 * slope
        if is_unbounded(model.point.f, progress.x_norm, *self._start, straight):
            return Ending(Status.UNBOUNDED)
        return None

    def _try(self, point: Point, step: Step, slope: float) -> tuple[Point | None, float, float]:
        """Return the new point if the step is accepted, f's decrease, and the multiple taken."""
        x = point.x + step.x
        f = self._value(x)
        actual, predicted, multiple, trial = point.f - f, -step.fun, 1.0, None
        try:
            if actual == 0 or max(predicted, abs(actual)) <= self.progress.resolution(point.f):
                # f cannot resolve the decrease, but the trapezoid rule on the gradient can.
                trial = self.objective.point(x, f)
                actual = 0.5 * (slope - dot(trial.grad, step.x))
            ratio = reduction_ratio(actual, predicted)
            if not ratio > self.options.eta:
                return None, actual, multiple
            if trial is None and ratio > EXTRAPOLATE_ABOVE:
                x, f, multiple = self._extrapolate(point, step, x, f)
            return trial or self.objective.point(x, f), actual, multiple
        except NonFinite as error:
            self.progress.note_non_finite(error.name)
            return None, -inf, 1.0

    def _extrapolate(self, point: Point, step: Step, x: Array, f: float) -> tuple[Array, float, float]:
        """Try longer multiples of the step while f falls, within any radius that the user set."""
        first_radius = self.options.initial_trust_radius if self.nit == 0 else None
        best = x, f, 1.0
        for multiple in MULTIPLES:
            if multiple * step.length > (first_radius or self.options.max_trust_radius):
                break
            x = point.x + multiple * step.x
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

    def _back_off(self, error: NonFinite) -> Ending | None:
        """The Hessian is not finite here: return to the last point, and take a shorter step."""
        if self.nit == 0:
            raise ValueError(f"at x0, {error}") from None
        if self._previous is None:
            return Ending.of(Status.NON_FINITE, error.name)
        self.model.move_to(self._previous)
        self.model.radius, self._previous = 0.25 * self.step.length, None
        self.progress.note_non_finite(error.name)
        return None
