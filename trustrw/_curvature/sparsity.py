"""When to turn an operator into a matrix, and what the run knows of its sparsity pattern.

The price of a matrix is the number of products that it takes to form, with any search for its
pattern.
"""

from math import inf
from typing import Any

import numpy as np

from .._arrays import Array
from .._problem.box import Mask
from .._problem.problem import Problem
from .._sizes import STORABLE
from .._warnings import warn_user
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import MEMORY
from .assembly import REUSE_MARGIN, Assembly
from .colouring import COLOURS_PER_ENTRY, Colouring, band_graph
from .group_testing import TooDense, search_cost
from .source import Local

TINY_OPERATOR = 10
"""Up to this n, an operator is always turned into a matrix, for little more than a solve costs."""

SMALL_OPERATOR = 127
"""Up to this n, an operator may be turned into a matrix even if it is dense."""

MATRIX_WORTH = 1.5
"""A matrix is formed once the products spent on solves, and those forecast, are each this many
times its price."""

EARLY_SHARE, LEAST_SHOWN, EARLY_GAIN = 0.3, 40, 4
"""A sparse one is formed sooner, after EARLY_SHARE of its price and at least LEAST_SHOWN products,
if the forecast exceeds EARLY_GAIN times its price."""

SAMPLED_COLUMNS = 4
"""The neighbouring columns whose sum shows how sparse H is. One may be shorter than the rest."""

SEARCH_OVERRUN = 3
"""A search is given up once it has cost this many times its estimate."""

RECOLOUR_AFTER = 3
"""Colours inherited from a pattern with false entries are recomputed after so many matrices."""

LARGEST_LOSS = 3
"""No more matrices are formed once their cost, less the products that they saved, exceeds this many
times the cost of one."""

BYTES_PER_ENTRY, DEFAULT_ENTRIES = 80, 150
"""The memory for an entry with its indices, and the entries that a row may have by default."""


