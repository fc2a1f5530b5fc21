"""The learned metric M as a model, with H = M⁻¹.

The step within the region, in M's norm, is −min(1, radius/√(g·Mg)) Mg, and costs no product.
"""

from math import sqrt

import numpy as np

from .._arrays import Array, dot
from .._curvature.source import Local
from .._metric.learned import Learned
from .._problem.box import Box, Space
from .._problem.point import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import Workspace
from .settings import Options
from .stepper import SECANT, Move
from .tron import BACKTRACK, MOST_BACKTRACKS, BoxedModel


def secant_pair(old: Point, new: Point, projected: bool) -> tuple[Array, Array]:
    """The step and its change in the gradient, which may be `projected` on the variables moved."""
    step, change = new.x - old.x, new.grad - old.grad
    return step, change * (step != 0) if projected else change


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
            return Move(x, share * full, fun, "secant", 1 / share - 1, True, SECANT)
        if self._boxed is None:  # its own workspace keeps these products out of the counts
            hessian = Hessian(self.metric.hessian_times, Workspace(len(x)), "the secant model")
            local = Local(self.point, hessian, self.problem.objective.precision)
            parts = self.problem, self.options, local, self.metric
            self._boxed = BoxedModel(*parts, 0.01, 0)
        move = self._boxed.step(min(radius, 10 * full))
        move.kind, move.rules = "secant", SECANT
        return move


class ProjectedModel:
    """The same for many variables in a box, where a search over faces would cost too much.

    M has learned only from variables that were free, so its step on those is projected, as in
    Benson and Moré's BLMVM (report ANL/MCS-P909-0901, 2001).
    """

    def __init__(self, box: Space, point: Point, metric: Learned) -> None:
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
        return Move(
            x, share * full, (0.5 * share - 1) * slope, "secant", 1 / share - 1, True, SECANT
        )
