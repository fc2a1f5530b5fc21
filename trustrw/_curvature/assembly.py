"""An operator's sparse matrix at one point: its values, its test, and the search of failed rows."""

from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Indices, NonFinite, norm, padded
from .._problem.box import Box, Mask
from .._problem.problem import Problem
from ..subproblem.workspace import MEMORY, SEED
from .colouring import Colouring
from .group_testing import GroupTesting, TooDense
from .source import Local

ROW_ERRORS = 300
"""A row fails the test if its relative error exceeds this many times the operator's precision."""

BATCH_ENTRIES, BATCH_COPIES = 2**22, 8
"""The vectors of one batch of products hold at most the first number of entries. The memory must
hold the second number of copies of them."""

DEFAULT_ENTRIES = 12_000
"""By default the matrix may take this many bytes for each row, if that exceeds MEMORY."""


class Assembly:
    """Takes the products that give the matrix, with vectors scaled by the variables' `sizes`.

    Each vector points into the box. The rows and columns of fixed variables are zero.
    """

    def __init__(self, local: Local, problem: Problem, sizes: Array | None) -> None:
        self.local, self.n, self.hessian = local, local.hessian.n, local.hessian
        self.tolerance = ROW_ERRORS * local.precision
        """The largest of `errors` with which a row passes the test."""
        self.has_exact_zeros = local.exact or problem.objective.has_gradient
        """Differences of differences have none, and so cannot refute a pattern."""
        self.memory = problem.workspace.budget or max(MEMORY, DEFAULT_ENTRIES * self.n)
        self._weights = np.ones(self.n) if sizes is None else sizes
        self.movable: Mask = np.ones(self.n, dtype=bool)
        if isinstance(box := problem.box, Box):
            self._weights = self._weights * box.inward(local.point.x)
            self.movable = box.lower < box.upper
        self._has_fixed = not self.movable.all()

    def rows_of(self, column: int) -> Indices:
        """Where one column has entries."""
        vector = padded(self._weights[column], column, self.n)
        return np.flatnonzero(self._products(vector[None])[0])

    def read(self, colouring: Colouring) -> Array:
        """The matrix's values, assuming that it has no entries outside this pattern."""
        if 8 * self.n * colouring.count > self.memory:
            raise TooDense
        colours, products = np.arange(colouring.count), np.empty((colouring.count, self.n))
        for batch in self._batches(colouring.count):
            vectors = (colouring.colours == colours[batch, None]) * self._weights
            products[batch] = self._products(vectors)
        return colouring.read(products, self._weights)

    def errors(self, graph: Any, values: Array) -> Array:
        """|Hv − Av|/(|A||v|) in each row, for a random v, where A has these `values` on `graph`."""
        parts, starts = self._random.take(graph.indices), graph.indptr[:-1]  # no row is empty
        parts *= values
        errors = abs(self._test_product - np.add.reduceat(parts, starts))
        terms = np.add.reduceat(np.abs(parts, out=parts), starts)
        if not self.local.exact:  # the error of a difference does not shrink with its row
            sizes = abs(self._weights)
            terms += 0.1 * (terms * sizes).mean() / sizes
        return errors / np.maximum(terms, 1e-300)

    def search(self, rows: Mask, per_row: float, products: float) -> Any:
        """A pattern with every entry of these rows. Raises `TooDense` after so many `products`."""
        testing = GroupTesting(self._reach, self.n, products, np.random.default_rng(SEED))
        found = testing.entries(rows & self.movable, self.movable, per_row)
        return found + sparse.eye_array(self.n, dtype=bool, format="csr")

    @cached_property
    def _random(self) -> Array:
        return self._weights * (0.5 + abs(self.hessian.workspace.gaussian))

    @cached_property
    def _test_product(self) -> Array:
        return self._products(self._random[None])[0]

    def _reach(self, columns: Indices, assigned: Indices, groups: int) -> Mask:
        group = np.full(self.n, -1)
        group[columns] = assigned
        reached = np.empty((groups, self.n), dtype=bool)
        for batch in self._batches(groups):
            vectors = (group == np.arange(groups)[batch, None]) * self._random
            reached[batch] = self._products(vectors) != 0
        return reached

    def _batches(self, count: int) -> list[slice]:
        size = max(int(min(BATCH_ENTRIES, self.memory / (8 * BATCH_COPIES))) // self.n, 1)
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def _products(self, vectors: Array) -> Array:
        if self._has_fixed:
            products = self.hessian.dots(vectors * self.movable) * self.movable
        else:
            products = self.hessian.dots(vectors)
        if not isfinite(norm(products.ravel())):
            raise NonFinite(self.hessian.name)
        return products
