"""An operator's sparse matrix at one point: its values, its test, and the search of failed rows."""

from copy import copy
from functools import cached_property
from math import isfinite, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Indices, NonFinite, norm
from .._problem.box import Box, Mask, Space
from ..subproblem.workspace import SEED
from .colouring import Colouring
from .group_testing import GroupTesting
from .source import Local

ROW_ERRORS = 300
"""A row fails the test if its relative error exceeds this many times the operator's precision."""

NOISE_MARGIN = 3
"""Once an error is shown to be noise, the tolerance rises to this many times that error."""

REUSE_MARGIN = 3
"""An earlier point's matrix is reused if its error is at most this many times what it was there."""

LARGEST_DIFFERENCE_ERROR = 0.01
"""With products by finite differences, a row's relative error counts as noise up to this."""

BATCH_ENTRIES = 2**22
"""The vectors of one batch of products hold at most this many numbers, or else eight vectors."""


class Assembly:
    """Takes the products that give the matrix, with vectors scaled by the variables' `sizes`.

    Each vector points into the box. The rows and columns of fixed variables are zero.
    """

    def __init__(self, local: Local, box: Space, sizes: Array | None, tolerance: float) -> None:
        self.local, self.n, self.hessian = local, local.hessian.n, local.hessian
        self.tolerance = max(tolerance, ROW_ERRORS * local.precision)
        """The largest of `errors` with which a row passes the test."""
        self._weights = np.ones(self.n) if sizes is None else sizes
        self._movable: Mask = np.ones(self.n, dtype=bool)
        if isinstance(box, Box):
            self._weights = self._weights * box.inward(local.point.x)
            self._movable = box.lower < box.upper
        self._random = self._weights * (0.5 + abs(self.hessian.workspace.gaussian))
        self._has_fixed = not self._movable.all()

    def read(self, colouring: Colouring) -> Any:
        """The matrix, assuming that it has no entries outside this pattern."""
        colours, products = np.arange(colouring.count), np.empty((colouring.count, self.n))
        for batch in self._batches(colouring.count):
            vectors = (colouring.colours == colours[batch, None]) * self._weights
            products[batch] = self._products(vectors)
        return colouring.pattern.matrix(colouring.read(products, self._weights))

    def errors(self, matrix: Any) -> Array:
        """|Hv − Av|/(|A||v|) in each row, for the `matrix` A and a random v."""
        errors, absolute = abs(self._test_product - matrix @ self._random), copy(matrix)
        absolute.data = abs(matrix.data)
        terms = absolute @ abs(self._random)
        if not self.local.exact:  # the error of a difference does not shrink with its row
            sizes = abs(self._weights)
            terms += 0.1 * (terms * sizes).mean() / sizes
        return errors / np.maximum(terms, 1e-300)

    def can_reuse(self, matrix: Any, error: float) -> bool:
        """Whether an earlier point's matrix is about as accurate here as it was there."""
        change = norm(self._test_product - matrix @ self._random)
        is_near = change <= sqrt(self.local.precision) * norm(self._test_product)
        return is_near and self.errors(matrix).max() <= REUSE_MARGIN * error

    def search(self, rows: Mask, per_row: float, products: float) -> Any:
        """A pattern with every entry of these rows. Raises `TooDense` after so many `products`."""
        testing = GroupTesting(self._reach, self.n, products, np.random.default_rng(SEED))
        found = testing.entries(rows & self._movable, self._movable, per_row)
        return found + sparse.eye_array(self.n, dtype=bool, format="csr")

    def is_noise(self, errors: Array) -> bool:
        """Whether errors that no missing entry explains are small enough to be the products' noise.

        A row of pure error would give a factorisation curvature that f does not have.
        """
        worst, most = float(errors.max()), sqrt(self.local.precision)
        self.tolerance = max(self.tolerance, min(NOISE_MARGIN * worst, most))
        return worst <= (most if self.local.exact else LARGEST_DIFFERENCE_ERROR)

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
        size = max(BATCH_ENTRIES // self.n, 8)
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def _products(self, vectors: Array) -> Array:
        if self._has_fixed:
            products = self.hessian.dots(vectors * self._movable) * self._movable
        else:
            products = self.hessian.dots(vectors)
        if not isfinite(norm(products.ravel())):
            raise NonFinite(self.hessian.name)
        return products
