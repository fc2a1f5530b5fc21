"""Steps from true curvature, which is bought once at each point, in its cheapest form."""

from itertools import chain

import numpy as np

from .._arrays import Indices
from .._curvature.algebra import Algebra
from .._curvature.source import Curvature, Local
from .._problem.box import Box
from .._problem.point import Point
from ..subproblem.hessian import Hessian
from .metric_source import MetricSource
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
    """It is also the `Pace` of its model's solves."""

    local: Local
    model: Model

    def __init__(self, options: Options, metrics: MetricSource, algebra: Algebra) -> None:
        self.options, self.metrics, self.algebra = options, metrics, algebra
        self.is_ready = self.has_bought = False
        """Whether the model is the current point's, and whether its Hessian was paid for there."""
        self._unfinished = 0.0  # the products of the latest solves that were cut short

    def prepare(self, source: Curvature, point: Point, arrival: Arrival) -> tuple[Point, bool]:
        if self.is_ready:
            return point, False
        self._source, self._arrival = source, arrival
        if not (local := source.gives_matrix and source.reusable(point)):
            metric = self.metrics.metric
            local = self.algebra.best_form(source.at(point, metric), metric.scale)
            self.has_bought = True
        self._is_paced = not isinstance(local.hessian.matrix, np.ndarray) and self.pauses(
            local.hessian
        )
        is_rescaled = self._update_metric(local)
        forcing = forcing_term(local.point.grad_norm, arrival.largest_grad, arrival.ratio)
        kind = BoxedModel if isinstance(source.problem.box, Box) else Model
        directions = 2 * SHORT_SOLVE * self.metrics.learns
        pace, self.local = self if self._is_paced else None, local
        self.model = kind(
            source.problem, self.options, local, self.metrics.metric, forcing, directions, pace
        )
        self.is_ready = True
        return local.point, is_rescaled

    def first_radius(self) -> float:
        return self.model.first_radius()

    def step(self, radius: float) -> Move:
        ledger = self._source.problem.workspace.ledger
        self._before = ledger.products
        move = self.model.step(radius)
        self._unfinished *= not move.converged
        self.metrics.note_solve(ledger.products - self._before, self.model)
        return move

    def record(self, move: Move, ratio: float, reached: Point | None) -> None:
        model, point = self.model, self.model.point
        if self._is_paced:
            error = abs(ratio - 1)
            is_finished = move.converged and reached is not None  # or the next step goes on from it
            is_needed = is_finished and not error < ACCURATE_MODEL
            self.algebra.record(-move.fun, is_needed, is_finished, not error < MISLEADING_RATIO)
            is_indefinite = bool(move.multiplier) and model.is_indefinite()
            self.algebra.note_solve(move.x, move.multiplier * move.length**2, is_indefinite)
        if reached and (model.hessian.matrix is None or self._source.allows_secant_steps):
            pair = secant_pair(point, reached, is_projected(self._source))
            self.metrics.learn(chain(model.conjugate_directions(), [pair]))
        is_misled = not reached or abs(ratio - 1) > MISLEADING_RATIO
        if is_misled and self._source.is_reused(point) and self._is_telling(move):
            self._source.discard()
            self.is_ready = False
        self.is_ready &= not reached

    def pauses(self, hessian: Hessian) -> bool:
        return self.algebra.is_in_charge(hessian) or (
            hessian.matrix is None and self.metrics.adapts
        )

    def stretch(self, products: float) -> int:
        return int(max(SHORT_SOLVE / (2 if self.algebra.metric else 1), products // 2))

    def improves(self, model: Model, free: Indices | None, products: float) -> bool:
        local, ledger = model.local, self._source.problem.workspace.ledger
        if not self.algebra.is_in_charge(local.hessian):
            return False
        is_first_pause = products == SHORT_SOLVE and local.hessian.matrix is not None
        if not (is_first_pause and self.metrics.rescale(local)):
            better = self.algebra.improve(self._source.gradients, local, free, model.metric.scale)
            if not better:
                return False
            self._update_metric(local := better)
        last, self.local = self._arrival.move, local
        self._unfinished, self._before = 0.0, ledger.products
        model.adopt(local, self.metrics.metric, last.x if last else local.point.grad)
        return True

    def cuts_short(self, model: Model, products: float) -> bool:
        """A long solve is, if the next one will start better."""
        if not self.options.inexact or products < PERSISTENCE * self._unfinished:
            return False
        spent = max(products, self._source.problem.workspace.ledger.products - self._before)
        is_quadratic = abs(self._arrival.ratio - 1) < EXACT_MODEL
        is_cut = self.metrics.would_improve(model.local, spent, is_quadratic)
        self._unfinished += products * is_cut
        return is_cut

    def _update_metric(self, local: Local) -> bool:
        if local.stand_in:
            local = local._replace(hessian=local.stand_in)
        last = self._arrival.move
        return self.metrics.update(local, last.multiplier if last else 0.0)

    def _is_telling(self, move: Move) -> bool:
        """Whether a move was large enough to judge its Hessian by."""
        levels = self.model.point.levels
        return -move.fun > min(levels.gradient_slack, 1e-6 * abs(levels.f))
