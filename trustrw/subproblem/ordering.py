"""Orders of the variables that keep a sparse Cholesky factor small, and the fill that they leave.

A `graph` is a symmetric boolean CSR matrix with a full diagonal. An order lists the variables,
first to last.
"""

from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from .._arrays import Array, Indices

DENSE_ROW = 10
"""A row is dense if it has more entries than √n, and than this many median rows together."""

SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
"""The arguments that make SuperLU pivot on the diagonal."""


def dense_rows(counts: Indices) -> Indices:
    """The rows that would spoil any order unless they came last, given each row's entries."""
    if counts.max() <= sqrt(len(counts)):
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(counts > max(DENSE_ROW * np.median(counts), sqrt(len(counts))))


def positions(order: Indices) -> Indices:
    """Each variable's place in `order`."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def narrowest(graph: Any) -> Indices:
    """The reverse Cuthill-McKee order, which brings the entries near the diagonal."""
    return reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)


def minimum_degree(graph: Any) -> Indices:
    """Liu's multiple minimum degree order (ACM TOMS 11, 1985).

    SciPy gives it only with a factor, so we ask for an incomplete one that drops every entry.
    """
    n = graph.shape[0]
    parts = np.ones(graph.nnz), graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    matrix = sparse.csc_array(parts, shape=(n, n))
    matrix.setdiag(2.0 * n)
    factor = spilu(matrix, 1e300, 1, permc_spec="MMD_AT_PLUS_A", panel_size=1, **SYMMETRIC)
    return positions(factor.perm_c.astype(np.intp))


def postordered(graph: Any, order: Indices) -> tuple[Indices, Array]:
    """An order with the same fill that keeps each subtree together, and the entries in each column
    of its Cholesky factor, found without forming that.

    Row i of the factor is the subtree of the elimination tree that joins i to its earlier
    neighbours. Put +1 on each of those, and −1 on the common ancestor of each two that are
    consecutive in postorder and on i's parent. The sum over a node's descendants then counts the
    rows that hold it (Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15, 1994).
    """
    n, position = len(order), positions(order)
    rows, columns = np.repeat(position, np.diff(graph.indptr)), position[graph.indices]
    rows, columns = rows[lower := rows >= columns], columns[lower]
    rank, parent, first = _postorder(_elimination_tree(_by_rows(rows, columns, n)))
    triangle = _by_rows(rank[rows], rank[columns], n)
    nodes = triangle.indices
    is_pair = np.ones(len(nodes), dtype=bool)
    is_pair[triangle.indptr[:-1]] = False
    ancestors, earlier = nodes[is_pair], nodes[np.flatnonzero(is_pair) - 1]
    apart = first[ancestors] > earlier
    ancestors[apart] = _first_ancestor_past(parent, earlier[apart], ancestors[apart])
    weights = np.bincount(nodes, minlength=n + 1)
    weights -= np.bincount(np.append(ancestors, parent[:n]), minlength=n + 1)
    sums = np.append(0.0, weights[:n].cumsum())
    return order[positions(rank)], sums[1:] - sums[first]


def _by_rows(rows: Indices, columns: Indices, n: int) -> Any:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(n, n))


def _elimination_tree(triangle: Any) -> list[int]:
    """Each node's parent, or n for a root, by Liu's algorithm with path compression."""
    n, starts, columns = triangle.shape[0], triangle.indptr.tolist(), memoryview(triangle.indices)
    parent, ancestor = [n] * n, [n] * n
    for row in range(n):
        ancestor[row] = row
        for node in columns[starts[row] : starts[row + 1] - 1]:
            while (above := ancestor[node]) != row:
                ancestor[node] = row
                if above == node:
                    parent[node] = row
                    break
                node = above
    return parent


def _postorder(parent: list[int]) -> tuple[Indices, Indices, Indices]:
    """Each node's rank in postorder, and by rank, each one's parent and first descendant."""
    n = len(parent)
    sizes = [1] * (n + 1)
    for node, above in enumerate(parent):
        sizes[above] += sizes[node]
    ranks, ends = [n] * (n + 1), [n] * (n + 1)  # a node's other children lie before its `end`
    for node in range(n - 1, -1, -1):
        above = parent[node]
        ranks[node] = ends[node] = ends[above] - 1
        ends[above] -= sizes[node]
    rank = np.array(ranks)
    order = positions(rank)
    first = np.arange(n) + 1 - np.array(sizes)[order[:n]]
    return rank[:n], rank[np.append(parent, n)[order]], first


def _first_ancestor_past(parent: Indices, nodes: Indices, limits: Indices) -> Indices:
    """Each node's lowest ancestor from its limit on, by jumps of halving length."""
    jumps = [parent.astype(np.intc)]
    while jumps[-1].min() < len(parent) - 1:
        jumps.append(jumps[-1].take(jumps[-1]))
    for jump in reversed(jumps[:-1]):
        reached = jump.take(nodes)
        nodes = np.where(reached < limits, reached, nodes)
    return parent[nodes]
