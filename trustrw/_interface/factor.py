"""A factorisation of the final Hessian, dense or sparse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf
from scipy.sparse.linalg import splu

from .._arrays import EPS, Array


class Factor(NamedTuple):
    scale: Array
    """S, for which SHS has a unit diagonal."""
    solve_scaled: Callable[[Array], Array]
    """v ↦ (SHS)⁻¹v."""
    definite: bool

    def solve(self, columns: Array) -> Array:
        """H⁻¹ times a vector or a matrix."""
        scale = self.scale if columns.ndim == 1 else self.scale[:, None]
        return scale * self.solve_scaled(scale * columns)


def factorise(matrix: Any, precision: float) -> Factor:
    """Factorise with a unit diagonal, so that singularity is judged free of units.

    An exact zero pivot is nudged, so that it still shows its direction.
    """
    diagonal = abs(matrix.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if not sparse.issparse(matrix):
        scaled = matrix * scale * scale[:, None]
        lu, pivots, _ = dgetrf(scaled)
        np.fill_diagonal(lu, np.where(lu.diagonal() == 0, precision**2, lu.diagonal()))
        return Factor(scale, lambda b: dgetrs(lu, pivots, b)[0], dpotrf(scaled)[1] == 0)
    scaled = sparse.csc_array(sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale))
    scaled.indices, scaled.indptr = scaled.indices.astype(np.intc), scaled.indptr.astype(np.intc)
    try:
        solve = splu(scaled).solve
        symmetric = splu(scaled, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        nudged = scaled + 4 * EPS * sparse.eye_array(len(scale), format="csc")
        return Factor(scale, splu(nudged).solve, False)
    return Factor(scale, solve, bool((symmetric.U.diagonal() > 0).all()))
