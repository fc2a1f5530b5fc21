"""The shapes of Hessian that the built-in problems share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.linalg import LinearOperator

from .base import SMALL, Array, Assembler, Matrix, Problem, Triangle

LARGEST_DENSE = 1000  # beyond this n, a full Hessian with structure is handed over as an operator


class Sparse(Problem):
    """A Hessian with a fixed pattern, given by the coordinates of its lower triangle."""

    def __init__(self, x0: Array, rows: Array, columns: Array) -> None:
        super().__init__(x0)
        self._assembler = Assembler(rows, columns, self.n)

    @abstractmethod
    def entries(self, x: Array) -> Sequence[Array]:
        """The lower triangle's values, in pieces that follow the order of the coordinates."""

    def hess(self, x: Array) -> Matrix:
        return self.dense_hess(x) if self.n <= SMALL else self._assembler.sparse(self._values(x))

    def dense_hess(self, x: Array) -> Array:
        return self._assembler.dense(self._values(x))

    def triangle(self) -> Triangle:
        return Triangle(self._assembler.rows, self._assembler.columns, self._values)

    def _values(self, x: Array) -> Array:
        return np.concatenate(self.entries(x))


class Banded(Sparse):
    """Its entries are the diagonal and then each of ``bandwidth`` subdiagonals."""

    def __init__(self, x0: Array, bandwidth: int) -> None:
        rows = [np.arange(offset, x0.size) for offset in range(bandwidth + 1)]
        columns = [row - offset for offset, row in enumerate(rows)]
        super().__init__(x0, np.concatenate(rows), np.concatenate(columns))


class Arrow(Sparse):
    """Its entries are the diagonal and then the rest of row ``hub``."""

    def __init__(self, x0: Array, hub: int) -> None:
        diagonal = np.arange(x0.size)
        spokes = np.delete(diagonal, hub)
        rows, columns = np.maximum(spokes, hub), np.minimum(spokes, hub)
        super().__init__(x0, np.concatenate([diagonal, rows]), np.concatenate([diagonal, columns]))


class BandedSquares(Banded):
    """Σ rᵢ², where rᵢ is a constant plus a cubic in each variable near xᵢ.

    ``coefficients[p - 1, k, i]`` multiplies the p-th power of ``x[i + k - before]`` in rᵢ.
    Variables beyond either end count as zero.
    """

    def __init__(self, x0: Array, constants: Array, coefficients: Array, before: int) -> None:
        self._constants, self._coefficients = constants, coefficients
        self._width = coefficients.shape[1]
        self._inside = slice(before, before + x0.size)
        super().__init__(x0, self._width - 1)

    def fun(self, x: Array) -> float:
        residuals = self._residuals(self._neighbours(x))
        return float(residuals @ residuals)

    def jac(self, x: Array) -> Array:
        t = self._neighbours(x)
        return 2 * self._gather(self._residuals(t) * self._slopes(t))

    def entries(self, x: Array) -> Sequence[Array]:
        t = self._neighbours(x)
        slopes, (_, square, cube) = self._slopes(t), self._coefficients
        bands = [
            2 * self._gather(slopes[: self._width - offset] * slopes[offset:])[: self.n - offset]
            for offset in range(self._width)
        ]
        bands[0] += 2 * self._gather(self._residuals(t) * (2 * square + 6 * cube * t))
        return bands

    def _neighbours(self, x: Array) -> Array:
        padded = np.zeros(self.n + self._width - 1)
        padded[self._inside] = x
        return sliding_window_view(padded, self.n)

    def _residuals(self, t: Array) -> Array:
        linear, square, cube = self._coefficients
        return self._constants + (((cube * t + square) * t + linear) * t).sum(axis=0)

    def _slopes(self, t: Array) -> Array:
        linear, square, cube = self._coefficients
        return (3 * cube * t + 2 * square) * t + linear

    def _gather(self, terms: Array) -> Array:
        """Sum, for each variable, its terms from all residuals: the adjoint of `_neighbours`."""
        padded = np.zeros(self.n + self._width - 1)
        for k, term in enumerate(terms):
            padded[k : k + self.n] += term
        return padded[self._inside]


class DiagonalPlusLowRank(Problem):
    """A full Hessian diag(d) + UᵀCU, where U has a few rows."""

    @abstractmethod
    def factors(self, x: Array) -> tuple[Array, Array, Array]:
        """d, U and C."""

    def hess(self, x: Array) -> Matrix:
        if self.n <= LARGEST_DENSE:
            return self.dense_hess(x)
        multiply = self._multiplier(x)
        return LinearOperator((self.n, self.n), lambda v: multiply(v.ravel()), dtype=float)

    def dense_hess(self, x: Array) -> Array:
        diagonal, vectors, core = self.factors(x)
        matrix = vectors.T @ (core @ vectors)
        matrix.flat[:: self.n + 1] += diagonal
        return matrix

    def _multiplier(self, x: Array) -> Callable[[Array], Array]:
        diagonal, vectors, core = self.factors(x)
        return lambda v: diagonal * v + (core @ (vectors @ v)) @ vectors
