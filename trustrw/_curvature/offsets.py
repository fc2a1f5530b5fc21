"""A guess at an operator's pattern, from a few of its columns.

Grids, pictures and trajectories in their natural order have their entries at the same offsets
from the diagonal in every row, but for a few dense rows. If those offsets differ modulo q, then
j mod q is a colouring of the columns, with no search.
"""

from itertools import count
from math import sqrt
from statistics import median

import numpy as np
from scipy import sparse

from .._arrays import Indices
from ..subproblem.ordering import DENSE_ROW
from .colouring import Colouring

AGREEING_COLUMNS = 3
"""The offsets are settled once so many columns in a row add none. A row is dense if as many
columns reach it, each at an offset that no other column has."""

MOST_OFFSETS, MOST_COLUMNS = 4, 24
"""The guess is given up at the first number of offsets for each entry of the longest column (or at
n/2 offsets), or at the second number of columns. Several variables to a node make up to two
for each."""


class Offsets:
    """What the columns that have been seen suggest. Each new column gives a new one."""

    def __init__(self, n: int, seen: dict[int, Indices], agreeing: int = 0) -> None:
        self.n, self.seen, self._agreeing = n, seen, agreeing
        self.entries = max(median([*map(len, seen.values())] or [0]), 1.0)
        """Those of a typical column."""
        longest = max(DENSE_ROW * self.entries, sqrt(n))
        usual = {column: rows for column, rows in seen.items() if len(rows) <= longest}
        none = np.empty(0, dtype=np.intp)
        rows = np.concatenate([none, *usual.values()])
        distances = abs(np.concatenate([none, *(usual[column] - column for column in usual)]))
        is_alone = np.bincount(distances)[distances] == 1
        self.is_dense = np.bincount(rows[is_alone], minlength=n) >= AGREEING_COLUMNS
        self.is_dense[[*seen.keys() - usual.keys()]] = True
        self._is_offset = np.bincount(distances[~self.is_dense[rows]], minlength=n) > 0
        self._is_offset[0] = True
        half = self._is_offset.nonzero()[0]
        self.offsets = np.concatenate([-half[:0:-1], half])
        most = min(MOST_OFFSETS * max([1, *map(len, usual.values())]), n / 2)
        is_scattered = len(self.offsets) > most
        self.is_refuted = len(seen) > (AGREEING_COLUMNS if is_scattered else MOST_COLUMNS)

    @property
    def is_settled(self) -> bool:
        return self.is_refuted or self._agreeing >= AGREEING_COLUMNS

    def with_column(self, column: int, rows: Indices) -> "Offsets":
        is_known = self._is_offset[abs(rows - column)] | self.is_dense[rows]
        agreeing = self._agreeing + 1 if is_known.all() else 0
        return Offsets(self.n, self.seen | {column: rows}, agreeing)

    def modulus(self) -> int:
        size = len(self.offsets)
        return next(q for q in count(size) if q >= self.n or len({*self.offsets % q}) == size)

    def colouring(self) -> Colouring:
        n, is_dense = self.n, self.is_dense
        columns = np.arange(n, dtype=np.intc)[:, None] + self.offsets.astype(np.intc)
        inside = (columns >= 0) & (columns < n)
        starts = np.append(0, inside.sum(axis=1).cumsum()).astype(np.intc)
        graph = sparse.csr_array((np.ones(starts[-1], dtype=bool), columns[inside], starts), (n, n))
        if is_dense.any():
            border = sparse.kron(is_dense[:, None], np.ones((1, n), dtype=bool), format="csr")
            graph = sparse.csr_array(graph + border + border.T, dtype=bool)
        return Colouring(graph, np.arange(n) % self.modulus(), is_dense)
