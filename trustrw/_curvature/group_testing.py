"""Where an operator's entries are, from which rows of its products are exactly zero.

The columns are cut into blocks, and the blocks dealt into a few groups, with one product for each.
A row that is zero in a group's product has no entry in any of that group's blocks. The blocks that
a row still may have an entry in are halved and dealt again, until they are single columns. With k
entries in a row, that takes about 2.4k·log₂(n/k) products, and fewer if the entries lie close
together. Zeros are exact even in differences and in float32, so no digit of an entry is needed.
"""

from collections.abc import Callable
from math import ceil, log, log2
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Indices
from .._problem.box import Mask

GROUPS_PER_ENTRY = 2.4
"""The groups in a round, for each entry of a row. A block that is empty in a row is then ruled out
two times in three. Halving doubles the blocks, so it must be more than half of the time."""

TYPICAL_ROW = 0.8
"""The number of groups is chosen for this quantile of the rows' counts."""

DENSE_ROW_BLOCKS = 8
"""A row with more candidate blocks per group is dense. It is set aside, and found as a column."""

DENSE_ROW_GROUPS = 16
"""A row is also dense if it is nonzero in every product of a round with at least so many groups."""

DENSE_ROW_COST = 20
"""A dense row costs a product in every matrix. So a search of most columns is given up if this many
products for each such row exceed its allowance."""

Reach = Callable[[Indices, Indices, int], Mask]
"""Given columns, each one's group and the number of groups, the rows that each group reaches."""


class TooDense(Exception):
    """The search would take more products than it was allowed."""


def search_cost(columns: int, entries: float) -> float:
    """About how many products it takes, with so many entries in a row."""
    groups = GROUPS_PER_ENTRY * max(entries, 1.0)
    return min(groups * (1 + max(log2(columns / groups), 0)), columns)


class GroupTesting:
    def __init__(self, reach: Reach, n: int, products: float, rng: np.random.Generator) -> None:
        self._reach, self._n, self._rng = reach, n, rng
        self._allowance = self._products = products

    def entries(self, columns: Mask, rows: Mask, per_row: float) -> Any:
        """A symmetric pattern with every entry of these rows and columns, and a few more."""
        found, dense = self._candidates(np.flatnonzero(columns), rows, per_row)
        both_ways = columns & rows & ~dense
        once = ~(both_ways[found[0]] & both_ways[found[1]])
        seen, trusted = self._pattern(*found), self._pattern(found[0][once], found[1][once])
        pattern = seen.multiply(seen.T) + trusted + trusted.T
        if not dense.any():
            return pattern
        others = dense if columns[dense].all() else columns
        share = np.count_nonzero(dense) / np.count_nonzero(rows)
        return pattern + self.entries(dense, others, max(4 * share * per_row, 2.0))

    def _candidates(
        self, columns: Indices, wanted: Mask, per_row: float
    ) -> tuple[tuple[Indices, Indices], Mask]:
        """The rows and columns of what may be entries, and the rows that were set aside."""
        size, dense = len(columns), np.zeros(self._n, dtype=bool)
        is_few = search_cost(size, per_row) >= size
        halvings = 0 if is_few else max(int(log2(size / (GROUPS_PER_ENTRY * per_row))), 0)
        groups = ((size - 1) >> halvings) + 1
        reached = self._test(columns, np.arange(size) >> halvings, groups) & wanted
        blocks, rows = reached.nonzero()
        for level in [*range(halvings - 1, -1, -1), None] if halvings else []:
            count = ((size - 1) >> (level or 0)) + 1
            groups = min(_groups_after(reached, wanted & ~dense), count)
            dealt = self._deal(count, groups)
            reached = self._test(columns, dealt[np.arange(size) >> (level or 0)], groups)
            dense_rows = np.count_nonzero(reached.all(axis=0)) * (groups >= DENSE_ROW_GROUPS)
            if 2 * size > self._n and dense_rows * DENSE_ROW_COST > self._allowance:
                raise TooDense
            starts, flat = dealt * self._n, reached.ravel()
            if level is not None:  # else the single columns are tested again
                rows, blocks = np.tile(rows, 2), np.append(2 * blocks, 2 * blocks + 1)
                np.minimum(blocks, count - 1, out=blocks)  # the last block may have one half
            kept = flat.take(starts.take(blocks) + rows)
            is_dense = np.bincount(rows[kept], minlength=self._n) > DENSE_ROW_BLOCKS * groups
            if is_dense.any():
                dense |= is_dense
                kept &= ~is_dense.take(rows)
            rows, blocks = rows.compress(kept), blocks.compress(kept)
        return (rows, columns[blocks]), dense

    def _deal(self, count: int, groups: int) -> Indices:
        """Each block's group. Neighbours, which a row tends to hold together, are kept apart."""
        turns = self._rng.integers(groups, size=ceil(count / groups)) * (count > groups)
        return (np.arange(count) + np.repeat(turns, groups)[:count]) % groups

    def _test(self, columns: Indices, dealt: Indices, groups: int) -> Mask:
        self._products -= groups
        if self._products < 0:
            raise TooDense
        return self._reach(columns, dealt, groups)

    def _pattern(self, rows: Indices, columns: Indices) -> Any:
        entries = np.ones(len(rows), dtype=bool), (rows, columns)
        return sparse.csr_array(entries, shape=(self._n, self._n))


def _groups_after(reached: Mask, rows: Mask) -> int:
    """The next round's groups. A row with k blocks was reached by a share 1 − exp(−k/groups)."""
    groups, counts = len(reached), reached.sum(axis=0, dtype=np.intc)[rows]
    tally = np.bincount(counts, minlength=2)[1:].cumsum()
    typical = 1 + int(np.searchsorted(tally, TYPICAL_ROW * tally[-1]))
    blocks = -groups * log(1 - min(typical / (groups + 1), 0.6))
    return max(ceil(GROUPS_PER_ENTRY * blocks), 4)
