"""Factorisations of any sparse pattern: by CHOLMOD if scikit-sparse is installed, else by SuperLU.

Making one counts the pattern's fill, unless that is known. Costs are in the units of `factor`.
"""

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property
from math import inf
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._arrays import EPS, Array, Indices, scaled_rows
from .factor import LEAST_PIVOT, BandCholesky, Inverse, Method, is_nonsingular
from .ordering import SYMMETRIC, minimum_degree, positions, postordered
from .pattern import Pattern, with_values
from .selected import inverse_diagonal


@cache
def cholmod() -> Any:
    """scikit-sparse's module, or None."""
    try:
        from sksparse import cholmod as module
    except ImportError:
        return None
    return module


def general_method(pattern: Pattern, band: BandCholesky) -> Method:
    return Cholmod(pattern) if cholmod() else SuperLU(pattern, band)


def least_cost(pattern: Pattern) -> float:
    """About what a factorisation costs if there is little fill."""
    return 100_000 + (0.4 if cholmod() else 1.0) * (300 * pattern.n + 150 * pattern.size)


def analysis_cost(pattern: Pattern, band: BandCholesky, room: float) -> float:
    """What products must have cost before an order is sought, which cannot be interrupted.

    It is slow on an expander: a graph with wide levels, many cycles and many long rows. The least
    of those counts is about the dense block that its factor would end in. So SuperLU's is not begun
    until that block would pay too, and never if it would not fit in the `room`.
    """
    cycles, counts = max(pattern.size - 3 * pattern.n, 0), pattern.row_counts
    tangle = band.width * min(band.width * pattern.size / pattern.n, cycles)
    if cholmod():
        return 1.5 * least_cost(pattern) + 0.02 * tangle
    block = min(band.width / 2, cycles, np.count_nonzero(counts >= counts.mean()))
    return (
        1.5 * least_cost(pattern) + 3 * tangle + 0.06 * block**3 if 24 * block**2 <= room else inf
    )


def _as_csc(matrix: Any) -> Any:
    """A symmetric CSR matrix, in the form that both libraries take, at every version."""
    indices = (each.astype(np.intc, copy=False) for each in (matrix.indices, matrix.indptr))
    return sparse.csc_matrix((matrix.data, *indices), shape=matrix.shape)


class SuperLU:
    """Without row pivoting, U's diagonal has the signs of the eigenvalues. Reading it makes SciPy
    copy both L and U."""

    def __init__(self, pattern: Pattern, band: BandCholesky) -> None:
        self._pattern, self._band = pattern, band
        if pattern.counts is None:
            pattern.counts = self._analysis[1]
        n, counts, fill = pattern.n, pattern.counts, pattern.counts.sum()
        self.cost = 300_000 + 300 * n + 50 * fill + 0.17 * (counts @ counts)
        self.solve_cost, self.size = 30 * n + 3 * fill, 48 * fill

    @cached_property
    def _analysis(self) -> tuple[Indices, Array]:
        band = self._band
        order = np.append(band.core[minimum_degree(band.core_graph())], band.border)
        return postordered(self._pattern.graph(), order)

    @cached_property
    def _renumbered(self) -> Any:
        """The matrix in our order, with each entry's place in the pattern for its value."""
        places, order = self._pattern.matrix(np.arange(self._pattern.size)), self._analysis[0]
        return places[order][:, order].sorted_indices()

    def factorise(self, matrix: Any, scale: Array | None, shift: Array | float) -> Inverse | None:
        n, places, order = self._pattern.n, self._renumbered, self._analysis[0]
        values = self._pattern.scaled(matrix.data, scale).take(places.data)
        shifts = np.full(n, shift)[order]
        shifted = with_values(places, values) + sparse.diags_array(shifts, format="csr")
        if not ((diagonal := shifted.diagonal()) > 0).all():
            return None
        try:
            lu = splu(_as_csc(shifted), "NATURAL", relax=1, panel_size=4, **SYMMETRIC)
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise MemoryError(str(error)) from error
        symmetric = np.array_equal(lu.perm_r, lu.perm_c)
        if not (symmetric and is_nonsingular((pivots := lu.U.diagonal())[lu.perm_c], diagonal)):
            return None
        inverse = Inverse(
            lu.solve,
            lambda: float(np.log(pivots).sum()),
            lambda: inverse_diagonal(_with_pivots(lu.L, pivots))[lu.perm_c],
        )
        return inverse.in_original_order(order)


