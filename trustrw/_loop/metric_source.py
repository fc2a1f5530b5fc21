"""The owner of the metric: it is the user's, or it follows the Hessian when that pays."""

from collections import deque
from collections.abc import Iterable
from math import inf, isfinite, sqrt
from typing import Any, cast

import numpy as np
from scipy import sparse

from .._arrays import EPS, Array, NonFinite, dot, largest, norm, smallest
from .._curvature.algebra import Algebra
from .._curvature.equilibration import RUIZ_ROUNDS, equilibrate, equilibrate_afresh
from .._curvature.gradients import Gradients
from .._curvature.source import Local
from .._metric.dense import LARGEST_DENSE, DenseLearned
from .._metric.factored import Factored
from .._metric.learned import Learned
from .._metric.metric import Metric, Preconditioned
from .._metric.scaling import jacobi_scale
from .._metric.seed import Seed
from .._problem.objective import guarded
from .._problem.point import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian, as_hessian
from ..subproblem.methods import ROTATION_SIZE
from ..subproblem.workspace import Workspace
from .model import Model
from .policies import next_initial_scaling
from .settings import Options

INSTRUCTIVE_SOLVE = 6
"""Only solves of more products than this would gain from a better metric."""

IMPROVE_AFTER, LEARN_AFTER = 20, 10
"""Once they have cost IMPROVE_AFTER, an operator's metric is learned, or else a new scale is found.
Learning starts sooner where products are dear, as they are unless the Hessian is sparse."""

SLOW_RUN = 25
"""After this many points it may be the region's shape that holds the steps back."""

LOPSIDED_DIAGONAL, STRAINED_CONDITION = 1e10, 1e12
"""A small Hessian is rescaled at once if its first diagonal spans LOPSIDED_DIAGONAL, or its
eigenvalues STRAINED_CONDITION, as the least of them would be lost in rounding."""

MOST_PAIRS, FEWEST_PAIRS = 100, 4
PAIR_ENTRIES, PAIRS_PER_ENTRY = 300_000, 3
"""Up to MOST_PAIRS pairs are kept, but few enough that applying M costs about as much as a product:
S holds at most PAIR_ENTRIES numbers, and PAIRS_PER_ENTRY for each entry of a sparse Hessian."""

NOISY_SOLVE = 30
"""With a factor, a solve on products by differences or in float32 stops after so many."""

FACTOR_PAIRS = 8
"""So many pairs correct a factor."""

CHEAP_COLUMN, CACHED_ENTRIES = 10, 120_000
"""With fewer entries in a column, a product is so cheap that S and Y should stay in the cache."""

FAST_DECREASE, STALE_SCALE = 0.5, 100
"""A scale holds only near where it was taken. None is taken while a step removes the first share of
f, and one is dropped once f is smaller by the second factor."""

FIRST_SECANT_LENGTH = 0.7853
"""The first secant step's length. A round one goes from 1 to 0, where formulas are often 0/0."""

SAME_SCALE = 2
"""A new scale is not worth adopting if it differs from the old by no more than this factor."""


class MetricSource:
    """Keeps a metric that the user has fixed. It is also the interface of the others."""

    adapts = learns = False

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def update(self, local: Local, multiplier: float) -> bool:
        """Choose the metric for a new point. Return whether lengths have changed their units."""
        return False

    def would_improve(self, local: Local, products: float, exact: bool) -> bool:
        """Whether a solve of so many products had better stop, and let the metric catch up."""
        return False

    def rescale(self, local: Local) -> bool:
        """A solve with a sparse matrix is running long. Return whether there is a new scale."""
        return False

    def note_solve(self, products: int, model: Model) -> None:
        """Hear what a step from `model` has cost."""

    def learn(self, pairs: Iterable[tuple[Array, Array]]) -> None:
        """Hear of the pairs (s, Hs) that the last point paid for."""

    def start_from(self, seed: Seed) -> None:
        """Take what was known before the run."""

    def reconsider(self) -> None:
        """The verdict found a descent that steps in this metric did not."""


class UserPreconditioner(MetricSource):
    """An approximate inverse Hessian, or a function of x that gives one."""

    def __init__(self, given: Any, problem: Problem) -> None:
        self._workspace = Workspace(len(problem.x0))  # so that its products are not counted as H's
        self._args = problem.objective.args
        self._function = given if callable(given) and not hasattr(given, "matvec") else None
        super().__init__(Metric() if self._function else self._checked(given))

    def update(self, local: Local, multiplier: float) -> bool:
        if self._function:
            given = guarded(self._function, "preconditioner", local.point.x.copy(), *self._args)
            self.metric = self._checked(given)
        return False

    def _checked(self, given: Any) -> Metric:
        operator = as_hessian(given, self._workspace, "preconditioner")

        def apply(v: Array) -> Array:
            image = guarded(operator.dot, "preconditioner", v)
            if not isfinite(norm(image)):
                raise NonFinite("preconditioner")
            return image

        return Preconditioned(apply, operator.n)


