"""A Hessian that has been inverted as far as it can be, and the way to that for a small one."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, eigh, padded
from .final import FittedProblem

SINGULAR = 100
"""With a unit diagonal, an eigenvalue within this many errors of the matrix counts as zero."""

SOFT = 1e-3
"""One below this may be owed to x's last error."""

INVOLVED = 1e-4
"""A variable is undetermined if its part in the flat directions is larger than this."""


class Inverted(ABC):
    """Its arrays have a row for each variable, with zeros for those that are not free."""

    flat: list[int]
    """The variables that the Hessian leaves undetermined."""
    is_definite: bool
    """Whether it is positive in all but the flat directions."""
    scale: Array
    null_space: Array
    """Orthonormal columns, in the variables x/scale."""

    @abstractmethod
    def solve(self, columns: Array) -> Array:
        """Their product with a generalised inverse."""

    @cached_property
    @abstractmethod
    def variances(self) -> Array:
        """Its diagonal, with infinity for the flat variables."""

    @abstractmethod
    def log_determinant(self) -> float:
        """That of the Hessian, if it is regular and definite."""

    def variances_of(self, jacobian: Array) -> Array:
        """A row with no part in the null space has one variance in any generalised inverse."""
        scaled = jacobian * self.scale
        parts, sizes = (np.linalg.norm(each, axis=1) for each in (scaled @ self.null_space, scaled))
        variances = np.einsum("ij,ji->i", jacobian, self.solve(jacobian.T))
        return np.where(parts > INVOLVED * sizes, np.inf, variances)


class BySpectrum(Inverted):
    """On the variables `free`. The `problem` says which small eigenvalues are errors. Without it,
    the softest directions are flat until they cover `known_flat`. At a minimum, a negative
    eigenvalue is an error too."""

    def __init__(
        self, matrix: Any, free: Any, precision: float, problem: FittedProblem | None,
        known_flat: list[int], is_minimum: bool,
    ) -> None:  # fmt: skip
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        if problem:
            is_real = ~problem.noisy_rows(matrix)
            matrix = matrix * is_real * is_real[:, None]
        n, block = len(matrix), matrix[np.ix_(free, free)]
        scale = 1 / np.sqrt(np.where(block.diagonal() != 0, abs(block.diagonal()), 1.0))
        values, vectors = eigh(block * scale * scale[:, None])
        columns = padded(vectors * scale[:, None], free, n)
        least = SINGULAR * precision * max(abs(values).max(), 1.0)
        is_flat = (values if is_minimum else abs(values)) <= least
        rows = vectors[np.isin(free, known_flat)]
        for k in np.argsort(abs(values)):
            if (np.linalg.norm(rows[:, is_flat], axis=1) > INVOLVED).all():
                break
            is_flat[k] = True
        self._columns, self._values = columns[:, ~is_flat], values[~is_flat]
        if problem and (soft := ~is_flat & (values < SOFT)).any():
            step = -self.solve(problem.point.grad[:, None])[:, 0]
            is_flat[soft] = ~problem.is_steady(step, columns[:, soft], values[soft])
            self._columns, self._values = columns[:, ~is_flat], values[~is_flat]
        self.scale, self.null_space = padded(scale, free, n), padded(vectors[:, is_flat], free, n)
        self.flat = np.flatnonzero(np.linalg.norm(self.null_space, axis=1) > INVOLVED).tolist()
        self.is_definite, self._log_scale = bool((self._values > 0).all()), np.log(scale).sum()

    def solve(self, columns: Array) -> Array:
        return self._columns / self._values @ (self._columns.T @ columns)

    @cached_property
    def variances(self) -> Array:
        variances = self._columns**2 @ (1 / self._values)
        variances[self.flat] = np.inf
        return variances

    def log_determinant(self) -> float:
        return float(np.log(self._values).sum() - 2 * self._log_scale)
