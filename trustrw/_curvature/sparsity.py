"""What is known of an operator's pattern, and the reading of its matrix. `algebra` says when.

Prices are numbers of products.
"""

from math import inf
from typing import Any

import numpy as np

from .._arrays import EPS
from .._problem.box import Mask
from .._warnings import warn_user
from ..subproblem.pattern import Pattern
from .assembly import Assembly
from .colouring import COLOURS_PER_ENTRY, Colouring
from .group_testing import TooDense, search_cost
from .offsets import AGREEING_COLUMNS, Offsets

SAMPLING_PRICE = 4
"""About what it takes to find out what a matrix would cost."""

SEARCH_OVERRUN = 3
"""A search is given up once it has cost this many times its estimate."""

BYTES_PER_ENTRY = 80
"""The memory for an entry, with its indices."""

REUSE_MARGIN = 3
"""An earlier point's matrix serves if its error is at most this many times what it was there."""

SUSPECTS = np.array([0, 1 / 8, 1 / 4, 1 / 2])
"""Of the rows that fail a test, ranked by their errors, these quantiles are looked at."""

GOLDEN = 0.6180339887
"""The fractional parts of its multiples are spread evenly, and share no period with a grid."""


class Sparsity:
    """`graph` is the user's `hess_sparsity`, or an earlier run's pattern. Its parts are replaced
    and never changed, so a copy goes its own way."""

    def __init__(self, n: int, graph: Any = None) -> None:
        self._n, self.graph, self.is_users = n, graph, graph is not None
        self._guess: Offsets | None = None
        self._colouring: Colouring | None = None
        self._nonzero: tuple[Colouring, Mask, Pattern] | None = None  # the entries seen so far
        self._least_price = 0.0  # it rises after a failure
        self.noise = 0.0
        """The error that rows may have, as the products are no better."""
        self.matrix: Any = None
        self.error = 0.0
        """The latest matrix, and the largest relative error of a row in its test."""

    def entries(self, assembly: Assembly) -> float:
        """About how many a column has, or infinity if it is dense. It costs one product, once."""
        if self.graph is not None:
            return self.graph.nnz / self._n
        self._guess = self._guess or self._sampled(assembly, Offsets(self._n, {}))
        return inf if 2 * self._guess.entries > self._n else self._guess.entries

    def reading_price(self) -> float:
        """That of each matrix, once the pattern is known."""
        if self._colouring:
            return self._colouring.count + 1
        if self.graph is not None:
            return COLOURS_PER_ENTRY * self.graph.nnz / self._n + 1
        if not self._guess:
            return 0.0
        return self._n if 2 * self._guess.entries > self._n else self._guess.entries + 1

    def price(self, assembly: Assembly, worth: float) -> float:
        """That of the next sparse matrix, as far as it is `worth` finding out."""
        if (entries := self.entries(assembly)) * self._n * BYTES_PER_ENTRY > assembly.memory:
            return inf
        if self.graph is not None:
            if worth >= max(self.reading_price(), self._least_price):
                self._colouring = self._colouring or Colouring(self.graph)
            return max(self.reading_price(), self._least_price)
        if worth < SAMPLING_PRICE + entries:
            return inf
        assert self._guess
        while not self._guess.is_settled:
            self._guess = self._sampled(assembly, self._guess)
        if (guess := self._guess).is_refuted:
            price = search_cost(self._n, guess.entries) + COLOURS_PER_ENTRY * guess.entries
        else:
            price = guess.modulus() + int(guess.is_dense.sum()) + 1
        return max(price, self._least_price)

    def read(self, assembly: Assembly, is_sound: bool = False) -> Any:
        """The matrix, or None if it is too dense. Each reading is tested, and the rows that fail
        are searched, unless a few of them show that the error is the products' own noise.

        If the last matrix `is_sound`, it is kept where differences have only grown noisier.
        """
        old = self.matrix
        misfit = inf if old is None else assembly.errors(old, old.data).max()
        if misfit <= min(REUSE_MARGIN * self.error, assembly.tolerance):
            return self.matrix  # as at every point of a quadratic
        ledger = assembly.hessian.workspace.ledger
        before = ledger.products
        try:
            self.matrix = self._tested(assembly, self._colouring or self._first(assembly))
            if is_sound and misfit <= REUSE_MARGIN * self.error:
                self.matrix = old
        except TooDense:
            spent = max(ledger.products - before, search_cost(self._n, self.entries(assembly)))
            self._least_price, self.matrix = SEARCH_OVERRUN * max(spent, self._least_price), None
        return self.matrix

    def _tested(self, assembly: Assembly, colouring: Colouring, may_search: bool = True) -> Any:
        self._colouring, self.graph = colouring, colouring.graph
        values = assembly.read(colouring)
        errors = assembly.errors(colouring.graph, values)
        failing = (errors > max(assembly.tolerance, self.noise)) & ~colouring.is_dense
        if failing.any():
            ranked = np.argsort(-errors * failing)
            suspects = np.unique(ranked[(failing.sum() * SUSPECTS).astype(int)]).tolist()
            seen = {column: assembly.rows_of(column) for column in suspects}
            is_lacking = not all(colouring.has(column, rows) for column, rows in seen.items())
            if is_lacking and assembly.has_exact_zeros:
                if not may_search:
                    raise TooDense
                if self._may_be_guessed(seen):
                    return self._tested(assembly, self._first(assembly))
                kept = (values != 0) & ~failing.take(colouring.pattern.coordinates[0])
                graph = self._searched(assembly, failing) + _cut(colouring.pattern, kept)
                return self._tested(assembly, Colouring(Pattern(graph).graph()), False)
            self.noise = min(3 * errors.max(), assembly.local.precision**0.5)
        self.error = max(errors.max(), EPS)
        return self._without_zeros(colouring, colouring.symmetrised(values))

    def _may_be_guessed(self, missed: dict[int, Any]) -> bool:
        """Hear of columns that the pattern has `missed`. Say if a guess may still explain them."""
        if self.is_users:
            self.is_users = False
            warn_user(
                "hess_sparsity lacks entries that the Hessian has. The run goes on, but a "
                "complete pattern would save calls."
            )
        if not self._guess or self._guess.is_refuted:
            return False
        for column, rows in missed.items():
            self._guess = self._guess.with_column(column, rows)
        return not self._guess.is_refuted

    def _first(self, assembly: Assembly) -> Colouring:
        """The pattern that was given, or is guessed, or else a search of every row."""
        if self._guess and not self._guess.is_refuted:
            if BYTES_PER_ENTRY * self._n * len(self._guess.offsets) > assembly.memory:
                raise TooDense
            return self._guess.colouring()
        if self.graph is not None:
            return Colouring(self.graph)
        return Colouring(self._searched(assembly, np.ones(self._n, dtype=bool)))

    def _searched(self, assembly: Assembly, rows: Mask) -> Any:
        entries = self._guess.entries if self._guess else self.entries(assembly)
        allowed = max(SEARCH_OVERRUN * search_cost(self._n, entries), self._least_price)
        graph = assembly.search(rows, max(entries * rows.mean(), 2.0), allowed)
        if BYTES_PER_ENTRY * graph.nnz > assembly.memory:
            raise TooDense
        return graph

    def _without_zeros(self, colouring: Colouring, values: Any) -> Any:
        """Guesses and searches hold false entries, which would fill a factor."""
        kept = values != 0
        if self._nonzero and self._nonzero[0] is colouring:
            _, known, pattern = self._nonzero
            if not (kept > known).any():
                return pattern.matrix(values[known])
            kept |= known
        kept |= np.equal(*colouring.pattern.coordinates)
        self._nonzero = colouring, kept, Pattern(_cut(colouring.pattern, kept))
        return self._nonzero[2].matrix(values[kept])

    def _sampled(self, assembly: Assembly, guess: Offsets) -> Offsets:
        """With one more column, of a variable that can move."""
        is_new = assembly.movable.copy()
        is_new[[*guess.seen]] = False
        if not len(others := is_new.nonzero()[0]):
            return Offsets(self._n, guess.seen, AGREEING_COLUMNS)
        column = int(others[int((len(guess.seen) + 1) * GOLDEN % 1 * len(others))])
        return guess.with_column(column, assembly.rows_of(column))


def _cut(pattern: Pattern, kept: Mask) -> Any:
    """The graph of the entries `kept`."""
    graph = pattern.matrix(kept).copy()
    graph.eliminate_zeros()
    return graph