class Sparsity:
    """`graph` is the user's `hess_sparsity`. Without one, a matrix is sought only if `allowed`."""

    def __init__(self, problem: Problem, allowed: bool, graph: Any = None) -> None:
        self._problem, self._n = problem, len(problem.x0)
        n, budget = self._n, problem.workspace.budget
        self._memory = budget or max(MEMORY, BYTES_PER_ENTRY * DEFAULT_ENTRIES * n)
        self._may_be_whole = allowed and n <= STORABLE and 32 * n * n <= self._memory
        self._is_whole = allowed and n <= TINY_OPERATOR and graph is None
        self._colouring = None if graph is None else Colouring(graph)
        self._is_given = self._is_unrefuted = graph is not None
        self.gives_matrix = self._is_whole or self._is_given
        self._price = 0.0 if allowed else inf  # the next matrix's cost in products, if known
        self._sample: Any = None
        self._last: tuple[Any, float] | None = None  # the latest matrix, and its error in its test
        self._tolerance = self._loss = 0.0

    @property
    def is_possible(self) -> bool:
        return self._price < inf

    @property
    def is_dense(self) -> bool:
        return self._sample is not None and 2 * len(self._sample) > self._n

    @property
    def matrix_cost(self) -> float:
        """About how many products each matrix takes, once its pattern is known."""
        if self._colouring:
            return self._colouring.count + 1
        if self._sample is None:
            return 0.0
        return self._n if self.is_dense else COLOURS_PER_ENTRY * self._sampled_entries()

    def form_whole(self) -> None:
        """From now on, spend n products on each operator, if the options and the memory allow."""
        if self._may_be_whole:
            self._is_whole = self.gives_matrix = True

    def best_form(self, local: Local, sizes: Array | None) -> Local:
        """The operator as a matrix, if the last one was turned into one and this one can be."""
        if not self.gives_matrix or local.hessian.matrix is not None:
            return local
        if self._is_whole:
            return Local(local.point, local.hessian.formed(), *local[2:])
        assembly = Assembly(local, self._problem.box, sizes, self._tolerance)
        ledger = local.hessian.workspace.ledger
        before, matrix = ledger.products, self._assembled(assembly)
        self._tolerance, self.gives_matrix = assembly.tolerance, matrix is not None
        if matrix is None:
            self._price = 2 * max(self._price, ledger.products - before)
            return local
        return local._replace(hessian=local.hessian.with_matrix(matrix))

    def recover(
        self, local: Local, sizes: Array | None, spent: float, to_come: float | None = None
    ) -> Local | None:
        """The operator as a matrix, if the products `spent` on solves and `to_come` justify it."""
        price = self._price = self._price or self._first_price(local.hessian)
        to_come = spent if to_come is None else to_come
        is_due = min(spent, to_come) >= MATRIX_WORTH * price
        is_foreseen = (
            spent >= max(EARLY_SHARE * price, LEAST_SHOWN) and EARLY_GAIN * price < to_come
        )
        if not (is_due or (is_foreseen and not self.is_dense)) or price == inf:
            return None
        self.gives_matrix, self._loss = True, 0.0
        self._is_whole |= self.is_dense and self._may_be_whole
        if (better := self.best_form(local, sizes)) is local:
            return None
        local.hessian.workspace.ledger.long_solves = spent  # they count towards a factor too
        return better

    def note_solve(self, products: float) -> None:
        """Record how many products the matrix has saved, with infinity if it was factorised."""
        if self.gives_matrix and self._colouring and not (self._is_given or self._is_whole):
            cost = self.matrix_cost
            self._loss = max(self._loss + cost - products, 0.0)
            if self._loss > LARGEST_LOSS * cost:
                self.gives_matrix, self._price = False, 2 * cost

    def column_entries(self, hessian: Hessian) -> float:
        """About how many entries a column has. A product costs at least as much for each."""
        rows = len(self._sampled_rows(hessian))
        return inf if self.is_dense else rows / SAMPLED_COLUMNS

    def _assembled(self, assembly: Assembly) -> Any:
        """The matrix, if it passes the test, with a search for the entries that it lacks."""
        if self._last and assembly.can_reuse(*self._last):
            return self._last[0]  # as at every point of a quadratic
        failing, self._last = np.ones(self._n, dtype=bool), None
        if self._colouring is None and (half := self._half_band()) is not None:
            self._colouring = Colouring(band_graph(self._n, half))
        if (old := self._colouring) and old.is_inherited and old.reads >= RECOLOUR_AFTER:
            self._colouring = Colouring(old.graph)
        if known := self._colouring:
            errors = assembly.errors(matrix := assembly.read(known))
            if not (failing := errors > assembly.tolerance).any():
                self._last = matrix, errors.max()
                return matrix
        try:
            graph = self._searched(assembly, failing)
            if not known or (graph := graph + known.graph).nnz > known.graph.nnz:
                errors = assembly.errors(matrix := self._read_anew(assembly, graph))
        except TooDense:
            self._refute_given()
            return None
        if not assembly.is_noise(errors):
            return None
        self._last = matrix, min(errors.max(), assembly.tolerance / REUSE_MARGIN)
        return matrix

    def _searched(self, assembly: Assembly, rows: Mask) -> Any:
        known, count = self._colouring, int(np.count_nonzero(rows))
        entries = known.graph.nnz / self._n if known else self._sampled_entries()
        allowed = SEARCH_OVERRUN * max(search_cost(self._n, entries), self._price)
        graph = assembly.search(rows, max(entries * count / self._n, 2.0), allowed)
        if BYTES_PER_ENTRY * graph.nnz > self._memory:
            raise TooDense
        return graph

    def _read_anew(self, assembly: Assembly, graph: Any) -> Any:
        """Read a larger pattern, and drop the new entries that prove to be zero."""
        known, wider = self._colouring, Colouring(graph)
        if 8 * self._n * wider.count > self._memory:
            raise TooDense
        values = assembly.read(wider).data
        rows, columns = wider.pattern.coordinates
        kept = (values != 0) | (rows == columns)
        if known:
            marks = graph.astype(np.int8) + known.graph.astype(np.int8)
            kept |= marks.sorted_indices().data == 2
            if np.count_nonzero(kept) > known.graph.nnz:
                self._refute_given()
        graph = wider.pattern.matrix(kept).copy()
        graph.eliminate_zeros()
        self._colouring = wider if kept.all() else Colouring(graph, wider)
        return self._colouring.pattern.matrix(values[kept])

    def _refute_given(self) -> None:
        """Differences of differences have no exact zeros, and so cannot refute a pattern."""
        if self._is_unrefuted and self._problem.objective.has_gradient:
            self._is_unrefuted = False
            warn_user(
                "hess_sparsity lacks entries that the Hessian has. The run goes on, but a "
                "complete pattern would save calls."
            )

    def _first_price(self, hessian: Hessian) -> float:
        n = self._n
        self._sampled_rows(hessian)
        if self.is_dense:
            return n if self._may_be_whole and n <= SMALL_OPERATOR else inf
        if BYTES_PER_ENTRY * n * (entries := self._sampled_entries()) > self._memory:
            return inf
        if (half := self._half_band()) is not None:
            return 2 * half + 3
        return min(search_cost(n, entries) + COLOURS_PER_ENTRY * entries, n)

    def _sampled_rows(self, hessian: Hessian) -> Any:
        """The rows that the middle columns reach. It costs one product, once."""
        if self._sample is None:
            columns, first = np.zeros(self._n), max(self._n - SAMPLED_COLUMNS, 0) // 2
            columns[first : first + SAMPLED_COLUMNS] = hessian.workspace.gaussian[:SAMPLED_COLUMNS]
            self._sample = np.flatnonzero(hessian.dot(columns))
        return self._sample

    def _sampled_entries(self) -> float:
        """A row's entries. Neighbouring columns tend to share about half of their rows."""
        return max(2 * len(self._sample) / SAMPLED_COLUMNS, 2.0)

    def _half_band(self) -> int | None:
        """The sampled columns' half bandwidth, if they are full enough to suggest a band."""
        rows, n = self._sample, self._n
        first = (n - SAMPLED_COLUMNS) // 2
        last = first + SAMPLED_COLUMNS - 1
        half = int(max(first - rows.min(initial=n), rows.max(initial=0) - last, 0))
        return half if half <= len(rows) else None
