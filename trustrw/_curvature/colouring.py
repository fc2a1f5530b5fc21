"""A matrix of known pattern, from one product for each colour of its columns.

Columns that share no row may share a colour (Curtis, Powell and Reid, J. Inst. Math. Appl. 13,
1974). A dense row would give each column its own, so it is read as a column, from its own product.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Indices
from ..subproblem.ordering import narrowest
from ..subproblem.pattern import Pattern

COLOURS_PER_ENTRY = 1.4
"""A greedy colouring takes about this many colours for each entry of the longest row."""


class Colouring:
    """`graph` is symmetric with a full diagonal. It inherits the colours of `like`, if given, whose
    graph must contain it."""

    def __init__(self, graph: Any, like: "Colouring | None" = None) -> None:
        graph.sort_indices()
        self.graph, self.pattern = graph, Pattern(graph)
        rows, columns = self.pattern.coordinates
        self._is_dense: Any = like._is_dense if like else _dense(self.pattern.row_counts)
        self.colours: Indices = like.colours if like else self._coloured()
        self.is_inherited, self.reads = like is not None, 0
        self.count = int(self.colours.max()) + 1
        self._slots = self.colours.take(columns) * self.pattern.n + rows
        self._mirror = self.pattern.matrix(np.arange(len(rows)), transposed=True).tocsr().data
        self._in_dense_rows = np.flatnonzero(self._is_dense.take(rows))

    def read(self, products: Array, weights: Array) -> Array:
        """The symmetric matrix's values, from its products with each colour's `weights`."""
        self.reads += 1
        values = products.take(self._slots)
        values /= weights.take(self.pattern.coordinates[1])
        values[self._in_dense_rows] = values[self._mirror[self._in_dense_rows]]
        values += values.take(self._mirror)
        values *= 0.5
        return values

    def _coloured(self) -> Indices:
        rows, columns = self.pattern.coordinates
        dense, others = np.flatnonzero(self._is_dense), np.flatnonzero(~self._is_dense)
        colours = np.zeros(self.pattern.n, dtype=np.intp)
        if len(others):
            graph = self.graph[others][:, others] if len(dense) else self.graph
            rows, columns = Pattern(graph).coordinates if len(dense) else (rows, columns)
            band = 2 * int((rows - columns).max()) + 1
            is_band = band <= COLOURS_PER_ENTRY * np.diff(graph.indptr).max()
            colours[others] = np.arange(len(others)) % band if is_band else _greedy(graph)
        colours[dense] = colours.max() + bool(len(others)) + np.arange(len(dense))
        return colours


def band_graph(n: int, half: int) -> Any:
    """The diagonals within `half` of the main one."""
    columns = np.arange(n)[:, None] + np.arange(-half, half + 1)
    inside = (columns >= 0) & (columns < n)
    starts = np.append(0, inside.sum(axis=1).cumsum())
    return sparse.csr_array((np.ones(starts[-1], dtype=bool), columns[inside], starts), (n, n))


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