class Automatic(MetricSource):
    """Starts plain. An operator's metric is then learned, and a matrix is equilibrated."""

    adapts = True

    def __init__(self, gradients: Gradients, options: Options, algebra: Algebra) -> None:
        super().__init__(Metric())
        self.problem, self._gradients, self.algebra = gradients.problem, gradients, algebra
        n = len(self.problem.x0)
        # An update holds two copies of S and of Y, and may take half of the budget.
        self._capacity = int(
            min(MOST_PAIRS, PAIR_ENTRIES / n, self.problem.workspace.memory / (64 * n))
        )
        self.learns = self._capacity >= FEWEST_PAIRS and options.subproblem in ("auto", "rw")
        self._new_pairs: Iterable[tuple[Array, Array]] = ()
        self._spent = self._points = 0  # since the last rescaling
        self._started = self._strained = self._refuted = self._is_scaled = False
        self._is_guessed = False  # whether secant steps began with a scale that H had no part in
        self._f: float | None = None  # at the last point
        self._f_when_scaled = 0.0
        self._initial_scaling = 2.0
        self._patience = 1  # it doubles whenever a rescaling changes nothing

    def would_improve(self, local: Local, products: float, exact: bool) -> bool:
        if (local.stand_in or local.hessian).matrix is not None:
            return False
        if self.algebra.metric:  # noise in the products may keep the solve from ever ending
            return products >= NOISY_SOLVE and local.precision > EPS
        if isinstance(self.metric, Learned):
            return not exact or products >= self._capacity
        spent = self._spent + products
        if self.learns:
            return self._pays_to_learn(local, spent)
        return self._patience == 1 and spent >= IMPROVE_AFTER

    def rescale(self, local: Local) -> bool:
        """A matrix that may be definite shows its variables' sizes, however fast f is falling.
        From now on the scale follows it at each point."""
        old, self._is_scaled = self.metric, True
        matrix = local.hessian.matrix
        if self.algebra.metric or not self._differs(abs(matrix.diagonal()) ** -0.5):
            return False
        if (scale := jacobi_scale(matrix)) is not None:
            self._adopt(equilibrate(self._gradients, local, scale).scale, local.point)
            self._f_when_scaled = 0.0
        return self.metric is not old

    def note_solve(self, products: int, model: Model) -> None:
        self._spent += products if products > INSTRUCTIVE_SOLVE else 0
        self._strained = model.condition() > STRAINED_CONDITION

    def learn(self, pairs: Iterable[tuple[Array, Array]]) -> None:
        self._new_pairs = pairs

    def start_from(self, seed: Seed) -> None:
        self.metric = seed.metric()
        self._capacity = max(self._capacity, len(seed.steps), FEWEST_PAIRS)

    def reconsider(self) -> None:
        self._refuted = True

    def doubt_scale(self) -> None:
        """If secant steps are to begin with a guessed scale, the first Hessian will replace it."""
        self._is_guessed |= self.metric.scale is None

    def update(self, local: Local, multiplier: float) -> bool:
        point, hessian = local.point, local.hessian
        self._points += 1
        pairs, self._new_pairs = self._new_pairs, ()
        old, operator = self.metric, hessian.matrix is None
        if self.algebra.metric:
            return self._follow_factor([*pairs] if operator else [])
        if isinstance(old, Factored):  # the factor has been given up
            self.metric = Metric(old.scale)
            return self.update(local, multiplier) or True
        if self._is_scaled and sparse.issparse(hessian.matrix) and self.rescale(local):
            return True
        falls_fast = not (operator or self._refuted) and self._falls_fast(point, hessian)
        self._f = point.f
        if falls_fast:
            if isinstance(old, Learned) or abs(self._f_when_scaled) > STALE_SCALE * abs(point.f):
                self.metric, self._started = Metric(), False
        elif self._refuted or (isinstance(old, Learned) and not operator):
            self._adopt(equilibrate_afresh(self._gradients, local, is_for_steps=True).scale, point)
        elif isinstance(old, Learned) and self._is_guessed:
            self._rescale(local, None, multiplier)
            kept = [*zip(old.steps, old.changes, strict=True), *pairs]
            self.metric = Learned.starting_from(self.metric, hessian.n).updated(
                kept, self._capacity
            )
        elif isinstance(old, Learned):
            self.metric = old.updated([*deque(pairs, self._capacity)], self._capacity)
            return False
        elif operator and self.learns and self._pays_to_learn(local, self._spent):
            self._capacity = int(min(self._capacity, self._affordable_pairs(local)))
            self._rescale(local, old.scale, multiplier)
            first = Learned.starting_from(self.metric, hessian.n)
            self.metric = first.updated(list(pairs), self._capacity)
        elif self._is_due(point, hessian):
            self._rescale(local, old.scale, multiplier)
        return self.metric is not old

    def as_model(self, point: Point, matrix: Array | None, ratio: float, is_full: bool) -> Learned:
        """The metric as a model of H⁻¹. It starts again from a `matrix` that was just bought.

        A large variable may be in small units, or have an offset. With nothing known, its scale is
        midway between 1 and its size, and the first step is about as long. `ratio` is the last
        step's.
        """
        pairs, self._new_pairs, self._f = list(self._new_pairs), (), point.f
        n, metric = len(point.x), self.metric
        if self.algebra.metric and matrix is None:
            self._follow_factor(pairs)
            return cast(Learned, self.metric)
        if matrix is not None:
            metric = Learned.from_matrix(matrix)
        elif not isinstance(metric, Learned):
            scale = np.sqrt(np.maximum(abs(point.x), 1.0)) if metric.scale is None else metric.scale
            slope = norm(point.grad * scale) / FIRST_SECANT_LENGTH
            metric = Learned.starting_from(Metric(scale / sqrt(slope or 1)), n)
        capacity = max(self._capacity, FEWEST_PAIRS) + n * is_full
        if n <= LARGEST_DENSE and type(metric) is Learned and len(metric.steps) < capacity:
            metric = DenseLearned.of(metric)
        self._initial_scaling = next_initial_scaling(self._initial_scaling, ratio)
        self.metric = metric.updated(pairs, capacity, self._initial_scaling)
        return self.metric

    def _follow_factor(self, pairs: list[tuple[Array, Array]]) -> bool:
        """Take the latest factor, or correct it by these pairs. Say if it is a new one."""
        old, latest = self.metric, self.algebra.metric
        assert latest
        if isinstance(old, Factored) and old.factor is latest.factor:
            self.metric = old.updated(pairs, FACTOR_PAIRS)
            return False
        self.metric = latest
        return True

    def _falls_fast(self, point: Point, hessian: Hessian) -> bool:
        """By the last step, or at the start by what a step down the gradient would gain."""
        if self._f is not None:
            return self._f - point.f > FAST_DECREASE * abs(point.f)
        slope = norm(point.grad)
        way = point.grad / (slope or 1.0)
        curvature = max(dot(way, hessian.matrix @ way), 0.0)
        return slope > sqrt(0.5 * FAST_DECREASE * abs(point.f)) * sqrt(curvature)

    def _pays_to_learn(self, local: Local, spent: float) -> bool:
        if spent < LEARN_AFTER:
            return False
        return spent >= IMPROVE_AFTER or self._affordable_pairs(local) >= MOST_PAIRS

    def _affordable_pairs(self, local: Local) -> float:
        if (entries := self.algebra.column_entries(local)) == inf:
            return inf
        cached = CACHED_ENTRIES / local.hessian.n if entries < CHEAP_COLUMN else inf
        return max(min(PAIRS_PER_ENTRY * entries, cached), FEWEST_PAIRS)

    def _is_due(self, point: Point, hessian: Hessian) -> bool:
        patience = self._patience
        if self._spent >= IMPROVE_AFTER * patience or self._points >= SLOW_RUN * patience:
            return True
        if hessian.matrix is None or hessian.n > ROTATION_SIZE:
            return False
        if self._started:
            return self._strained and self._points >= patience
        self._started = True
        sizes = abs(hessian.matrix.diagonal()).tolist()
        least = min(filter(None, sizes), default=inf)
        return max(*sizes, point.levels.unit) > LOPSIDED_DIAGONAL * least

    def _rescale(self, local: Local, guess: Array | None, multiplier: float) -> None:
        rounds = 1 if local.hessian.matrix is None else RUIZ_ROUNDS  # an operator's cost products
        found = equilibrate(self._gradients, local, guess, multiplier, rounds)
        self._adopt(found.scale, local.point)

    def _differs(self, scale: Array) -> bool:
        if isinstance(old := self.metric, Learned):
            return True
        change = scale if old.scale is None else scale / old.scale
        return largest(change) > SAME_SCALE * smallest(change)

    def _adopt(self, scale: Array, point: Point) -> None:
        changed, self._f_when_scaled = self._differs(scale), point.f
        self._spent, self._points, self._refuted, self._is_guessed = 0, 0, False, False
        self._patience = 1 if changed else 2 * self._patience
        if changed:
            self.metric = Metric(scale / largest(scale))


def choose_metric(gradients: Gradients, options: Options, algebra: Algebra) -> MetricSource:
    if options.preconditioner is not None:
        return UserPreconditioner(options.preconditioner, gradients.problem)
    if isinstance(options.x_scale, str):
        return Automatic(gradients, options, algebra)
    return MetricSource(Metric(options.x_scale))
