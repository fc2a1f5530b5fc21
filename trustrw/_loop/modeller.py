"""Making each point's model: a secant one while that pays, or else the Hessian in its best form."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain
from math import inf, sqrt

import numpy as np

from .._arrays import Array, padded
from .._curvature.band import Band
from .._curvature.kinds import MATRICES_WORTH
from .._curvature.source import Curvature, Local, Setback
from .._metric.learned import Learned
from .._metric.metric import Metric, Quadratic
from .._problem.box import Box, Mask
from .._problem.objective import Point
from .._sizes import DENSE
from ..subproblem.rw import full_limit
from .metric_source import LEFT_BEHIND, SLOW_RUN, Automatic, choose_source
from .model import Model
from .move import Move
from .policies import MISLEADING_RATIO, forcing_term
from .region import Region
from .secant import ProjectedModel, SecantModel, Spell
from .settings import Options
from .tron import BoxedModel

SHORT_SOLVE = 10
"""An operator's solve pauses at this many products, as a band or a better metric may finish it."""

PERSISTENCE = 0.1
"""It is not cut short before this share of the products of the unfinished solves just before it,
because restarts that the metric cannot make up for converge slowly."""

MOST_DIRECTIONS = 2 * SHORT_SOLVE
"""The most conjugate directions that one solve passes on to the metric."""

EXACT_MODEL = 1e-6
"""A ratio this close to 1 shows a quadratic function, whose solve is better finished."""

SPARSE_COLUMN = 30
"""A Hessian with fewer entries in a column is sparse."""


