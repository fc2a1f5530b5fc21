"""What depends only on where a sparse Hessian's entries are, worked out once for many points."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array

LIKE_SIZE = 0.1
"""A pattern that has gained or lost no more than this share is taken to fill in as it did."""


def with_values(matrix: Any, values: Any) -> Any:
    """A sparse matrix that shares this one's indices."""
    other = copy(matrix)
    other.data = values
    return other


def absolute(matrix: Any) -> Any:
    """|A|. SciPy's own may sort the indices, which other matrices and their factors share."""
    return abs(matrix) if isinstance(matrix, np.ndarray) else with_values(matrix, abs(matrix.data))


class Pattern:
    """The pattern of a CSR matrix. It avoids SciPy's constructors, which cost several products."""

    def __init__(self, matrix: Any, earlier: "Pattern | None" = None) -> None:
        self.n, self.size = matrix.shape[0], matrix.nnz
        self._template = matrix.copy()
        self._template.data = np.ones(len(matrix.data), dtype=bool)
        self.methods: Any = None
        """The ways to factorise it, once `plan` has been asked for them."""
        self.counts: Array | None = None
        """The entries in each column of a general factor, once they are known."""
        self._counted_size = self.size
        is_like = earlier and abs(self.size - earlier._counted_size) <= LIKE_SIZE * self.size
        if is_like and earlier and earlier.counts is not None:
            self.counts, self._counted_size = earlier.counts, earlier._counted_size

    def fits(self, matrix: Any) -> bool:
        mine = self._template
        return matrix.indices is mine.indices or (
            matrix.indptr.tobytes() == mine.indptr.tobytes()
            and matrix.indices.tobytes() == mine.indices.tobytes()
        )

    def matrix(self, values: Any, transposed: bool = False) -> Any:
        return with_values(self._transposed if transposed else self._template, values)

    def submatrix(self, values: Array, kept: Any) -> Any:
        """The rows and columns `kept`, which are in ascending order."""
        position = np.full(self.n, -1, dtype=self._template.indices.dtype)
        position[kept] = np.arange(len(kept))
        columns = position.take(self._template.indices)
        entries = np.flatnonzero((columns >= 0) & np.repeat(position >= 0, self.row_counts))
        starts = np.searchsorted(entries, self._template.indptr[np.append(kept, self.n)])
        parts = values.take(entries), columns.take(entries), starts.astype(columns.dtype)
        return sparse.csr_array(parts, shape=(len(kept), len(kept)))

    def scaled(self, values: Array, scale: Array | None) -> Array:
        """The values of S H S, for the diagonal matrix S of `scale`."""
        if scale is None:
            return values
        scaled = np.repeat(scale, self.row_counts)
        scaled *= values
        scaled *= scale.take(self._template.indices)
        return scaled

    def graph(self) -> Any:
        """The pattern with its mirror image and the diagonal."""
        diagonal = sparse.eye_array(self.n, dtype=bool, format="csr")
        return self._template + self._template.T + diagonal

    @cached_property
    def row_counts(self) -> Any:
        return np.diff(self._template.indptr)

    @cached_property
    def _transposed(self) -> Any:
        return self._template.T

    @cached_property
    def coordinates(self) -> tuple[Any, Any]:
        rows = np.repeat(np.arange(self.n), self.row_counts)
        return rows, self._template.indices
