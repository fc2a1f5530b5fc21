"""A guess at an operator's pattern, from a few of its columns.

Grids, pictures and trajectories in their natural order have their entries at the same offsets
from the diagonal in every row, but for a few dense rows. If those offsets differ modulo q, then
j mod q is a colouring of the columns, with no search.
"""

from itertools import count
from math import sqrt

import numpy as np
from scipy import sparse

from .._arrays import Indices
from ..subproblem.ordering import DENSE_ROW
from .colouring import Colouring

AGREEING_COLUMNS = 3
"""The offsets are settled once so many columns in a row add none. A row is dense if as many
columns reach it, each at an offset that no other column has."""

MOST_OFFSETS, MOST_COLUMNS = 4, 24
"""The guess is given up at the first number of offsets for each entry of the longest column, or at
the second number of columns. Several variables to a node make up to two for each."""


class Offsets:
    """What the columns that have been seen suggest. Each new column gives a new one."""

    def __init__(self, n: int, seen: dict[int, Indices] | None = None, agreeing: int = 0) -> None:
        self.n, self.seen, self._agreeing = n, seen or {}, agreeing
        lengths = {column: len(rows) for column, rows in self.seen.items()}
        self.entries = max(float(np.median([*lengths.values()])), 1.0) if seen else 0.0
        """Those of a typical column."""
        longest = max(DENSE_ROW * self.entries, sqrt(n))
        usual = np.array([j for j in lengths if lengths[j] <= longest], dtype=np.intp)
        counts = [lengths[j] for j in usual]
        rows = np.concatenate([usual[:0], *(self.seen[j] for j in usual)])
        distances = abs(rows - np.repeat(usual, counts))
        reached, times = np.unique(rows[np.bincount(distances)[distances] == 1], return_counts=True)
        long = np.array([j for j in lengths if lengths[j] > longest], dtype=np.intp)
        self.dense = np.union1d(reached[times >= AGREEING_COLUMNS], long)
        half = distances[~np.isin(rows, self.dense)]
        self.offsets = np.unique(np.r_[-half, 0, half])
        is_scattered = len(self.offsets) > MOST_OFFSETS * max([1, *counts])
        self.is_refuted = len(lengths) > MOST_COLUMNS or (
            len(lengths) > AGREEING_COLUMNS and is_scattered
        )

    @property
    def is_settled(self) -> bool:
        return self.is_refuted or self._agreeing >= AGREEING_COLUMNS

    def with_column(self, column: int, rows: Indices) -> "Offsets":
        is_known = np.isin(rows - column, self.offsets) | np.isin(rows, self.dense)
        agreeing = self._agreeing + 1 if is_known.all() else 0
        return Offsets(self.n, self.seen | {column: rows}, agreeing)

    def modulus(self) -> int:
        size = len(self.offsets)
        return next(q for q in count(size) if q >= self.n or len({*self.offsets % q}) == size)

    def colouring(self) -> Colouring:
        n, dense, order = self.n, self.dense, np.arange(self.n, dtype=np.intc)
        columns = order[:, None] + self.offsets.astype(np.intc)
        inside = (columns >= 0) & (columns < n)
        starts = np.append(0, inside.sum(axis=1).cumsum()).astype(np.intc)
        graph = sparse.csr_array((np.ones(starts[-1], dtype=bool), columns[inside], starts), (n, n))
        colours, is_dense = np.arange(n) % self.modulus(), np.isin(order, dense)
        if len(dense):
            border = sparse.kron(is_dense[:, None], np.ones((1, n), dtype=bool), format="csr")
            graph = sparse.csr_array(graph + border + border.T, dtype=bool)
            colours[dense] = colours.max() + 1 + np.arange(len(dense))
        return Colouring(graph, colours, is_dense)
