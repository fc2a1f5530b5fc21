"""Cholesky factorisations by LAPACK, dense and banded, each with an estimate of its cost.

Costs are operation counts, weighted to be about nanoseconds on a current core. Only their ratios
matter, and the clock is never read, so that identical calls take identical routes.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, dpotrs, dtbtrs

from .._arrays import EPS, Array, Indices
from .ordering import dense_rows, narrowest, positions
from .pattern import Pattern
from .selected import inverse_diagonal

LEAST_PIVOT = 20 * EPS
"""A pivot below this share of the entry that it came from is rounding error."""


class Inverse(NamedTuple):
    """The inverse of a matrix that has been factorised as LLᵀ, in some order of its variables."""

    solve: Callable[[Array], Array]
    """It takes a vector, or several as columns."""
    log_determinant: Callable[[], float]
    """That of the matrix."""
    diagonal: Callable[[], Array]

    def in_original_order(self, order: Indices) -> "Inverse":
        position = positions(order)
        return self._replace(
            solve=lambda v: self.solve(v.take(order, 0)).take(position, 0),
            diagonal=lambda: self.diagonal().take(position),
        )


class Method(Protocol):
    """A way to factorise the matrices of one pattern."""

    cost: float
    solve_cost: float
    size: float
    """The bytes of the factor and of its copies."""

    def factorise(self, matrix: Any, scale: Array | None, shift: Array | float) -> Inverse | None:
        """The inverse of S H S + diag(shift), or None if that is not positive definite."""


def is_nonsingular(pivots: Array, diagonal: Array) -> bool:
    return np.count_nonzero(pivots > LEAST_PIVOT * diagonal) == len(pivots)


def _dense_factor(matrix: Array, diagonal: Array) -> Array | None:
    """It overwrites `matrix`, whose pivots are judged against `diagonal`. Above L is rubbish."""
    factor, info = dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    return None if info or not is_nonsingular(factor.diagonal() ** 2, diagonal) else factor


def _dense_solve(factor: Array, v: Array) -> Array:
    if v.ndim > 1:
        return dpotrs(factor, v, lower=1)[0]
    return dtrsv(factor, dtrsv(factor, v, lower=1), lower=1, trans=1)


def _log_product(roots: Array) -> float:
    return 2 * float(np.log(roots).sum())


class DenseCholesky:
    def __init__(self, n: int) -> None:
        self.cost, self.solve_cost, self.size = n**3 / 100 + 4 * n**2, 0.5 * n**2, 8.0 * n**2

    def factorise(self, matrix: Any, scale: Array | None, shift: Array | float) -> Inverse | None:
        shifted = matrix.copy("K") if isinstance(matrix, np.ndarray) else matrix.toarray()
        if scale is not None:
            shifted *= scale
            shifted *= scale[:, None]
        diagonal = shifted.diagonal() + shift
        np.fill_diagonal(shifted, diagonal)
        factor = _dense_factor(shifted if shifted.flags.f_contiguous else shifted.T, diagonal)
        if factor is None:
            return None
        return Inverse(
            partial(_dense_solve, factor),
            partial(_log_product, factor.diagonal()),
            partial(inverse_diagonal, factor),
        )


class BandCholesky:
    """The dense rows come last, as a border, and are eliminated through their Schur complement."""

    def __init__(self, pattern: Pattern) -> None:
        n, self._pattern = pattern.n, pattern
        self.border = dense_rows(pattern.row_counts)
        self.core = np.delete(np.arange(n), self.border)
        self.order, self.width = self._arranged(self.core)
        """`width` counts the diagonals of the lower band."""
        if self.width > pattern.size / n + 1:
            order, width = self._arranged(self.core[narrowest(self.core_graph())])
            if width < self.width:
                self.order, self.width = order, width
        self._is_in_order = bool((self.order[1:] > self.order[:-1]).all())

        width, border = self.width, len(self.border)
        self.solve_cost = n * (25.0 + width + border)
        self.cost = n * (30 + 6 * width + (width**2 + border**2) / 40) + 5 * pattern.size
        self.cost += 0.5 * border * self.solve_cost
        self.size = 8.0 * n * (width + 2 * border)

    def core_graph(self) -> Any:
        graph = self._pattern.graph()
        return graph[self.core][:, self.core] if len(self.border) else graph

    def _arranged(self, core: Indices) -> tuple[Indices, int]:
        position = positions(order := np.append(core, self.border))
        rows, columns = (position.take(each) for each in self._pattern.coordinates)
        return order, int((rows - columns).max(initial=0, where=rows < len(core))) + 1

    @cached_property
    def _slots(self) -> tuple[Indices, Indices]:
        """The entries of the lower triangle, and their places: in LAPACK's band storage, or after
        it in the border's rows."""
        position = positions(self.order)
        rows, columns = (position.take(each) for each in self._pattern.coordinates)
        entries = np.flatnonzero(rows >= columns)
        rows, columns, core = rows.take(entries), columns.take(entries), len(self.core)
        slots = columns * self.width + rows - columns
        if len(self.border):
            beyond = core * self.width + (rows - core) * self._pattern.n + columns
            slots = np.where(rows < core, slots, beyond)
        return entries, slots

    def factorise(self, matrix: Any, scale: Array | None, shift: Array | float) -> Inverse | None:
        n, core, (entries, slots) = self._pattern.n, len(self.core), self._slots
        values, end = self._pattern.scaled(matrix.data, scale).take(entries), core * self.width
        storage = np.bincount(slots, values, end + (n - core) * n).astype(float, copy=False)
        band = storage[:end].reshape(core, self.width).T
        shifts = np.broadcast_to(shift, n)[self.order]
        band[0] = diagonal = band[0] + shifts[:core]
        factor, info = dpbtrf(band, lower=1, overwrite_ab=1)
        if info or not is_nonsingular(factor[0] ** 2, diagonal):
            return None
        inverse = _bordered(factor, storage[end:].reshape(n - core, n), shifts[core:])
        if inverse is None or self._is_in_order:
            return inverse
        return inverse.in_original_order(self.order)


def _bordered(band: Array, rows: Array, shifts: Array) -> Inverse | None:
    """The inverse of [[LLᵀ, Bᵀ], [B, C + diag(shifts)]], given L as a band, and the rows [B, C]."""
    core, solved, last = band.shape[1], rows.T[: band.shape[1]], np.empty((0, 0))
    if len(rows):
        solved, corner = dtbtrs(band, solved, uplo="L")[0], rows[:, core:] + np.diag(shifts)
        if (found := _dense_factor(corner - solved.T @ solved, corner.diagonal())) is None:
            return None
        last = found

    def solve(v: Array) -> Array:
        if not len(last):
            return dpbtrs(band, v, lower=1)[0]
        head = dtbtrs(band, v[:core], uplo="L")[0]
        tail = _dense_solve(last, v[core:] - solved.T @ head)
        return np.concatenate([dtbtrs(band, head - solved @ tail, uplo="L", trans="T")[0], tail])

    def diagonal() -> Array:
        head = sparse.dia_array((band, -np.arange(len(band))), (core, core)).tocsc()
        if not len(last):
            return inverse_diagonal(head)
        below = [sparse.csc_array(solved.T), sparse.csc_array(np.tril(last))]
        above = [head, sparse.csc_array((core, len(last)))]
        return inverse_diagonal(sparse.block_array([above, below], format="csc"))

    return Inverse(solve, lambda: _log_product(np.append(band[0], last.diagonal())), diagonal)
