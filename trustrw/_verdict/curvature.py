"""What the Hessian says about a point, in the verdict's own scale: Newton's step, and the lines on
which f must still be tried. A small one is diagonalised, and a large one is known by its solves."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, dot, norm
from .._metric.metric import Metric, Quadratic
from ..subproblem.hessian import Hessian
from ..subproblem.step import Accuracy

FLAT = 50
"""An eigenvalue within this many errors of the Hessian is flat."""

STRICT = 1e-12
"""Curvature below −STRICT·|H| is followed."""

HIDDEN = 1e-6
"""A large solve leaves a squared residual of this share of f's resolution. What it can hide along
an eigenvalue λ is then HIDDEN/λ resolutions."""

ATTAINABLE, SLACK = 1e-8, 0.1
"""It is never asked for a smaller relative residual than this, nor for a closer radius."""

UNMOORED = 1e6
"""A large problem's variable is soft if its whole travel is worth under this many resolutions."""

NEARBY = 1e-3
"""If a large solve meets a flat direction, Newton's step is sought this much nearer."""


class Line(NamedTuple):
    """A direction in the scaled variables, of unit length, and the curvature along it."""

    direction: Array
    curvature: float


class Curvature(ABC):
    """`hessian` is equilibrated, and `grad` is in the same scale, as are all results."""

    def __init__(self, hessian: Hessian, grad: Array, precision: float, resolution: float) -> None:
        assert hessian.scale is not None
        self.hessian, self.scale, self.grad = hessian, hessian.scale, grad
        self.flat, self.resolution = FLAT * precision, resolution

    @abstractmethod
    def newton_step(self) -> Array:
        """The step to the model's minimum, without its flat directions."""

    @abstractmethod
    def flat_slope(self) -> Array:
        """The way down along the flat directions."""

    @abstractmethod
    def negative_lines(self, other: Quadratic | None) -> list[Line] | None:
        """Directions of negative curvature, or None if the check could not decide.

        `other` is a solver in a metric as good as ours, which may be further along.
        """

    @abstractmethod
    def is_convex(self, tolerance: float) -> bool | None:
        """Whether H ⪰ −tolerance·|H|·I. It follows `negative_lines`, and reuses its work."""

    @abstractmethod
    def soft_lines(self, travel: Array) -> list[Line]:
        """The directions along which the Hessian is most likely to mislead, softest first."""

    @abstractmethod
    def firm_line(self) -> Line:
        """A random direction among those that are not flat."""


class Spectrum(Curvature):
    def __init__(self, hessian: Hessian, grad: Array, precision: float, resolution: float) -> None:
        super().__init__(hessian, grad, precision, resolution)
        self.values, self.vectors = np.linalg.eigh(hessian.dense())
        self._size = float(abs(self.values).max())
        self._firm = abs(self.values) > self.flat * self._size
        self._slopes = grad @ self.vectors

    def newton_step(self) -> Array:
        firm = self._firm
        return self.vectors[:, firm] @ (-self._slopes[firm] / abs(self.values[firm]))

    def flat_slope(self) -> Array:
        return self.vectors[:, ~self._firm] @ -self._slopes[~self._firm]

    def negative_lines(self, other: Quadratic | None) -> list[Line]:
        return self._lines(self.values < -max(STRICT, self.flat) * self._size)

    def is_convex(self, tolerance: float) -> bool:
        return bool(self.values[0] >= -tolerance * self._size)

    def soft_lines(self, travel: Array) -> list[Line]:
        return self._lines(self.values >= -max(STRICT, self.flat) * self._size)

    def firm_line(self) -> Line:
        firm = self._firm & (self.values > 0)
        weights = self.hessian.workspace.gaussian[firm] / np.sqrt(self.values[firm])
        weights /= np.linalg.norm(weights) or 1.0
        return Line(self.vectors[:, firm] @ weights, float(weights**2 @ self.values[firm]))

    def _lines(self, chosen: Any) -> list[Line]:
        values = np.where(self._firm, self.values, 0.0)[chosen].tolist()
        return list(map(Line, self.vectors.T[chosen], values))


class Krylov(Curvature):
    @cached_property
    def _solver(self) -> Quadratic:
        return Metric(self.scale).pose(self.hessian, self.grad / self.scale, "auto")

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """Newton's step, and a longer one if flat directions took that to the boundary.

        Within `radius`, a flat direction's curvature amounts to a few of f's resolutions.
        """
        none, residual = np.zeros(self.hessian.n), sqrt(HIDDEN * self.resolution)
        if norm(self.grad) <= residual:
            return -self.grad, none
        radius = sqrt(10 * self.resolution / self.flat) or 1.0
        accuracy = Accuracy(max(residual, ATTAINABLE * norm(self.grad)), False, SLACK, self.flat)
        far = self._solver.solve(radius, accuracy)
        if far.case == "interior":
            return far.x / self.scale, none
        near = self._solver.solve(NEARBY * radius, accuracy)
        return near.x / self.scale, far.x / self.scale

    def newton_step(self) -> Array:
        return self._steps[0]

    def flat_slope(self) -> Array:
        return self._steps[1]

    def negative_lines(self, other: Quadratic | None) -> list[Line] | None:
        quadratic = self._checker = other or self._solver
        convex = quadratic.is_convex(max(STRICT, self.flat))
        if convex is not False:
            return [] if convex else None
        line = self._line(quadratic.negative_direction() / self.scale)
        return [line] if line.curvature < 0 else None  # noisy products can contradict themselves

    def is_convex(self, tolerance: float) -> bool | None:
        return self._checker.is_convex(tolerance)

    def soft_lines(self, travel: Array) -> list[Line]:
        """Newton's step, and the travel of the variables that are too soft to hold their place."""
        soft = np.where(abs(travel) < sqrt(UNMOORED * self.resolution), travel, 0.0)
        return [self._line(v) for v in (soft, self.newton_step()) if v.any()]

    def firm_line(self) -> Line:
        return self._line(self.hessian.workspace.gaussian)

    def _line(self, v: Array) -> Line:
        v = v / norm(v)
        return Line(v, dot(v, self.hessian.dot(v)))
