"""The trust-region loop (thesis §7)."""

from collections.abc import Callable
from math import nan

from numpy.linalg import LinAlgError

from ._arrays import NonFinite
from ._model import Model
from ._objective import OutOfEvaluations, Point
from ._options import Options
from ._policies import GOOD, is_unbounded, next_radius
from ._progress import Progress
from ._second_order import HessianSource
from ._status import Ending, Status
from ._stopping import Stopping
from ._trial import Trials
from .subproblem.step import Step
from .subproblem.workspace import OutOfTime


class Run:
    """One minimisation. `model.point` is the current point, and `step` and `ratio` the last try."""

    step: Step

    def __init__(self, source: HessianSource, options: Options, start: Point) -> None:
        self.objective = source.objective
        self.options = options
        self.model = Model(source, options, start)
        self.progress = Progress(source, start)
        self.stopping = Stopping(self.model, self.progress)
        self.trials = Trials(self.progress, options, start)
        self.nit = 0
        self.ratio = nan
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

        trial = self.trials.attempt(point, step, self.nit)
        radius = next_radius(model.radius, trial.length, trial.ratio, trial.slope, trial.actual)
        if self.trials.is_trudging(trial, step, self.nit):
            radius = 1e-3 * step.length  # a short step drops to the valley's floor
        model.radius = min(radius, self.options.max_trust_radius)
        self.nit, self.step, self.ratio = self.nit + 1, step, trial.ratio
        if trial.point:
            self._previous = point
            model.move_to(trial.point, trial.ratio)

        progress.record(step, model.point)
        if trial.point and progress.idle == 0:
            model.trusted_radius = model.radius
        elif progress.finds_more_noise(model.point):
            model.radius = min(model.generous_radius(), self.options.max_trust_radius)
        straight = trial.ratio > GOOD and -step.fun >= 0.99 * trial.slope
        if is_unbounded(model.point.f, progress.x_norm, *self._start, straight):
            return Ending(Status.UNBOUNDED)
        return None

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
