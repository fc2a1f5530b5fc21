"""Steps from true curvature, which is bought once at each point, in its cheapest form."""

from itertools import chain
from math import inf, sqrt

from .._curvature.kinds import MATRICES_WORTH
from .._curvature.source import Curvature, Local
from .._curvature.sparsity import LEAST_SHOWN, Sparsity
from .._problem.box import Box
from .._problem.point import Point
from ..subproblem.methods import ROTATION_SIZE
from ..subproblem.rw import full_limit
from .forecast import FULL_VERDICT_GAIN, Forecast
from .metric_source import SLOW_RUN, MetricSource
from .model import Model
from .policies import MISLEADING_RATIO, forcing_term
from .secant import is_projected
from .secant_models import secant_pair
from .settings import Options
from .stepper import Arrival, Move
from .tron import BoxedModel

SHORT_SOLVE = 10
"""An operator's solve pauses at this many products, as a matrix or a better metric may end it."""

PERSISTENCE = 0.1
"""It is not cut short before this share of the products of the unfinished solves just before it,
because restarts that the metric cannot make up for converge slowly."""

ACCURATE_MODEL = 0.01
"""With a ratio this close to 1, it is the solve that limits a step. A matrix would save such steps
whole, and would be needed for each of the others."""

EXACT_MODEL = 1e-6
"""A ratio this close to 1 shows a quadratic function, whose solve is better finished."""