def _with_pivots(unit: Any, pivots: Array) -> Any:
    """L√D, for the L of LDLᵀ."""
    return with_values(unit, unit.data * np.repeat(np.sqrt(pivots), np.diff(unit.indptr)))


class Cholmod:
    """scikit-sparse changed its interface at 0.5. Before that, it may give an indefinite LDLᵀ."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._is_old = pattern, not hasattr(cholmod(), "CholeskyFactor")
        if pattern.counts is None and self._is_old:
            pattern.counts = postordered(pattern.graph(), self._symbolic.P().astype(np.intp))[1]
        elif pattern.counts is None:
            pattern.counts = np.array(self._symbolic.colcount, dtype=float)
        n, counts, fill = pattern.n, pattern.counts, pattern.counts.sum()
        self.cost = 300_000 + 200 * n + 30 * pattern.size + 15 * fill + 0.04 * (counts @ counts)
        self.solve_cost, self.size = 30 * n + 2 * fill, 16 * fill

    @cached_property
    def _symbolic(self) -> Any:
        template = _as_csc(self._pattern.graph().sorted_indices().astype(float))
        with _quietly():
            return (cholmod().analyze if self._is_old else cholmod().CholeskyFactor)(template)

    def factorise(self, matrix: Any, scale: Array | None, shift: Array | float) -> Inverse | None:
        """With a unit diagonal, the ratio of the least pivot to the largest shows a singular H."""
        pattern, module, factor = self._pattern, cholmod(), self._symbolic.copy()
        scale = np.ones(pattern.n) if scale is None else scale
        if not ((diagonal := matrix.diagonal() * scale * scale + shift) > 0).all():
            return None
        unit = 1 / np.sqrt(diagonal)
        shifted = pattern.matrix(pattern.scaled(matrix.data, scale * unit))
        shifted = _as_csc(shifted + sparse.diags_array(shift / diagonal, format="csr"))
        shifted.sort_indices()
        try:
            with _quietly():
                if self._is_old:
                    factor.cholesky_inplace(shifted)
                    solve, least = factor.solve_A, factor.D().min()
                else:
                    factor.factorize(shifted, ldl=False)
                    solve, least = factor.solve, factor.rcond
        except module.CholmodNotPositiveDefiniteError:
            return None

        def inverse(v: Array) -> Array:
            with warnings.catch_warnings(action="ignore") if is_strained else nullcontext():
                return scaled_rows(solve(scaled_rows(v, unit)), unit)

        def variances() -> Array:
            lower, order = (factor.L(), factor.P()) if self._is_old else (factor.L, factor.perm)
            return inverse_diagonal(lower)[positions(order)] * unit * unit

        def log_determinant() -> float:
            return float(factor.logdet() + np.log(diagonal).sum())

        is_strained = least < pattern.n * EPS  # it would warn at every solve
        return Inverse(inverse, log_determinant, variances) if least > LEAST_PIVOT else None


@contextmanager
def _quietly() -> Iterator[None]:
    """From 0.5, CHOLMOD prints each matrix that is not definite, unless SuiteSparse has no printf.

    Its other errors all say that the factor is too large, for the memory or for its indices.
    """
    module, (get_printf, set_printf) = cholmod(), _printf_hooks()
    printf = get_printf()
    set_printf(None)
    try:
        yield
    except module.CholmodNotPositiveDefiniteError:
        raise
    except module.CholmodError as error:
        raise MemoryError(str(error)) from error
    finally:
        set_printf(printf)


@cache
def _printf_hooks() -> tuple[Any, Any]:
    """SuiteSparse has had them since version 7."""
    library = ctypes.CDLL(cholmod().__file__)
    get, put = (
        getattr(library, f"SuiteSparse_config_printf_func_{way}", None) for way in ("get", "set")
    )
    if not (get and put):
        return lambda: None, lambda _: None
    get.restype, put.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    return get, put
