"""Making each point's model: the Hessian in its best form, in the best metric known so far."""

from itertools import chain
from math import inf
from typing import TypeVar

from .._metric.metric import Quadratic
from .._problem.box import Box, Mask
from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from ..subproblem.step import Step
from .band import Band
from .faces import BoxedModel
from .metrics import choose_metrics
from .model import Model
from .policies import forcing_term
from .region import Region
from .settings import Options

T = TypeVar("T")

SHORT_SOLVE = 10
"""An operator's solve pauses at this many products, as a band or a better metric may finish it."""

SLOW_RUN = 25
"""After this many points, a narrow band is worth having even if the solves are short."""


class Modeller:
    def __init__(self, problem: Problem, options: Options, region: Region, start: Point) -> None:
        self.problem, self.options, self.region = problem, options, region
        self.band = Band(problem, options)
        self.metrics = choose_metrics(problem, options, self.band)
        self.model: Model | None = None
        """The model at the current point. The Hessian is not asked for until something needs it."""
        self._kind = BoxedModel if isinstance(problem.box, Box) else Model
        self._point, self._largest_grad = start, start.grad_norm
        self._last: Step | None = None
        self._ratio = 0.0
        self._points = self._unfinished = 0

    def move_to(self, point: Point, step: Step | None, ratio: float) -> None:
        """Make `point` the centre. `ratio` says how good the model was on the `step` there."""
        if step and self.model and self.model.hessian.matrix is None:
            secant = point.x - self._point.x, point.grad - self._point.grad
            self.metrics.learn(chain(self.model.conjugate_directions(), [secant]))
        self._point, self._last, self._ratio, self.model = point, step or self._last, ratio, None
        self._largest_grad = max(self._largest_grad, point.grad_norm)
        self._points += 1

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
        before, limit = workspace.products, 0.0
        while True:
            pauses = model.hessian.matrix is None and (self.band.is_possible or self.metrics.adapts)
            limit += max(SHORT_SOLVE, limit // 2) if pauses else inf
            step = model.step(self.region.open(model), limit)
            if step.converged or not pauses or limit > 10 * model.hessian.n:
                self._unfinished = 0
                break
            if matrix := self.band.recover(model.hessian, self._unfinished + limit):
                model = self._prepare(matrix)
            elif self.options.inexact and self.metrics.would_improve(
                limit, abs(self._ratio - 1) < 1e-6
            ):
                self._unfinished += int(limit)
                break
        self.metrics.note_solve(workspace.products - before, model.condition())
        return step

    def definiteness(self, free: Mask) -> tuple[bool | None, Quadratic]:
        """Whether the Hessian is positive definite on `free`, and the solver that was asked."""
        model = self.current()
        quadratic = model.on_face(free, model.point.grad)
        pauses = model.hessian.matrix is None and self.band.is_possible
        if pauses and quadratic.is_convex(0.0, 2 * SHORT_SOLVE) is None:
            if matrix := self.band.recover(model.hessian, 4 * SHORT_SOLVE):
                quadratic = self._prepare(matrix).on_face(free, model.point.grad)
        return quadratic.is_convex(0.0), quadratic

    def _prepare(self, hessian: Hessian) -> Model:
        point, metrics, last = self._point, self.metrics, self._last
        before = metrics.metric
        if metrics.update(point, hessian, last.multiplier if last else 0.0):
            self.region.carry(last.x if last else point.grad, before, metrics.metric)
        forcing = forcing_term(point.grad_norm, self._largest_grad, self._ratio)
        self.model = self._kind(
            self.problem,
            self.options,
            point,
            hessian,
            metrics.metric,
            forcing,
            metrics.pairs and 2 * SHORT_SOLVE,
        )
        return self.model
