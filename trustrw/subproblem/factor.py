"""Cholesky factorisations by LAPACK, dense and banded, each with an estimate of its cost.

Costs are operation counts, weighted to be about nanoseconds on a current core. Only their ratios
matter, and the clock is never read, so that identical calls take identical routes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf, dtbtrs

from .._arrays import EPS, Array, Indices
from .ordering import dense_rows, narrowest, positions
from .pattern import Pattern

Inverse = Callable[[Array], Array]

LEAST_PIVOT = 20 * EPS
"""A pivot below this share of the entry that it came from is rounding error."""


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


def _dense_inverse(matrix: Array, diagonal: Array) -> Inverse | None:
    """It overwrites `matrix`, whose pivots are judged against `diagonal`."""
    factor, info = dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if info or not is_nonsingular(factor.diagonal() ** 2, diagonal):
        return None
    return lambda v: dtrsv(factor, dtrsv(factor, v, lower=1), lower=1, trans=1)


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
        return _dense_inverse(shifted if shifted.flags.f_contiguous else shifted.T, diagonal)


class BandCholesky:
    """The dense rows come last, as a border, and are eliminated through their Schur complement."""

    def __init__(self, pattern: Pattern) -> None:
        n, self._pattern = pattern.n, pattern
        self.border = dense_rows(pattern.row_counts)
        self.core = np.delete(np.arange(n), self.border)
        self.order, self._position, self.width = self._arranged(self.core)
        """`width` counts the diagonals of the lower band."""
        if self.width > pattern.size / n + 1:
            others = self._arranged(self.core[narrowest(self.core_graph())])
            if others[2] < self.width:
                self.order, self._position, self.width = others
        self._is_in_order = bool((self.order[1:] > self.order[:-1]).all())

        width, border = self.width, len(self.border)
        self.solve_cost = n * (25.0 + width + border)
        self.cost = n * (30 + 6 * width + (width**2 + border**2) / 40) + 5 * pattern.size
        self.cost += 0.5 * border * self.solve_cost
        self.size = 8.0 * n * (width + 2 * border)

    def core_graph(self) -> Any:
        graph = self._pattern.graph()
        return graph[self.core][:, self.core] if len(self.border) else graph

    def _arranged(self, core: Indices) -> tuple[Indices, Indices, int]:
        position = positions(order := np.append(core, self.border))
        rows, columns = (position.take(each) for each in self._pattern.coordinates)
        return order, position, int((rows - columns).max(initial=0, where=rows < len(core))) + 1

    @cached_property
    def _slots(self) -> tuple[Indices, Indices]:
        """The entries of the lower triangle, and their places: in LAPACK's band storage, or after
        it in the border's rows."""
        rows, columns = (self._position.take(each) for each in self._pattern.coordinates)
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

        def solve(v: Array) -> Array:
            return dpbtrs(factor, v, lower=1)[0]

        inverse = solve if core == n else _bordered(factor, storage[end:], shifts[core:])
        if inverse is None or self._is_in_order:
            return inverse
        return in_original_order(inverse, self.order, self._position)


def _bordered(factor: Array, border: Array, shifts: Array) -> Inverse | None:
    """The inverse of [[LLᵀ, Bᵀ], [B, C + diag(shifts)]], given L as a band, and the rows [B, C]."""
    core, rows = factor.shape[1], border.reshape(len(shifts), -1)
    solved = dtbtrs(factor, rows[:, :core].T, uplo="L")[0]
    corner = rows[:, core:] + np.diag(shifts)
    if (last := _dense_inverse(corner - solved.T @ solved, corner.diagonal())) is None:
        return None

    def solve(v: Array) -> Array:
        head = dtbtrs(factor, v[:core], uplo="L")[0]
        tail = last(v[core:] - head @ solved)
        return np.append(dtbtrs(factor, head - solved @ tail, uplo="L", trans="T")[0], tail)

    return solve


def in_original_order(inverse: Inverse, order: Indices, position: Indices) -> Inverse:
    return lambda v: inverse(v.take(order)).take(position)
