"""When the run is over: a first-order test, and then the curvature check."""

from math import inf, sqrt

from ._arrays import EPS
from ._model import Model
from ._progress import STALLED, SUSPECT, Progress
from ._status import AT_ROUNDING_FLOOR, AT_SADDLE, DIFFERENCES, Ending, Status
from .subproblem.step import Step

XTOL, FINE_XTOL = 1e-11, 1e-14
"""With no gtol, a Newton step below XTOL times x changes no digit that matters. While f still shows
the step, the finer bound holds: x may be a date or a coordinate, with a large offset."""


class Stopping:
    def __init__(self, model: Model, progress: Progress) -> None:
        self.model = model
        self.progress = progress
        self.options = model.options
        self._escaped_at = inf  # f, when negative curvature was last found
        self._rescales_left = 8  # an operator's scale improves in rounds, and may never settle

    def next_step(self) -> Step | Ending:
        """The step to try from the model's point, or the reason why there is none."""
        model, progress, gtol = self.model, self.progress, self.options.gtol
        step = model.step() if gtol is None else None
        stationary = self._is_settled(step) if step else model.point.grad_norm <= (gtol or 0.0)
        if not (stationary or progress.idle >= SUSPECT):
            return step or model.step()
        if model.source.drop_update():
            model.move_to(model.point)
            self._restart()
            return self.next_step()
        if not (gtol and stationary) and self._rescales_left and model.uncover_soft_variables():
            self._rescales_left -= 1
            model.trusted_radius = model.generous_radius()
            self._restart()
            return self.next_step()

        stalled = progress.idle >= STALLED
        if (stationary or stalled) and self.options.check_curvature and model.convex is None:
            self._check_curvature()
            stalled, step = progress.idle >= STALLED, None
        if stationary and (model.convex is not False or (stalled and model.excuse_curvature())):
            return Ending(Status.CONVERGED)
        if stalled:
            return Ending(Status.STALLED, AT_SADDLE) if stationary else self._explain_stall()
        return step or model.step()

    def _check_curvature(self) -> None:
        """Negative curvature earns a fresh start, unless following it last time gained nothing."""
        f = self.model.point.f
        gained = f < self._escaped_at - self.progress.resolution(f)
        if self.model.check_curvature() is False and gained:
            self._escaped_at = f
            self._restart()

    def _restart(self) -> None:
        self.progress.idle, self.model.radius = 0, self.model.trusted_radius

    def _is_settled(self, step: Step) -> bool:
        """The test without a tolerance: Newton's step is negligible, or lost in rounding."""
        if self.model.point.grad_norm == 0:
            return True
        if self.progress.idle >= SUSPECT:
            return self._is_at_rounding_floor()
        return self._changes_nothing(step) and self._changes_nothing(self.model.newton_step())

    def _changes_nothing(self, step: Step) -> bool:
        """The gradient guides x long after f has stopped changing, so the bar for f is very low."""
        point, progress = self.model.point, self.progress
        if -step.fun <= EPS * progress.resolution(point.f):
            return True
        tol = FINE_XTOL if progress.resolves(step.fun, point.f) else XTOL
        return progress.is_negligible(step.x, point.x, tol)

    def _is_at_rounding_floor(self) -> bool:
        """Whether all that the model still promises is within the noise of f or of the gradient."""
        step, point, progress = self.model.newton_step(), self.model.point, self.progress
        stalled = progress.idle >= STALLED
        tol = sqrt(progress.objective.gradient_precision) if stalled else FINE_XTOL
        return (
            -step.fun <= 10 * progress.resolution(point.f)
            or progress.is_negligible(step.x, point.x, tol)
            or progress.is_below_differences(step.x, point.x)
            or self.model.gradient_is_noise()
        )

    def _explain_stall(self) -> Ending:
        gtol, culprit = self.options.gtol, self.progress.recent_non_finite
        if gtol is not None and self._is_at_rounding_floor():
            message = AT_ROUNDING_FLOOR.format(self.model.point.grad_norm, gtol)
            return Ending(Status.STALLED, message)
        if culprit:
            return Ending.of(Status.NON_FINITE, culprit)
        return Ending(Status.STALLED, DIFFERENCES if self.progress.objective.differenced else "")
