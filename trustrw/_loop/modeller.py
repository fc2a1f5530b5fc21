"""Making each point's model: the Hessian in its best form, in the best metric known so far."""

from collections.abc import Callable
from functools import partial
from itertools import chain

from .._metric.metric import Metric, Quadratic
from .._problem.box import Box, Mask
from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from ..subproblem.rw import full_limit
from ..subproblem.step import Step
from .band import Band
from .faces import BoxedModel
from .metrics import SLOW_RUN, STRAINED, choose_metrics
from .model import Model
from .policies import forcing_term
from .redundant import without_redundant_part
from .region import Region
from .settings import Options

SHORT_SOLVE = 10
"""An operator's solve pauses at this many products, as a band or a better metric may finish it."""

PERSISTENCE = 0.1
"""It is not cut short before this share of the products of the unfinished solves just before it,
because restarts that the metric cannot make up for converge slowly."""

DIRECTIONS = 2 * SHORT_SOLVE
"""The most conjugate directions that one solve passes on to the metric."""

EXACT_MODEL = 1e-6
"""A ratio this close to 1 shows a quadratic function, whose solve is better finished."""


class Modeller:
    def __init__(self, problem: Problem, options: Options, region: Region, start: Point) -> None:
        self.problem, self.options, self.region = problem, options, region
        self.band = Band(problem, options)
        self.metrics = choose_metrics(problem, options, self.band)
        self.model: Model | None = None
        """The model at the current point. The Hessian is not asked for until something needs it."""
        self._kind: Callable[..., Model] = Model
        if isinstance(problem.box, Box):
            self._kind = partial(BoxedModel, problem.box)
        self._point, self._largest_grad = start, start.grad_norm
        self._last: Step | None = None
        self._ratio = 0.0
        self._points = 0
        self._unfinished = 0  # the products of the latest solves that were cut short

    def move_to(self, point: Point, step: Step | None, ratio: float) -> None:
        """Make `point` the centre. `ratio` says how good the model was on the `step` there."""
        if step and self.model and self.model.hessian.matrix is None:
            secant = point.x - self._point.x, point.grad - self._point.grad
            self.metrics.learn(chain(self.model.conjugate_directions(), [secant]))
        self._point, self._last, self._ratio, self.model = point, step or self._last, ratio, None
        self._largest_grad = max(self._largest_grad, point.grad_norm)
        self._points += 1

    @property
    def metric(self) -> Metric:
        return self.current().metric

    def hessian(self) -> Hessian:
        return self.current().hessian

    def current(self) -> Model:
        if self.model:
            return self.model
        hessian = self.band.best_form(self.problem.hessian(self._point, self.metrics.metric.scale))
        if self._points == SLOW_RUN and hessian.matrix is None:
            hessian = self.band.recover(hessian, 2 * SHORT_SOLVE) or hessian
        return self._prepare(hessian)

    def step(self) -> Step:
        """The step for the region. A long solve is cut short if the next one will start better."""
        model, workspace = self.current(), self.problem.workspace
        before = workspace.products
        if model.hessian.matrix is None and (self.band.is_possible or self.metrics.adapts):
            step, model = self._step_with_pauses(model), self.current()
        else:
            step = model.step(self.region.open(model))
        if not self.metrics.adapts and model.condition() > STRAINED:
            step = without_redundant_part(step, model)
        self.metrics.note_solve(workspace.products - before, model)
        return step

    def definiteness(self, free: Mask) -> tuple[bool | None, Quadratic]:
        """Whether the Hessian is positive definite on `free`, and the solver that was asked."""
        model = self.current()
        quadratic = model.on_face(free, model.point.grad)
        pauses = model.hessian.matrix is None and self.band.is_possible
        is_slow = pauses and quadratic.is_convex(0.0, 2 * SHORT_SOLVE) is None
        if is_slow and (matrix := self.band.recover(model.hessian, 4 * SHORT_SOLVE)):
            quadratic = self._prepare(matrix).on_face(free, model.point.grad)
        return quadratic.is_convex(0.0), quadratic

    def _step_with_pauses(self, model: Model) -> Step:
        limit, exact = SHORT_SOLVE, abs(self._ratio - 1) < EXACT_MODEL
        while True:
            step = model.step(self.region.open(model), limit)
            if step.converged or limit >= full_limit(model.hessian.n):
                self._unfinished = 0
                return step
            if matrix := self.band.recover(model.hessian, self._unfinished + limit):
                model, self._unfinished = self._prepare(matrix), 0
                return model.step(self.region.open(model))
            may_stop = self.options.inexact and limit >= PERSISTENCE * self._unfinished
            if may_stop and self.metrics.would_improve(model.hessian, limit, exact):
                self._unfinished += limit
                return step
            limit += max(SHORT_SOLVE, limit // 2)

    def _prepare(self, hessian: Hessian) -> Model:
        point, metrics, last = self._point, self.metrics, self._last
        before = metrics.metric
        if metrics.update(point, hessian, last.multiplier if last else 0.0):
            self.region.carry(last.x if last else point.grad, before, metrics.metric)
        forcing = forcing_term(point.grad_norm, self._largest_grad, self._ratio)
        directions = DIRECTIONS if metrics.learns else 0
        self.model = self._kind(
            self.problem, self.options, point, hessian, metrics.metric, forcing, directions
        )
        return self.model
