"""What depends only on where a sparse Hessian's entries are, worked out once for many points."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._arrays import Array


class Pattern:
    """The pattern of a CSR matrix. It avoids SciPy's constructors, which cost several products."""

    def __init__(self, matrix: Any) -> None:
        self.n = matrix.shape[0]
        self._template = matrix.copy()

    def fits(self, matrix: Any) -> bool:
        mine = self._template
        return matrix.indices is mine.indices or (
            matrix.indptr.tobytes() == mine.indptr.tobytes()
            and matrix.indices.tobytes() == mine.indices.tobytes()
        )

    def matrix(self, values: Array, transposed: bool = False) -> Any:
        matrix = copy(self._transposed if transposed else self._template)
        matrix.data = values
        return matrix

    def submatrix(self, values: Array, kept: Any) -> Any:
        """The rows and columns `kept`, which are in ascending order."""
        rows, columns = self.coordinates
        position = np.full(self.n, -1, dtype=columns.dtype)
        position[kept] = np.arange(len(kept))
        columns = position.take(columns)
        entries = np.flatnonzero((columns >= 0) & (position.take(rows) >= 0))
        starts = np.searchsorted(entries, self._template.indptr[np.append(kept, self.n)])
        parts = values.take(entries), columns.take(entries), starts.astype(columns.dtype)
        return sparse.csr_array(parts, shape=(len(kept), len(kept)))

    @cached_property
    def _transposed(self) -> Any:
        return self._template.T

    @cached_property
    def coordinates(self) -> tuple[Any, Any]:
        rows = np.repeat(np.arange(self.n), np.diff(self._template.indptr))
        return rows, self._template.indices

    @cached_property
    def renumbered(self) -> "Renumbered":
        return Renumbered(self._template, *self.coordinates)


class Renumbered:
    """The entries' coordinates, with the variables reordered to bring them near the diagonal."""

    def __init__(self, matrix: Any, rows: Any, columns: Any) -> None:
        self.n = n = matrix.shape[0]
        self.order: Any = slice(None)
        self.position: Any = slice(None)
        if (rows - columns).max(initial=0) > 2 * len(rows) / n:
            self.order = reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.intp)
            self.position = np.argsort(self.order)
            rows, columns = self.position[rows], self.position[columns]
        self.rows, self.columns = rows, columns
        self.width = int(abs(rows - columns).max(initial=0)) + 1
        """The number of diagonals in the lower band."""

    @cached_property
    def band_slots(self) -> Any:
        """Each entry's place in LAPACK's lower band storage. Those above it go past the end."""
        depth = self.rows - self.columns
        slots = self.columns.astype(np.intp) * self.width + depth
        return np.where(depth >= 0, slots, self.n * self.width)

    @cached_property
    def envelope(self) -> tuple[float, float]:
        """The entries and the operations of a Cholesky factor that fills the whole envelope."""
        first = np.arange(self.n)
        np.minimum.at(first, self.rows, self.columns)
        fronts = np.cumsum(np.bincount(first, minlength=self.n) - 1.0)
        return float(fronts.sum()) + self.n, float(fronts @ fronts)
