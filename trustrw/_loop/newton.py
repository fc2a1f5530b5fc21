"""Steps from true curvature, which is bought once at each point, in its cheapest form."""

from itertools import chain
from math import sqrt

from .._curvature.band import Band
from .._curvature.kinds import MATRICES_WORTH
from .._curvature.source import Curvature, Local
from .._problem.box import Box
from .._problem.objective import Point
from ..subproblem.rw import full_limit
from .metric_source import SLOW_RUN, MetricSource
from .model import Model
from .policies import MISLEADING_RATIO, forcing_term
from .secant_models import is_projected, secant_pair
from .settings import Options
from .stepper import Centre, Move
from .tron import BoxedModel

SHORT_SOLVE = 10
"""An operator's solve pauses at this many products, as a band or a better metric may finish it."""

PERSISTENCE = 0.1
"""It is not cut short before this share of the products of the unfinished solves just before it,
because restarts that the metric cannot make up for converge slowly."""

EXACT_MODEL = 1e-6
"""A ratio this close to 1 shows a quadratic function, whose solve is better finished."""


class NewtonStepper:
    model: Model

    def __init__(self, options: Options, metrics: MetricSource, band: Band) -> None:
        self.options, self.metrics, self.band = options, metrics, band
        self.is_ready = self.has_bought = False
        """Whether the model is the centre's, and whether its Hessian was paid for there."""
        self._found: Local | None = None  # the operator as a matrix, for the next model
        self._products = 0  # those of a solve that paused for it
        self._unfinished = 0  # those of the latest solves that were cut short
        self._on_quadratic = 0  # those of the latest steps that the model predicted exactly

    def prepare(self, source: Curvature, centre: Centre) -> bool:
        if self.is_ready:
            return False
        self._source, self._centre, point = source, centre, centre.point
        before = source.problem.workspace.products
        local, paused, self._found = (
            self._found or source.held(point) or self._buy(),
            self._found,
            None,
        )
        is_rescaled = self.metrics.update(local, centre.move.multiplier if centre.move else 0.0)
        forcing = forcing_term(point.grad_norm, centre.largest_grad, centre.ratio)
        kind = BoxedModel if isinstance(source.problem.box, Box) else Model
        directions = 2 * SHORT_SOLVE * self.metrics.learns
        self.model = kind(
            source.problem, self.options, local, self.metrics.metric, forcing, directions
        )
        self.is_ready = True
        self._products += (source.problem.workspace.products - before) * bool(
            paused and self._products
        )
        return is_rescaled

    def first_radius(self) -> float:
        workspace = self._source.problem.workspace
        before, radius = workspace.products, self.model.first_radius()
        self._products += (workspace.products - before) * (self._centre.move is None)
        return radius

    def step(self, radius: float) -> Move | None:
        model, workspace = self.model, self._source.problem.workspace
        before, is_operator = workspace.products - self._products, model.hessian.matrix is None
        pauses = is_operator and (self.band.is_possible or self.metrics.adapts)
        move = self._step_with_pauses(radius) if pauses else model.step(radius)
        products = workspace.products - before
        self._products = 0 if move else products
        if move:
            self.metrics.note_solve(products, model)
        if move and is_operator and model.local.exact and isinstance(model, BoxedModel):
            self._count_towards_matrix(products)
        return move

    def record(self, move: Move, ratio: float, reached: Point | None) -> None:
        model, point = self.model, self._centre.point
        if reached and (model.hessian.matrix is None or not model.local.exact):
            pair = secant_pair(point, reached, not model.local.exact and is_projected(self._source))
            self.metrics.learn(chain(model.conjugate_directions(), [pair]))
        is_misled = not reached or abs(ratio - 1) > MISLEADING_RATIO
        if is_misled and self._source.is_held_over(point) and self._is_telling(move):
            self._source.release()
            self.is_ready = False
        self.is_ready &= not reached

    def adopt(self, local: Local | None) -> None:
        """Make the next model from this Hessian, or else from a new one."""
        self._found, self.is_ready = local, False

    def _buy(self) -> Local:
        local = self.band.best_form(self._source.at(self._centre.point, self.metrics.metric))
        self.has_bought = True
        if self._centre.number == SLOW_RUN and local.hessian.matrix is None:
            return self.band.recover(local, 2 * SHORT_SOLVE) or local
        return local

    def _is_telling(self, move: Move) -> bool:
        """Whether a move was large enough to judge its Hessian by."""
        f = self._centre.point.f
        return -move.fun > min(self._source.problem.noise.negligible(f), 1e-6 * abs(f))

    def _step_with_pauses(self, radius: float) -> Move | None:
        """A long solve is cut short if the next one will start better."""
        model, limit, exact = self.model, SHORT_SOLVE, abs(self._centre.ratio - 1) < EXACT_MODEL
        while not (move := model.step(radius, limit)).converged and limit < full_limit(len(move.x)):
            if found := self.band.recover(model.local, self._unfinished + limit):
                self._unfinished = 0
                self.adopt(found)
                return None
            may_stop = self.options.inexact and limit >= PERSISTENCE * self._unfinished
            if may_stop and self.metrics.would_improve(model.hessian, limit, exact):
                self._unfinished += limit
                return move
            limit += max(SHORT_SOLVE, limit // 2)
        self._unfinished = 0
        return move

    def _count_towards_matrix(self, products: int) -> None:
        """On a quadratic in a box, loose solves on one face after another can crawl."""
        is_quadratic = abs(self._centre.ratio - 1) < sqrt(EXACT_MODEL)
        self._on_quadratic = (self._on_quadratic + products) * is_quadratic
        if self._on_quadratic > (MATRICES_WORTH - 1) * self.model.hessian.n:
            self.band.form_whole()
