"""Factorisations of H + σI, dense, banded and general sparse, each with an estimate of its cost.

Costs are operation counts, weighted to be about nanoseconds on a current core. Only their ratios
matter, and the clock is never read, so that identical calls take identical routes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._arrays import EPS, Array
from .hessian import Hessian

Inverse = Callable[[Array], Array]


class Factoriser(Protocol):
    cost: float
    solve_cost: float

    def __call__(self, shift: float) -> Inverse | None:
        """The inverse of H + shift·I, or None if that is not positive definite."""


def is_nonsingular(pivots: Array, diagonal: Array) -> bool:
    """Whether every pivot is more than the rounding error of the entry that it came from."""
    return np.count_nonzero(pivots > 20 * EPS * diagonal) == len(pivots)


def product_cost(hessian: Hessian) -> float:
    """The cost of one Lanczos step."""
    per_entry = 0.2 if isinstance(hessian.matrix, np.ndarray) else 1.2
    return 12_000 + 6 * hessian.n + per_entry * hessian.matrix.size


def choose_factoriser(hessian: Hessian) -> Factoriser | None:
    """The cheapest way to factorise, or None if none fits in the memory budget."""
    if isinstance(hessian.matrix, np.ndarray):
        return DenseCholesky(hessian)
    entries, room = Entries(hessian), hessian.workspace.memory / 8
    band = BandCholesky(entries)
    options: list[tuple[Factoriser, float]] = [(band, hessian.n * (entries.bandwidth + 1))]
    if entries.bandwidth > 30:
        general = SparseLDL(entries)
        options += [(DenseCholesky(hessian), hessian.n**2), (general, general.fill)]
    fitting = [option for option, size in options if size <= max(room, 2 * hessian.matrix.size)]
    return min(fitting, key=lambda option: option.cost, default=None)


class Entries:
    """The entries of a scaled sparse Hessian, renumbered to lie near the diagonal."""

    def __init__(self, hessian: Hessian) -> None:
        matrix, workspace, self.n = hessian.matrix, hessian.workspace, hessian.n
        rows = np.repeat(np.arange(self.n), np.diff(matrix.indptr))
        columns = matrix.indices.astype(np.intp)
        self.values = matrix.data
        if hessian.scale is not None:
            self.values = self.values * hessian.scale[rows] * hessian.scale[columns]
        self.order: Any = slice(None)
        self.position: Any = slice(None)
        self.rows, self.columns = rows, columns
        self.bandwidth = int((rows - columns).max(initial=0))
        if self.bandwidth > 2 * matrix.nnz / self.n:
            if workspace.ordering is None or workspace.ordering[0] != matrix.nnz:
                order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.intp)
                workspace.ordering = matrix.nnz, order, np.argsort(order)
            _, self.order, self.position = workspace.ordering
            self.rows, self.columns = self.position[rows], self.position[columns]
            self.bandwidth = int((self.rows - self.columns).max(initial=0))

    def reordered(self, solve: Inverse) -> Inverse:
        return lambda v: solve(v[self.order])[self.position]


class DenseCholesky:
    def __init__(self, hessian: Hessian) -> None:
        n = hessian.n
        self.hessian = hessian
        self.cost = n**3 / 100 + 4 * n**2
        self.solve_cost = 0.5 * n**2

    @cached_property
    def _matrix(self) -> Array:
        matrix = self.hessian.dense()
        return matrix if matrix.flags.f_contiguous else matrix.T

    def __call__(self, shift: float) -> Inverse | None:
        shifted = self._matrix.copy("F")
        diagonal = self._matrix.diagonal() + shift
        np.fill_diagonal(shifted, diagonal)
        factor, info = dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
        if info or not is_nonsingular(factor.diagonal() ** 2, diagonal):
            return None
        return lambda v: dtrsv(factor, dtrsv(factor, v, lower=1), lower=1, trans=1)


class BandCholesky:
    def __init__(self, entries: Entries) -> None:
        width = entries.bandwidth + 1
        self.entries = entries
        self.cost = entries.n * (30 + 8 * width + width**2 / 15)
        self.solve_cost = entries.n * (25.0 + width)

    @cached_property
    def _band(self) -> Array:
        entries, width = self.entries, self.entries.bandwidth + 1
        depth = entries.rows - entries.columns
        lower = depth >= 0
        slots = (entries.columns * width + depth)[lower]
        band = np.bincount(slots, entries.values[lower], entries.n * width)
        return band.astype(float, copy=False).reshape(entries.n, width).T

    def __call__(self, shift: float) -> Inverse | None:
        shifted = self._band.copy("F")
        shifted[0] += shift
        factor, info = dpbtrf(shifted, lower=1, overwrite_ab=1)
        if info or not is_nonsingular(factor[0] ** 2, self._band[0] + shift):
            return None
        return self.entries.reordered(lambda v: dpbtrs(factor, v, lower=1)[0])


class SparseLDL:
    """SuperLU without row pivoting, so that U's diagonal has the signs of the eigenvalues.

    Its fill is not known beforehand. The envelope of the renumbered matrix stands in for it.
    """

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        heights = np.zeros(entries.n, dtype=np.intp)
        np.maximum.at(heights, entries.rows, entries.rows - entries.columns)
        starts = np.bincount(np.arange(entries.n) - heights, minlength=entries.n)
        fronts = np.cumsum(starts - 1.0)  # how many later rows reach back to each column
        self.fill = float(fronts.sum()) + entries.n
        self.cost = 300_000 + 600 * entries.n + 20 * self.fill + 0.2 * float(fronts @ fronts)
        self.solve_cost = 30 * entries.n + 2 * self.fill

    @cached_property
    def _matrix(self) -> Any:
        entries = self.entries
        indices = entries.rows.astype(np.intc), entries.columns.astype(np.intc)
        return sparse.csc_matrix((entries.values, indices), shape=(entries.n, entries.n))

    def __call__(self, shift: float) -> Inverse | None:
        diagonal = self._matrix.diagonal() + shift
        if not (diagonal > 0).all():
            return None
        shifted = self._matrix + shift * sparse.identity(self.entries.n, format="csc")
        try:
            lu = splu(shifted, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # SuperLU's word for an exactly singular matrix
            return None
        symmetric = np.array_equal(lu.perm_r, lu.perm_c)
        if not (symmetric and is_nonsingular(lu.U.diagonal()[lu.perm_c], diagonal)):
            return None
        return self.entries.reordered(lu.solve)
