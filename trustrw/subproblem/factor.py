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
from scipy.sparse.linalg import splu

from .._arrays import EPS, Array
from .hessian import Hessian
from .pattern import Renumbered

Inverse = Callable[[Array], Array]

LEAST_PIVOT = 20 * EPS
"""A pivot below this share of the entry that it came from is rounding error."""


class Factoriser(Protocol):
    cost: float
    solve_cost: float

    def __call__(self, shift: float) -> Inverse | None:
        """The inverse of H + shift·I, or None if that is not positive definite."""


def is_nonsingular(pivots: Array, diagonal: Array) -> bool:
    return np.count_nonzero(pivots > LEAST_PIVOT * diagonal) == len(pivots)


def product_cost(hessian: Hessian) -> float:
    """The cost of one Lanczos step."""
    per_entry = 0.2 if isinstance(hessian.matrix, np.ndarray) else 1.2
    return 12_000 + 6 * hessian.n + per_entry * hessian.matrix.size


def choose_factoriser(hessian: Hessian) -> Factoriser | None:
    """The cheapest way to factorise, or None if none fits in the memory budget."""
    if isinstance(hessian.matrix, np.ndarray):
        return DenseCholesky(hessian)
    layout = hessian.workspace.pattern(hessian.matrix).renumbered
    options: list[tuple[Factoriser, float]] = [
        (BandCholesky(hessian, layout), hessian.n * layout.width)
    ]
    if layout.width > 30:
        general = SparseLDL(hessian, layout)
        options += [(DenseCholesky(hessian), hessian.n**2), (general, layout.envelope[0])]
    room = max(hessian.workspace.memory / 8, 2 * hessian.matrix.size)
    fitting = [option for option, size in options if size <= room]
    return min(fitting, key=lambda option: option.cost, default=None)


def _scaled_values(hessian: Hessian) -> Array:
    values, scale = hessian.matrix.data, hessian.scale
    if scale is None:
        return values
    rows, columns = hessian.workspace.pattern(hessian.matrix).coordinates
    return values * scale.take(rows) * scale.take(columns)


def _in_original_order(solve: Inverse, layout: Renumbered) -> Inverse:
    return lambda v: solve(v[layout.order])[layout.position]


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
    def __init__(self, hessian: Hessian, layout: Renumbered) -> None:
        self.hessian, self.layout = hessian, layout
        self.cost = hessian.n * (30 + 8 * layout.width + layout.width**2 / 15)
        self.solve_cost = hessian.n * (25.0 + layout.width)

    @cached_property
    def _band(self) -> Array:
        n, width = self.hessian.n, self.layout.width
        band = np.bincount(self.layout.band_slots, _scaled_values(self.hessian), n * width + 1)
        return band[:-1].astype(float, copy=False).reshape(n, width).T

    def __call__(self, shift: float) -> Inverse | None:
        shifted = self._band.copy("F")
        shifted[0] += shift
        factor, info = dpbtrf(shifted, lower=1, overwrite_ab=1)
        if info or not is_nonsingular(factor[0] ** 2, self._band[0] + shift):
            return None
        return _in_original_order(lambda v: dpbtrs(factor, v, lower=1)[0], self.layout)


class SparseLDL:
    """SuperLU without row pivoting, so that U's diagonal has the signs of the eigenvalues.

    Its fill is not known beforehand. The envelope of the renumbered matrix stands in for it.
    """

    def __init__(self, hessian: Hessian, layout: Renumbered) -> None:
        self.hessian, self.layout = hessian, layout
        fill, operations = layout.envelope
        self.cost = 300_000 + 600 * hessian.n + 20 * fill + 0.2 * operations
        self.solve_cost = 30 * hessian.n + 2 * fill

    @cached_property
    def _matrix(self) -> Any:
        indices = self.layout.rows.astype(np.intc), self.layout.columns.astype(np.intc)
        return sparse.csc_array((_scaled_values(self.hessian), indices), self.hessian.matrix.shape)

    def __call__(self, shift: float) -> Inverse | None:
        diagonal = self._matrix.diagonal() + shift
        if not (diagonal > 0).all():
            return None
        shifted = self._matrix + shift * sparse.eye_array(self.hessian.n, format="csc")
        try:
            lu = splu(shifted, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # SuperLU's word for an exactly singular matrix
            return None
        symmetric = np.array_equal(lu.perm_r, lu.perm_c)
        if not (symmetric and is_nonsingular(lu.U.diagonal()[lu.perm_c], diagonal)):
            return None
        return _in_original_order(lu.solve, self.layout)
