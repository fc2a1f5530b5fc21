"""The trust-region loop (thesis §7)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ._arrays import Array, NonFinite, dot, norm
from ._model import Model, Modeller
from ._objective import Objective, OutOfEvaluations, Point
from ._options import Options
from ._policies import is_unbounded, next_radius, reduction_ratio
from . import _policies as P
from ._progress import STALLED, SUSPECT, Progress
from ._second_order import HessianSource
from ._status import AT_ROUNDING_FLOOR, AT_SADDLE, MESSAGES, Status
from .subproblem.step import Step
from .subproblem.workspace import OutOfTime

XTOL = 1e-9
"""With no gtol, a Newton step below this share of x changes no digit that matters."""

MULTIPLES = (2, 3, 4.5, 7, 10, 20, 40, 100)


class Run:
    """The state of one minimisation. `point` is always the current accepted point."""

    def __init__(self, source: HessianSource, options: Options, start: Point) -> None:
        self.source = source
        self.objective = source.objective
        self.options = options
        self.modeller = Modeller(source, options)
        self.progress = Progress(self.objective, start)
        self.point = self.start = start
        self.previous: Point | None = None
        self.model: Model | None = None
        self.radius = self.trusted_radius = options.initial_trust_radius or 0.0
        self.ratio = self.step_length = np.nan
        self.case = ""
        self.nit = 0
        self.lowest = start.x, start.f
        self.message = ""
        self._start_norm = norm(start.x)
        self._last_step: Step | None = None
        self._non_finite = "", -inf

    def run(self, observe: Callable[["Run"], bool] | None) -> Status:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            try:
                status = self._iterate()
            except NonFinite as error:
                if self._back_off(error):
                    continue
                return self._end(Status.NON_FINITE, error.name)
            except OutOfEvaluations:
                return self._end(Status.MAXFEV)
            except OutOfTime:
                return self._end(Status.TIME_LIMIT)
            except np.linalg.LinAlgError as error:
                return self._end(Status.LINALG, error)
            if status is not None:
                return self._end(status)
            if observe and observe(self):
                return self._end(Status.CALLBACK)

    def _iterate(self) -> Status | None:
        options, progress = self.options, self.progress
        if options.gtol is not None and not options.check_curvature and self.point.grad_norm <= options.gtol:
            return Status.CONVERGED
        model = self.model or self._build_model()
        step = None
        if options.gtol is None:
            step, radius = model.step(self.radius)
            stationary = self._is_settled(model, step)
        else:
            stationary = self.point.grad_norm <= options.gtol
        if (stationary or progress.idle >= SUSPECT) and self.source.drop_update():
            self.model, progress.idle, self.radius = None, 0, self.trusted_radius
            return self._iterate()
        if stationary and model.convex is not False:
            if not options.check_curvature or model.check_curvature() is not False:
                return Status.CONVERGED
            step, progress.idle, self.radius = None, 0, self.trusted_radius
        if progress.idle >= STALLED:
            return self._stall(model)
        if self.nit >= options.maxiter:
            return Status.MAXITER
        if self._is_unbounded():
            return Status.UNBOUNDED
        if step is None:
            step, radius = model.step(self.radius)
        self._try(step, radius)
        self.nit += 1
        return None

    def _build_model(self) -> Model:
        last = self._last_step
        old_scale = self.modeller._scale
        self.model = model = self.modeller.at(self.point)
        if not self.radius:
            self.radius = self.trusted_radius = min(model.first_radius(), self.options.max_trust_radius)
        elif last and last.length and model.scale is not old_scale:
            change = model.length(last.x) / last.length
            self.radius *= change
            self.trusted_radius *= change
            last.length *= change
        return model

    def _try(self, step: Step, radius: float) -> None:
        point, progress, predicted = self.point, self.progress, -step.fun
        x = point.x + step.x
        f = self._value(x)
        actual, slope = point.f - f, -dot(point.grad, step.x)
        trial = None
        length = step.length
        resolution = progress.resolution(point.f)
        try:
            if actual == 0 or max(predicted, abs(actual)) <= resolution:
                trial = self.objective.point(x, f)
                actual = 0.5 * (slope - dot(trial.grad, step.x))
            ratio = reduction_ratio(actual, predicted)
            if ratio > self.options.eta and trial is None:
                if ratio > P.EXTRAPOLATE_ABOVE:
                    x, f, multiple = self._extrapolate(step, x, f)
                    length *= multiple ** EXTRA_POW
                trial = self.objective.point(x, f)
        except NonFinite as error:
            self._non_finite, ratio, actual = (error.name, self.nit), -inf, -inf
        if length:
            radius = next_radius(radius, length, ratio, slope, actual)
        self.radius = min(max(radius, 1e-150), self.options.max_trust_radius)
        self.ratio, self.step_length, self.case, self._last_step = ratio, step.length, step.case, step
        if trial and ratio > self.options.eta:
            self.previous, self.point, self.model = point, trial, None
        idle = progress.idle
        progress.record(step.x, predicted, self.point)
        if progress.idle == 0 and self.model is None:
            self.trusted_radius = self.radius
        elif idle < progress.idle == SUSPECT and progress.finds_more_noise(self.point):
            self.radius = self.trusted_radius

    def _value(self, x: Array) -> float:
        f = self.objective.value(x)
        if f < self.lowest[1]:
            self.lowest = x, f
        elif f == inf:
            self._non_finite = "fun", self.nit
        return f

    def _extrapolate(self, step: Step, x: Array, f: float) -> tuple[Array, float, float]:
        best = x, f, 1.0
        for multiple in MULTIPLES:
            if multiple * step.length > self.options.max_trust_radius:
                break
            x = self.point.x + multiple * step.x
            f = self._value(x)
            if not f < best[1]:
                break
            best = x, f, multiple
        return best

    def _is_settled(self, model: Model, step: Step) -> bool:
        progress, point = self.progress, self.point
        if point.grad_norm == 0:
            return True
        if progress.idle >= SUSPECT:
            return self._is_at_floor(model)
        return progress.is_negligible(step.x, point.x, XTOL) and progress.is_negligible(
            self._newton_step(model).x, point.x, XTOL
        )

    def _newton_step(self, model: Model) -> Step:
        return model.accurate_step(max(model.length(self.point.x), self.trusted_radius))

    def _is_at_floor(self, model: Model) -> bool:
        step, progress = self._newton_step(model), self.progress
        return -step.fun <= 10 * progress.resolution(self.point.f) or progress.is_negligible(
            step.x, self.point.x, sqrt(self.objective.gradient_precision)
        )

    def _is_unbounded(self) -> bool:
        x_norm, last = self.progress.x_norm, self._last_step
        straight = last is not None and last.case != "interior" and self.ratio > 0.75 and (
            last.fun <= 0.99 * dot((self.previous or self.point).grad, last.x)
        )
        return is_unbounded(self.point.f, x_norm, self.start.f, self._start_norm, straight)

    def _stall(self, model: Model) -> Status:
        name, when = self._non_finite
        if self.nit - when <= STALLED:
            self.message = MESSAGES[Status.NON_FINITE].format(name)
            return Status.NON_FINITE
        if model.convex is False:
            self.message = AT_SADDLE
        elif self.options.gtol is not None and self._is_at_floor(model):
            self.message = AT_ROUNDING_FLOOR.format(self.point.grad_norm, self.options.gtol)
        return Status.STALLED

    def _back_off(self, error: NonFinite) -> bool:
        if self.nit == 0:
            raise ValueError(f"at x0, {error}") from None
        if self.previous is None:
            return False
        assert self._last_step
        self.point, self.previous, self.model = self.previous, None, None
        self.radius = 0.25 * min(self._last_step.length, self.radius)
        self._non_finite = error.name, self.nit
        return True

    def _end(self, status: Status, detail: object = None) -> Status:
        self.message = self.message or MESSAGES[status].format(detail)
        return status

EXTRA_POW = 1.0
