"""A matrix of known pattern, from one product for each colour of its columns.

Columns that share no row may share a colour (Curtis, Powell and Reid, J. Inst. Math. Appl. 13,
1974). A dense row would give each column its own, so it is read as a column, from its own product.
"""

from typing import Any

import numpy as np

from .._arrays import Array, Indices
from ..subproblem.ordering import narrowest
from ..subproblem.pattern import Pattern

COLOURS_PER_ENTRY = 1.4
"""A greedy colouring takes about this many colours for each entry of the longest row."""


class Colouring:
    """`graph` is symmetric with a full diagonal. Its `colours` are found, unless they are given
    with the rows that are dense. Each of those gets a colour of its own."""

    def __init__(self, graph: Any, colours: Indices | None = None, is_dense: Any = None) -> None:
        graph.sort_indices()
        self.graph, self.pattern = graph, Pattern(graph)
        rows, columns = self.pattern.coordinates
        self.is_dense: Any = _dense(self.pattern.row_counts) if is_dense is None else is_dense
        self.colours: Indices = self._coloured() if colours is None else colours
        dense = np.flatnonzero(self.is_dense)
        self.colours[dense] = self.colours.max() + 1 + np.arange(len(dense))
        self.count = int(self.colours.max()) + 1
        self._slots = self.colours.take(columns) * self.pattern.n + rows
        self._mirror = self.pattern.matrix(np.arange(len(rows)), transposed=True).tocsr().data
        self._in_dense_rows = np.flatnonzero(self.is_dense.take(rows))

    def has(self, row: int, columns: Indices) -> bool:
        start, end = self.graph.indptr[row : row + 2]
        return bool(np.isin(columns, self.graph.indices[start:end]).all())

    def read(self, products: Array, weights: Array) -> Array:
        """The matrix's values, from its products with each colour's `weights`. An entry that the
        pattern lacks spoils only its own row, and the dense ones."""
        values = products.take(self._slots)
        values /= weights.take(self.pattern.coordinates[1])
        values[self._in_dense_rows] = values[self._mirror[self._in_dense_rows]]
        return values

    def symmetrised(self, values: Array) -> Array:
        return 0.5 * (values + values.take(self._mirror))

    def _coloured(self) -> Indices:
        others = np.flatnonzero(~self.is_dense)
        graph = self.graph[others][:, others] if self.is_dense.any() else self.graph
        last = np.maximum.reduceat(graph.indices, graph.indptr[:-1])  # each row's last column
        band = 2 * int((last - np.arange(len(others))).max()) + 1
        colours = np.zeros(self.pattern.n, dtype=np.intp)
        is_band = band <= COLOURS_PER_ENTRY * np.diff(graph.indptr).max()
        colours[others] = np.arange(len(others)) % band if is_band else _greedy(graph)
        return colours


def _dense(counts: Indices) -> Any:
    """The rows to treat as dense: the longest, as many as minimise the estimated products.

    Each costs one product, and shortens the other rows by one entry.
    """
    longest = np.sort(counts)[::-1]
    taken = np.arange(len(counts))
    products = taken + COLOURS_PER_ENTRY * np.maximum(longest - taken, longest / 2)
    return counts > longest[products.argmin()]


def _greedy(graph: Any) -> list[int]:
    """Give each column the first colour that its rows lack. A row's colours are an int's bits."""
    starts, indices = graph.indptr.tolist(), memoryview(graph.indices)
    colours, used = [0] * graph.shape[0], [0] * graph.shape[0]
    for column in narrowest(graph).tolist():
        rows, taken = indices[starts[column] : starts[column + 1]], 0
        for row in rows:
            taken |= used[row]
        bit = ~taken & (taken + 1)
        for row in rows:
            used[row] |= bit
        colours[column] = bit.bit_length() - 1
    return colours
