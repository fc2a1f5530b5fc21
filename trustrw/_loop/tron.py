"""The model in a box: Lin and Moré's TRON (SIAM J. Optim. 9, 1999), with our solvers on the face.

A projected search along the gradient picks the free variables. The subproblem is solved on them. A
projected search along that step may fix more, and then the solve repeats. Each search can move any
number of variables onto their bounds.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy import count_nonzero

from .._arrays import Array, dot, padded
from .._curvature.source import Local
from .._metric.metric import Metric, Quadratic
from .._problem.box import Mask
from .._problem.problem import Problem
from ..subproblem.methods import ROTATION_SIZE
from .model import Model
from .stepper import Move

SUFFICIENT_DECREASE = 0.01
"""A projected search needs this share of the decrease that the slope predicts."""

BACKTRACK = 0.3
MOST_BACKTRACKS = 20
"""It shortens its step by BACKTRACK, at most MOST_BACKTRACKS times."""

UNSETTLED_FORCING = 0.1
"""While variables join or leave the face, its solve need only cut the residual to this share."""

MOST_FACES = 10
"""A step visits at most this many faces."""


class Path(NamedTuple):
    """A step so far, with the model's value and gradient at its end."""

    step: Array
    fun: float
    grad: Array


class BoxedModel(Model):
    def __init__(self, problem: Problem, *arguments: Any) -> None:
        super().__init__(problem, *arguments)
        grad = self.point.grad
        self._low, self._high = problem.box.limits(self.point.x)
        self._unblocked = np.minimum(self._low, grad) < 0
        self._unblocked &= np.maximum(self._high, grad) > 0
        """The variables that no bound holds against their gradient."""

    @property
    def quadratic(self) -> Quadratic:
        return self.on_face(self._unblocked, self.point.grad)

    def step(self, radius: float) -> Move:
        self.radius = radius
        start, free = Path(np.zeros(self.hessian.n), 0.0, self.point.grad), self._unblocked
        is_tiny = isinstance(self.hessian.matrix, np.ndarray) and self.hessian.n <= ROTATION_SIZE
        if is_tiny and count_nonzero(free):
            step = self._on_free(start, free)  # it costs less than a search
            if self._allows(step.x):
                return step
        path = self._cauchy_step(start, radius)
        if self.options.inexact and (path.fun or count_nonzero(free & ~self._inside(path.step))):
            self._forcing = max(self._forcing, UNSETTLED_FORCING)
        return self._over_faces(path, self._inside(path.step) if path.fun else free)

    def adopt(self, local: Local, metric: Metric, like: Array) -> None:
        super().adopt(local, metric, like)
        vars(self).pop("_descent", None)

    def _over_faces(self, path: Path, free: Mask) -> Move:
        """Continue `path` on one face after another, until a solve's step stays in the box."""
        length = self.metric.length(path.step) if path.fun else 0.0
        last = Move(path.step, length, path.fun, "interior")
        for _ in range(MOST_FACES):
            if not count_nonzero(free):
                break
            last = self._on_free(path, free)
            if self._allows(end := path.step + last.x):
                length = self.metric.length(end) if path.fun else last.length
                path = Path(end, path.fun + last.fun, path.grad)
                break
            path = self._projected_search(path, last.x)
            free, was_free, length = self._inside(path.step), free, self.metric.length(path.step)
            if length >= self.radius or not count_nonzero(free != was_free):
                break
        return Move(path.step, length, path.fun, last.kind, last.multiplier, last.converged)

    def _on_free(self, path: Path, free: Mask) -> Move:
        """The best move from the end of `path` in the variables `free`, heedless of bounds."""
        step = self._solve(free, path.grad)
        move = padded(step.x, free, len(free))
        return Move(move, step.length, step.fun, step.case, step.multiplier, step.converged)

    def _allows(self, step: Array) -> bool:
        return not (count_nonzero(step < self._low) or count_nonzero(step > self._high))

    def _inside(self, step: Array) -> Mask:
        return (self._low < step) & (step < self._high)

    @cached_property
    def _descent(self) -> tuple[Array, float, float]:
        """The scaled gradient's direction of descent, with its slope and its curvature."""
        grad, scale = self.point.grad * self._unblocked, self.metric.scale
        direction = -grad if scale is None else -grad * scale * scale
        direction /= self.metric.length(direction) or 1.0
        return direction, -dot(grad, direction), dot(direction, self.hessian.dot(direction))

    def _cauchy_step(self, start: Path, radius: float) -> Path:
        """No step at all, unless the way down the gradient meets a bound."""
        direction, slope, curvature = self._descent
        move = direction * (slope / curvature if slope < radius * curvature else radius)
        return start if self._allows(move) else self._projected_search(start, move)

    def _projected_search(self, path: Path, move: Array) -> Path:
        """Shorten `move` until its projection lowers the model enough."""
        for _ in range(MOST_BACKTRACKS):
            end = np.minimum(np.maximum(path.step + move, self._low), self._high)
            change = end - path.step
            product, slope = self.hessian.dot(change), dot(path.grad, change)
            fun = slope + 0.5 * dot(change, product)
            if fun < SUFFICIENT_DECREASE * min(slope, 0.0):
                return Path(end, path.fun + fun, path.grad + product)
            move = BACKTRACK * move
        return path
