"""Steps that cost no product, and the counts that say when curvature is worth buying instead.

The learned metric M is a model too: take H = M⁻¹. The step within the region, in M's norm, is then
−min(1, radius/√(g·Mg)) Mg. Morales and Nocedal (Comput. Optim. Appl. 21, 2002) interlace such steps
with Newton's in a like way.
"""

from math import inf, sqrt

import numpy as np

from .._arrays import Array, dot
from .._curvature.source import Curvature, Local
from .._metric.learned import Learned
from .._problem.box import Box
from .._problem.objective import Point
from .._problem.problem import Problem
from .._sizes import DENSE
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import Workspace
from .move import Move
from .settings import Options
from .tron import BACKTRACK, MOST_BACKTRACKS, BoxedModel

FIRST_STEPS, FIRST_HESSIANS, LONGEST_SPELL = 20, 3, 100
"""The first spell of secant steps may last FIRST_STEPS, and then cost as much as FIRST_HESSIANS
matrices. Each later one may cost as much as one. None goes on for over LONGEST_SPELL more steps."""

BETWEEN_SOLVES = 10
"""Where curvature is bought as products, a later spell costs as much as a short solve."""

WINDOW, LEAST_SPEEDUP = 8, 2
"""In a large problem, a spell also ends once WINDOW steps fail to cut the promised decrease by the
factor LEAST_SPEEDUP. Conjugate gradients do better on so ill-conditioned a problem."""

MOST_REJECTIONS = 3
"""So many rejections in a row end the first spell, and one fewer ends a later one."""

HANDOVER, HANDOVER_VALUES = 1e-11, 1e-9
"""From a promise of this share of f, with a gradient and without, one Newton step is the last."""


class SecantModel:
    """The model with H = M⁻¹. It goes to the bounds layer only if its step leaves the box."""

    def __init__(self, problem: Problem, options: Options, point: Point, metric: Learned) -> None:
        self.problem, self.options, self.point, self.metric = problem, options, point, metric
        self._direction: Array = metric.precondition(point.grad)
        self._length = sqrt(max(dot(point.grad, self._direction), 0.0))
        self._boxed: BoxedModel | None = None

    def step(self, radius: float) -> Move:
        box, full = self.problem.box, self._length
        share = radius / full if radius < full else 1.0
        x = self._direction * -share
        if not (full and isinstance(box, Box)) or box.holds(self.point.x + x):
            fun = share * (0.5 * share - 1) * full * full
            return Move(x, share * full, fun, "secant", 1 / share - 1)
        if self._boxed is None:  # its own workspace keeps these products out of the counts
            hessian = Hessian(self.metric.hessian_times, Workspace(len(x)), "the secant model")
            local = Local(self.point, hessian, self.problem.objective.precision)
            parts = self.problem, self.options, local, self.metric
            self._boxed = BoxedModel(box, *parts, 0.01, 0)
        move = self._boxed.step(min(radius, 10 * full))
        move.kind = "secant"
        return move


class ProjectedModel:
    """The same for many variables in a box, where a search over faces would cost too much.

    M has learned only from variables that were free, so its step on those is projected, as in
    Benson and Moré's BLMVM (report ANL/MCS-P909-0901, 2001).
    """

    def __init__(self, box: Box, point: Point, metric: Learned) -> None:
        self._low, self._high = box.limits(point.x)
        free = (np.minimum(self._low, point.grad) < 0) & (np.maximum(self._high, point.grad) > 0)
        self._grad = point.grad * free
        self._direction = metric.precondition(self._grad) * free
        self._length = sqrt(max(dot(self._grad, self._direction), 0.0))

    def step(self, radius: float) -> Move:
        full = self._length
        share = radius / full if radius < full else 1.0
        for _ in range(MOST_BACKTRACKS):
            x = np.minimum(np.maximum(self._direction * -share, self._low), self._high)
            if (slope := -dot(self._grad, x)) > 0:
                break
            share *= BACKTRACK
        return Move(x, share * full, (0.5 * share - 1) * slope, "secant", 1 / share - 1)


class Spell:
    """A run of secant steps. It ends when they fail, cost too much, or have done their part."""

    def __init__(self, source: Curvature, is_first: bool) -> None:
        self.problem, self.is_first, self._before_matrix = (
            source.problem,
            is_first,
            source.gives_matrix,
        )
        self._failures, cost = 0.0, source.cost
        self._promises: list[float] = []
        if is_first:
            self._steps = FIRST_STEPS + min(FIRST_HESSIANS * cost, LONGEST_SPELL)
        else:
            self._steps = 2 + min(cost, LONGEST_SPELL) if source.gives_matrix else BETWEEN_SOLVES

    @property
    def is_over(self) -> bool:
        return self._steps <= 0 or self._failures >= (
            MOST_REJECTIONS if self.is_first else MOST_REJECTIONS - 1
        )

    def is_worthwhile(self, move: Move, f: float) -> bool:
        """Where no matrix will be formed, a good first spell finds the last digits too."""
        problem, noise = self.problem, self.problem.noise
        if self.is_first and not self._before_matrix:
            return move.fun < 0
        share = HANDOVER if problem.objective.has_gradient else HANDOVER_VALUES
        return -move.fun > max(share * noise.unit(f), 10 * noise.resolution(f))

    def record(self, ratio: float, accepted: bool, promise: float) -> None:
        """A step out of f's domain is little fault of the model's."""
        self._steps -= 1
        self._promises.append(promise)
        if len(self.problem.x0) > DENSE and len(self._promises) >= 2 * WINDOW:
            latest, before = self._promises[-WINDOW:], self._promises[-2 * WINDOW : -WINDOW]
            self._steps *= LEAST_SPEEDUP * sum(latest) <= sum(before)
        self._failures = 0 if accepted else self._failures + (1 if ratio > -inf else 0.25)

    def end(self) -> None:
        self._steps = 0
