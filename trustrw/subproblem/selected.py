"""The diagonal of the inverse of LLᵀ, for about the cost of the factor L.

The recurrence of Takahashi, Fagan and Chen (8th PICA Conference, 1973) runs from the last columns
to the first. For a block of columns J, with entries in the rows S below it and W = L_SJ L_JJ⁻¹,

    Z_SJ = −Z_SS W    and    Z_JJ = (L_JJ L_JJᵀ)⁻¹ − Wᵀ Z_SJ.

Z_SS is cut from the dense Z of the block that holds the first of those rows: its parent.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from .._arrays import Array, Indices

BLOCK = 64
"""The most columns in a block. Wider ones would hold more zeros, and narrower take more Python."""


def inverse_diagonal(lower: Any) -> Array:
    """L is an array or in CSC form, where it may lack entries that cancelled. It is quickest if
    its elimination tree is in postorder."""
    if isinstance(lower, np.ndarray):
        inverse = np.tril(dtrtri(lower, lower=1)[0])
        return np.einsum("ij,ij->j", inverse, inverse)
    starts = _block_starts(lower)
    fronts, parents = _fronts(lower, starts)
    children = np.bincount(parents + 1, minlength=len(starts))[1:]
    diagonal, place = np.empty(n := lower.shape[0]), np.empty(n, dtype=np.intp)
    kept: dict[int, Array] = {}
    for k in range(len(fronts) - 1, -1, -1):
        (start, end), front, parent = starts[k : k + 2], fronts[k], parents[k]
        width, entries = end - start, slice(lower.indptr[start], lower.indptr[end])
        place[front] = np.arange(len(front))
        panel = np.zeros((len(front), width))
        columns = np.repeat(np.arange(width), np.diff(lower.indptr[start : end + 1]))
        panel[place.take(lower.indices[entries]), columns] = lower.data[entries]
        below = np.empty((0, 0))
        if parent >= 0:
            at = fronts[parent].searchsorted(front[width:])
            below = kept[parent].take(at, 0).take(at, 1)
            children[parent] -= 1
            if not children[parent]:
                del kept[parent]
        inverse = dtrtri(panel[:width], lower=1)[0]
        weights = panel[width:] @ inverse
        side = -below @ weights
        corner = inverse.T @ inverse - weights.T @ side
        diagonal[start:end] = corner.diagonal()
        if children[k]:
            kept[k] = np.block([[corner, side.T], [side, below]])
    return diagonal


def _block_starts(lower: Any) -> Indices:
    """A block begins wherever the order goes down into a large subtree, or the rows of the last
    one would be carried all the way up it. The last start is n."""
    n = lower.shape[0]
    is_diagonal = lower.indices == np.repeat(np.arange(n), np.diff(lower.indptr))
    parents = np.minimum.reduceat(np.where(is_diagonal, n, lower.indices), lower.indptr[:-1])
    first = [*range(n + 1)]
    for node, parent in enumerate(parents.tolist()):
        first[parent] = min(first[parent], first[node])
    descendants = np.array(first[:n])
    cuts = np.unique([0, n, *descendants[np.arange(n) - descendants > BLOCK]])
    return np.concatenate([*(np.arange(a, b, BLOCK) for a, b in pairwise(cuts)), [n]])


def _fronts(lower: Any, starts: Indices) -> tuple[list[Indices], Indices]:
    """Each block's columns and rows, with those of its children, and its parent or −1."""
    fronts, parents = [], np.full(len(starts) - 1, -1)
    handed: dict[int, list[Indices]] = {}
    is_row = np.zeros(lower.shape[0], dtype=bool)
    for k, (start, end) in enumerate(pairwise(starts.tolist())):
        for rows in (lower.indices[lower.indptr[start] : lower.indptr[end]], *handed.pop(k, ())):
            is_row[rows] = True
        fronts.append(front := start + np.flatnonzero(is_row[start:]))
        is_row[front] = False
        if len(below := front[end - start :]):
            parents[k] = parent = int(starts.searchsorted(below[0], "right")) - 1
            handed.setdefault(parent, []).append(below)
    return fronts, parents