class NewtonStepper:
    local: Local
    model: Model

    def __init__(self, options: Options, metrics: MetricSource, sparsity: Sparsity) -> None:
        self.options, self.metrics, self.sparsity = options, metrics, sparsity
        self.is_ready = self.has_bought = False
        """Whether the model is the current point's, and whether its Hessian was paid for there."""
        self._found: Local | None = None  # the operator as a matrix, for the next model
        self._unfinished = 0  # the products of the latest solves that were cut short
        self._forecast = Forecast()
        self._last_number = self._step_cost = 0  # the last step's point, and the calls up to it
        self._on_quadratic = 0  # those of the latest steps that the model predicted exactly

    def prepare(self, source: Curvature, point: Point, arrival: Arrival) -> tuple[Point, bool]:
        if self.is_ready:
            return point, False
        self._source, self._arrival = source, arrival
        local, self._found = (
            self._found or (source.gives_matrix and source.reusable(point)) or self._buy(point),
            None,
        )
        self.local = local
        if local.regularised:
            local = local._replace(hessian=local.regularised)
        is_rescaled = self.metrics.update(local, arrival.move.multiplier if arrival.move else 0.0)
        forcing = forcing_term(local.point.grad_norm, arrival.largest_grad, arrival.ratio)
        kind = BoxedModel if isinstance(source.problem.box, Box) else Model
        directions = 2 * SHORT_SOLVE * self.metrics.learns
        self.model = kind(
            source.problem, self.options, local, self.metrics.metric, forcing, directions
        )
        self.is_ready = True
        return local.point, is_rescaled

    def first_radius(self) -> float:
        return self.model.first_radius()

    def step(self, radius: float) -> Move | None:
        model, ledger = self.model, self._source.problem.workspace.ledger
        before, is_operator = ledger.products, model.hessian.matrix is None
        pauses = is_operator and (self.sparsity.is_possible or self.metrics.adapts)
        move = self._step_with_pauses(radius) if pauses else model.step(radius)
        products = ledger.products - before
        secant_steps = min(max(self._arrival.number - self._last_number - 1, 0), SHORT_SOLVE)
        self._last_number, self._step_cost = self._arrival.number, secant_steps + products
        if not is_operator:
            is_direct = ledger.factor or model.hessian.n <= ROTATION_SIZE
            self.sparsity.note_solve(inf if is_direct else products)
        if move:
            self.metrics.note_solve(products, model)
        if move and is_operator and isinstance(model, BoxedModel):
            self._count_towards_matrix(products)
        return move

    def record(self, move: Move, ratio: float, reached: Point | None) -> None:
        model, point = self.model, self.model.point
        if model.hessian.matrix is None and self.sparsity.is_possible:
            is_saved = abs(ratio - 1) < ACCURATE_MODEL and not self.sparsity.is_dense
            is_needed = move.converged and not is_saved
            saved = self._step_cost - is_needed * self.sparsity.matrix_cost
            self._forecast.record(saved, -move.fun)
        if reached and (model.hessian.matrix is None or self._source.allows_secant_steps):
            pair = secant_pair(point, reached, is_projected(self._source))
            self.metrics.learn(chain(model.conjugate_directions(), [pair]))
        is_misled = not reached or abs(ratio - 1) > MISLEADING_RATIO
        if is_misled and self._source.is_reused(point) and self._is_telling(move):
            self._source.discard()
            self.is_ready = False
        self.is_ready &= not reached

    def _buy(self, point: Point) -> Local:
        local, self.has_bought = self._source.at(point, self.metrics.metric), True
        if local.hessian.matrix is not None:
            return local
        local = self.sparsity.best_form(local, sizes := self.metrics.metric.scale)
        if self._arrival.number == SLOW_RUN and local.hessian.matrix is None:
            return self.sparsity.recover(local, sizes, 2 * SHORT_SOLVE) or local
        if self._forecast.spent >= LEAST_SHOWN and local.hessian.matrix is None:
            return self._as_matrix(local, 0) or local
        return local

    def _is_telling(self, move: Move) -> bool:
        """Whether a move was large enough to judge its Hessian by."""
        levels = self.model.point.levels
        return -move.fun > min(levels.gradient_slack, 1e-6 * abs(levels.f))

    def _step_with_pauses(self, radius: float) -> Move | None:
        """A long solve is cut short if the next one will start better."""
        model, limit, exact = self.model, SHORT_SOLVE, abs(self._arrival.ratio - 1) < EXACT_MODEL
        before = (workspace := model.problem.workspace).ledger.products
        while not (move := model.step(radius, limit)).converged and limit < full_limit(len(move.x)):
            spent = max(limit, workspace.ledger.products - before)  # in a box, on many faces
            if found := self._as_matrix(model.local, spent):
                self._found, self.is_ready = found, False
                return None
            may_stop = self.options.inexact and limit >= PERSISTENCE * self._unfinished
            if may_stop and self.metrics.would_improve(model.hessian, spent, exact):
                self._unfinished += limit
                return move
            limit += max(SHORT_SOLVE, limit // 2)
        self._unfinished = 0
        return move

    def _as_matrix(self, local: Local, products: int) -> Local | None:
        """The operator as a matrix, if that pays with a solve of so many products under way."""
        point, forecast = local.point, self._forecast
        if not self.sparsity.is_possible:
            return None
        least = max(self._source.least_reduction(point) / FULL_VERDICT_GAIN, point.levels.tolerated)
        if reduction := self._source.problem.tolerances.gradient_reduction(point.grad_norm):
            least = forecast.last_decrease * min(reduction, 1.0) ** 2
        spent, to_come = forecast.spent + products, max(forecast.remaining(least), 3 * products)
        if found := self.sparsity.recover(local, self.metrics.metric.scale, spent, to_come):
            self._unfinished, self._forecast = 0, Forecast()
        return found

    def _count_towards_matrix(self, products: int) -> None:
        """On a quadratic in a box, loose solves on one face after another can crawl."""
        is_quadratic = abs(self._arrival.ratio - 1) < sqrt(EXACT_MODEL)
        counts = is_quadratic and not self._source.allows_secant_steps  # they are the cure there
        self._on_quadratic = (self._on_quadratic + products) * counts
        if self._on_quadratic > (MATRICES_WORTH - 1) * self.model.hessian.n:
            self.sparsity.form_whole()
