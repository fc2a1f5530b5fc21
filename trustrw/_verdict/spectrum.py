"""A reduced Hessian that is small enough to diagonalise, so that every eigenvector is known."""

from typing import Any

import numpy as np

from .._arrays import Array, dot, eigh
from .._problem.box import Mask
from .lines import Line
from .reduced import STRICT_TOLERANCE, ReducedHessian, has_small_curvature

UNEQUAL_PARTS = 2.4
"""Two variables of equal curvature have the eigenvectors (1, ±1), whose plain sum would leave one
out. With parts in this ratio, both variables and both eigenvectors have a share."""


class Spectrum(ReducedHessian):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        values, self._vectors = eigh(self.hessian.with_scale(self.scale).dense())
        self._lowest, self._size = values.item(0), max(-values.item(0), values.item(-1))
        self._is_nonzero = abs(values) > self.null_tolerance * self._size
        self._values = values * self._is_nonzero
        self._negative = values < -max(STRICT_TOLERANCE, self.null_tolerance) * self._size
        self._slopes = self.grad.dot(self._vectors)

    def newton_step(self) -> Array:
        curvatures = np.where(self._is_nonzero, abs(self._values), np.inf)
        return self.embed(self._vectors.dot(-self._slopes / curvatures))

    def null_space_descent(self) -> Line | None:
        slopes = self._slopes * ~self._is_nonzero
        return self.line(self._vectors.dot(-slopes), 0.0) if np.count_nonzero(slopes) else None

    def negative_lines(self) -> list[Line]:
        return self._lines(self._negative)

    def is_convex(self, tolerance: float) -> bool:
        return self._lowest >= -tolerance * self._size

    def small_curvature_lines(self) -> list[Line]:
        """One random line stands for the null space: if f is constant on it, it is on all."""
        reaches = self._sizes.dot(abs(self._vectors))
        lines = self._lines(
            has_small_curvature(self.around, self._values, reaches) & self._is_nonzero
        )
        if np.count_nonzero(self._is_nonzero) == len(self._values):
            return lines
        weights = self._random().dot(self._vectors) * ~self._is_nonzero
        return [self.line(self._vectors.dot(weights), 0.0), *lines] if weights.any() else lines

    def null_space_lines(self) -> list[Line]:
        return self._lines(~self._is_nonzero)

    def mixed_line(self) -> Line | None:
        if not np.count_nonzero(self._values > 0):
            return None
        parts = self._signs()
        parts[::2] *= UNEQUAL_PARTS
        weights = parts / np.sqrt(np.where(self._values > 0, self._values, np.inf))
        curvature = dot(weights, weights * self._values) / dot(weights, weights)
        return self.line(self._vectors.dot(weights), curvature)

    def _lines(self, chosen: Mask) -> list[Line]:
        return [self.line(self._vectors[:, k], self._values.item(k)) for k in chosen.nonzero()[0]]
