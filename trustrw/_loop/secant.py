"""Steps that cost one gradient, for as long as the counts say that they pay.

Morales and Nocedal (Comput. Optim. Appl. 21, 2002) interlace such steps with Newton's in a like
way.
"""

from math import inf

import numpy as np

from .._arrays import Array, padded
from .._curvature.source import Curvature
from .._metric.learned import Learned
from .._metric.metric import Metric
from .._problem.box import Box
from .._problem.point import Point
from .._sizes import DENSE
from .extrapolation import HIGH_RATIO, HIGH_RATIO_STEPS
from .metric_source import Automatic
from .secant_models import ProjectedModel, SecantModel, secant_pair
from .settings import Options
from .stepper import Arrival, Move

FIRST_STEPS, FIRST_HESSIANS, LONGEST_TURN = 20, 3, 100
"""The first turn of secant steps may last FIRST_STEPS, and then cost as much as FIRST_HESSIANS
matrices. Each later one may cost as much as one. None goes on for over LONGEST_TURN more steps."""

BETWEEN_SOLVES = 10
"""Where curvature is bought as products, a later turn costs as much as a short solve."""

WINDOW, LEAST_SPEEDUP = 8, 2
"""In a large problem, a turn also ends once WINDOW steps fail to cut the predicted reduction by the
factor LEAST_SPEEDUP. Conjugate gradients do better on so ill-conditioned a problem."""

FAST_CONVERGENCE = 0.1
"""A step that cuts the predicted reduction to this share would gain nothing from a new factor."""

MOST_REJECTIONS = 3
"""So many rejections in a row end the first turn, and one fewer ends a later one."""

HANDOVER, HANDOVER_VALUES = 1e-11, 1e-7
"""From a predicted reduction of this share of f's unit, with a gradient and without, one Newton
step is the last."""

SPARSE_COLUMN, CHAIN_COLUMN = 30, 4
"""A Hessian with fewer entries in a column than the first is sparse. In a box, where secant steps
also find the bounds that hold, it must have fewer than the second."""


def is_projected(source: Curvature) -> bool:
    """Whether a secant step in a box must be cheap, beside the one gradient that it costs."""
    problem = source.problem
    is_large = (
        len(problem.x0) > DENSE and problem.objective.has_gradient and not source.gives_matrix
    )
    return is_large and source.allows_secant_steps and isinstance(problem.box, Box)


class SecantStepper:
    """One turn of secant steps: the run's first, or the one that follows a Newton step."""

    def __init__(
        self, source: Curvature, options: Options, metrics: Automatic, is_first: bool
    ) -> None:
        self.source, self.options, self.metrics, self._is_first = source, options, metrics, is_first
        self._is_large, self._projects = len(source.problem.x0) > DENSE, is_projected(source)
        self.model: SecantModel | ProjectedModel | None = None
        self._matrix: Array | None = None
        self._rejections, self._high_ratios = 0.0, 0
        self._reductions: list[float] = []
        if is_first:
            self._steps = FIRST_STEPS + min(FIRST_HESSIANS * source.cost, LONGEST_TURN)
        else:
            self._steps = (
                2 + min(source.cost, LONGEST_TURN) if source.gives_matrix else BETWEEN_SOLVES
            )

    def take_over(self, matrix: Array | None) -> None:
        """After a Newton step. If its Hessian was bought as a `matrix`, M starts again from
        that."""
        self.model, self._matrix = None, matrix if self.source.gives_matrix else None

    def is_due(self, point: Point) -> bool:
        if self._steps <= 0 or self._rejections >= MOST_REJECTIONS - (not self._is_first):
            return False
        if self.metrics.algebra.metric:
            return not (self._rejections or self._projects) and (
                bool(self.model) or not self.metrics.algebra.is_stale(point)
            )
        if not self._reductions and self._costs_more_than_it_saves(point):
            self._steps = 0
        return self._steps > 0 and bool(self.model or not self.source.reusable(point))

    def prepare(self, source: Curvature, point: Point, arrival: Arrival) -> tuple[Point, bool]:
        if self.model:
            return point, False
        self._point = point
        matrix, self._matrix = self._matrix, None
        was_learned = isinstance(self.metrics.metric, Learned)
        if self._is_large and not was_learned and source.problem.objective.has_gradient:
            self.metrics.doubt_scale()  # from values, a new one would cost forty of these steps
        metric = self.metrics.as_model(point, matrix, arrival.ratio, source.gives_matrix)
        if self._projects:
            self.model = ProjectedModel(source.problem.box, point, metric)
        else:
            self.model = SecantModel(source.problem, self.options, point, metric)
        return point, not was_learned

    def first_radius(self) -> float:
        return inf

    def step(self, radius: float) -> Move | None:
        """Where no matrix will be formed, a good first turn finds the last digits too."""
        assert self.model
        move, problem, levels = self.model.step(radius), self.source.problem, self._point.levels
        if (self._is_first or self.metrics.algebra.metric) and not self.source.gives_matrix:
            return move if move.fun < 0 else None
        share = HANDOVER if problem.objective.has_gradient else HANDOVER_VALUES
        size = levels.unit if self._is_first else min(levels.unit, abs(levels.f))  # f may be tiny
        least = max(share * size, 10 * levels.resolution)
        return move if -move.fun > least else None

    def record(self, move: Move, ratio: float, reached: Point | None) -> None:
        """A step out of f's domain is little fault of the model's."""
        algebra = self.metrics.algebra
        if not self.source.gives_matrix:
            is_fast = not self._reductions or -move.fun < FAST_CONVERGENCE * self._reductions[-1]
            algebra.record_secant(-move.fun, is_fast)
        self._steps -= not algebra.metric
        self._reductions.append(-move.fun)
        if self._is_large and len(self._reductions) >= 2 * WINDOW:
            latest, before = self._reductions[-WINDOW:], self._reductions[-2 * WINDOW : -WINDOW]
            self._steps *= LEAST_SPEEDUP * sum(latest) <= sum(before)
        self._high_ratios = (self._high_ratios + 1) * (ratio > HIGH_RATIO)
        # Steps that keep falling short end the turn, for a matrix or if they are dear themselves.
        if self.source.gives_matrix or (self._is_large and not self._projects):
            self._steps *= self._high_ratios < HIGH_RATIO_STEPS
        self._rejections = 0 if reached else self._rejections + (1 if ratio > -inf else 0.25)
        if reached:
            self.metrics.learn([secant_pair(self._point, reached, self._projects)])
            self.model = None

    def _costs_more_than_it_saves(self, point: Point) -> bool:
        """With many free variables, a step's own arithmetic takes as long as several cheap
        gradients. Those with a sparse Hessian are cheap, as the steepest variable's column
        shows."""
        if not (self._is_large and self.source.problem.objective.has_gradient):
            return False
        if not self._is_first:
            return not self._projects
        column = padded(np.ones(1), [abs(point.grad).argmax()], len(point.x))
        entries = len(self.source.at(point, Metric()).hessian.dot(column).nonzero()[0])
        return entries < (CHAIN_COLUMN if self._projects else SPARSE_COLUMN)