class Modeller:
    def __init__(
        self, curvature: Curvature, options: Options, region: Region, start: Point
    ) -> None:
        self.curvature, problem = curvature, curvature.problem
        self.problem, self.options, self.region = problem, options, region
        allowed = options.subproblem == "auto" and options.preconditioner is None
        self.band = Band(len(start.x), allowed, options.memory)
        self.source = choose_source(problem, options, self.band)
        self.model: Model | None = None
        """The model with true curvature. The Hessian is not asked for until something needs it."""
        self._kind: Callable[..., Model] = Model
        if isinstance(problem.box, Box):
            self._kind = partial(BoxedModel, problem.box)
        self._point, self._largest_grad = start, start.grad_norm
        self._last: Move | None = None
        self._ratio = 0.0
        self._points = 0
        self._unfinished = 0  # the products of the latest solves that were cut short
        self._on_quadratic = 0  # those of the latest steps that the model predicted exactly
        self._secant: SecantModel | ProjectedModel | None = None
        self._spell = Spell(curvature, is_first=True)
        self._bought: Array | None = None  # the matrix at the last point, for M to start from

    @property
    def metric(self) -> Metric:
        return self.current().metric

    def local(self) -> Local:
        return self.current().local

    def move_to(self, point: Point, step: Move | None, ratio: float) -> None:
        """Make `point` the centre. `ratio` says how good the model was on the `step` there."""
        model = self.model
        if step and (not model or model.hessian.matrix is None or not self.curvature.exact):
            pair = point.x - self._point.x, point.grad - self._point.grad
            if self._projects and not self.curvature.exact:
                pair = pair[0], pair[1] * (pair[0] != 0)
            self.source.learn(chain(model.conjugate_directions() if model else (), [pair]))
        if step and not model:
            self._spell.record(ratio, True, -step.fun)
        elif step and abs(ratio - 1) > MISLEADING_RATIO and self._blames_held_matrix(step):
            self.curvature.release()
        if model and self._point.f - point.f > LEFT_BEHIND * self.problem.noise.unit(point.f):
            self._spell.end()  # curvature from so far above is no model of f here
        self._bought = model.hessian.matrix if model and self.curvature.gives_matrix else None
        self._point, self._last, self._ratio = point, step or self._last, ratio
        self.model = self._secant = None
        self._largest_grad = max(self._largest_grad, point.grad_norm)
        self._points += 1

    def reject(self, step: Move, ratio: float) -> None:
        """The last step failed. A matrix that was held over from a nearby point may be why."""
        if self.model is None:
            self._spell.record(ratio, False, -step.fun)
        elif self._blames_held_matrix(step):
            self._prepare(self._buy_hessian())

    def step(self) -> Move:
        """The step for the region. A long solve is cut short if the next one will start better."""
        if self.model is None and self._takes_secants and (step := self._secant_step()):
            return step
        model, workspace = self.current(), self.problem.workspace
        before = workspace.products
        if model.hessian.matrix is None and (self.band.is_possible or self.source.adapts):
            step, model = self._step_with_pauses(model), self.current()
        else:
            step = model.step(self.region.open(model))
        self.source.note_solve(workspace.products - before, model)
        if model.hessian.matrix is None and self.curvature.exact and isinstance(model, BoxedModel):
            self._count_towards_matrix(workspace.products - before)
        return step

    def current(self) -> Model:
        """The model with true curvature, which is bought if need be."""
        if self.model:
            return self.model
        held = self.curvature.held(self._point)
        model = self._prepare(held or self._buy_hessian())
        if self._secant or (self._last and self._last.kind == "secant"):
            self.region.widen(model)
        return model

    def confirm(self) -> bool:
        """Have true curvature here. Return whether the last step was computed without it."""
        model = self.model
        return self.current() is not model and not self.curvature.exact

    def switch(self, curvature: Curvature, at_once: bool) -> None:
        self.curvature, self.model = curvature, None
        if at_once:
            self._prepare(curvature.at(self._point, self.source.metric))

    def drop_metric(self) -> None:
        """Rounding has spoilt the learned metric, so the next model starts from a scale."""
        self.source.reconsider()
        self.model = self._secant = None
        self._spell.end()

    def check_convexity(
        self, free: Mask, tolerance: float, budget: float
    ) -> tuple[bool | None, Quadratic]:
        """Whether H ⪰ −tolerance·|H| on `free` in our metric, and the solver that was asked."""
        model = self.current()
        quadratic = model.on_face(free, model.point.grad)
        pauses = model.hessian.matrix is None and self.band.is_possible
        is_slow = pauses and quadratic.is_convex(tolerance, 2 * SHORT_SOLVE) is None
        if is_slow and (matrix := self.band.recover(model.local, 4 * SHORT_SOLVE)):
            quadratic = self._prepare(matrix).on_face(free, model.point.grad)
        return quadratic.is_convex(tolerance, budget), quadratic

    @property
    def _takes_secants(self) -> bool:
        """Not if the user chose a source of curvature or a solver, or a band makes it cheap."""
        problem, options = self.problem, self.options
        if (
            not self.curvature.invites_secants
            or options.subproblem != "auto"
            or not options.inexact
        ):
            return False
        if self.curvature.gives_matrix or self.band.gives_matrix:
            return self.curvature.gives_matrix
        if len(problem.x0) <= DENSE or self._projects or not problem.objective.has_gradient:
            return True
        return self._spell.is_first and not self._is_sparse

    @cached_property
    def _is_sparse(self) -> bool:
        """By the steepest variable's column. A secant step then costs several gradients' time."""
        point = self._point
        column = padded(np.ones(1), [abs(point.grad).argmax()], len(point.x))
        return (
            len(self.curvature.at(point, Metric()).hessian.dot(column).nonzero()[0]) < SPARSE_COLUMN
        )

    @property
    def _projects(self) -> bool:
        return isinstance(self.problem.box, Box) and not self.curvature.gives_matrix

    def _blames_held_matrix(self, step: Move) -> bool:
        """Whether the step came from a nearby point's matrix, and was large enough to judge it."""
        problem, point = self.problem, self._point
        is_held = self.curvature.is_held_over(point)
        return is_held and -step.fun > min(problem.noise.negligible(point.f), 1e-6 * abs(point.f))

    def _secant_step(self) -> Move | None:
        point, source = self._point, self.source
        if self._spell.is_over or not isinstance(source, Automatic):
            return None
        if self._secant is None:
            if self.curvature.held(point):
                return None
            before, metric = (
                source.metric,
                source.as_model(point, self._bought, self._ratio, self.curvature.gives_matrix),
            )
            if not isinstance(before, Learned):
                self.region.carry(self._last.x if self._last else point.grad, before, metric)
            if self._projects and isinstance(box := self.problem.box, Box):
                self._secant = ProjectedModel(box, point, metric)
            else:
                self._secant = SecantModel(self.problem, self.options, point, metric)
        step = self._secant.step(self.region.radius or inf)
        return step if self._spell.is_worthwhile(step, point.f) else None

    def _buy_hessian(self) -> Local:
        if not self.curvature.exact:
            if not self.band.gives_matrix:
                self.curvature = self.curvature.fallback(Setback.COST) or self.curvature
            self._spell = Spell(self.curvature, is_first=False)
        local = self.band.best_form(self.curvature.at(self._point, self.source.metric))
        if self._points == SLOW_RUN and local.hessian.matrix is None:
            return self.band.recover(local, 2 * SHORT_SOLVE) or local
        return local

    def _count_towards_matrix(self, products: int) -> None:
        """On a quadratic in a box, loose solves on one face after another can crawl."""
        is_quadratic = abs(self._ratio - 1) < sqrt(EXACT_MODEL)
        self._on_quadratic = (self._on_quadratic + products) * is_quadratic
        if self._on_quadratic > (MATRICES_WORTH - 1) * len(self._point.x):
            self.band.form_whole()

    def _step_with_pauses(self, model: Model) -> Move:
        limit, exact = SHORT_SOLVE, abs(self._ratio - 1) < EXACT_MODEL
        while True:
            step = model.step(self.region.open(model), limit)
            if step.converged or limit >= full_limit(model.hessian.n):
                self._unfinished = 0
                return step
            if matrix := self.band.recover(model.local, self._unfinished + limit):
                model, self._unfinished = self._prepare(matrix), 0
                return model.step(self.region.open(model))
            may_stop = self.options.inexact and limit >= PERSISTENCE * self._unfinished
            if may_stop and self.source.would_improve(model.hessian, limit, exact):
                self._unfinished += limit
                return step
            limit += max(SHORT_SOLVE, limit // 2)

    def _prepare(self, local: Local) -> Model:
        point, source, last = self._point, self.source, self._last
        before = source.metric
        if source.update(local, last.multiplier if last else 0.0):
            self.region.carry(last.x if last else point.grad, before, source.metric)
        forcing = forcing_term(point.grad_norm, self._largest_grad, self._ratio)
        directions = MOST_DIRECTIONS if source.learns else 0
        self.model = self._kind(
            self.problem, self.options, local, source.metric, forcing, directions
        )
        return self.model
