"""An operator's sparse matrix at one point: read it, test it, and search the rows that fail."""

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

FIRST_ERRORS = 300
"""A row fails the test if it is off by this many times the operator's precision."""

NOISE_MARGIN = 3
"""Once the search has shown that an error is only noise, later ones may be this much larger."""

ROUGHEST_DIFFERENCE = 0.01
"""A row of differences may be off by this share, as the products themselves are no better."""

BATCH_ENTRIES = 2**22
"""The vectors of one batch of products hold at most this many numbers, or else eight vectors."""


class Assembly:
    """`sizes` are the variables' own. Each vector leads into the box, and no fixed variable has a
    row or a column."""

    def __init__(self, local: Local, box: Space, sizes: Array | None, tolerance: float) -> None:
        self.local, self.n, self.hessian = local, local.hessian.n, local.hessian
        self.tolerance = max(tolerance, FIRST_ERRORS * local.precision)
        """The error that a row may have, as a share of its terms."""
        self._weights = np.ones(self.n) if sizes is None else sizes
        self._movable: Mask = np.ones(self.n, dtype=bool)
        if isinstance(box, Box):
            self._weights = self._weights * box.inward(local.point.x)
            self._movable = box.lower < box.upper
        self._random = self._weights * (0.5 + abs(self.hessian.workspace.gaussian))
        self._has_fixed = not self._movable.all()

    def read(self, colouring: Colouring) -> Any:
        """The matrix, if it has no entries but those of this pattern."""
        colours, products = np.arange(colouring.count), np.empty((colouring.count, self.n))
        for batch in self._batches(colouring.count):
            vectors = (colouring.colours == colours[batch, None]) * self._weights
            products[batch] = self._products(vectors)
        return colouring.pattern.matrix(colouring.read(products, self._weights))

    def errors(self, matrix: Any) -> Array:
        """Each row's error in a random product, as a share of its terms."""
        errors, absolute = abs(self._test - matrix @ self._random), copy(matrix)
        absolute.data = abs(matrix.data)
        terms = absolute @ abs(self._random)
        if not self.local.exact:  # the error of a difference does not shrink with its row
            sizes = abs(self._weights)
            terms += 0.1 * (terms * sizes).mean() / sizes
        return errors / np.maximum(terms, 1e-300)

    def still_holds(self, matrix: Any, error: float) -> bool:
        """Whether an earlier point's matrix is about as right here as it was there."""
        change = norm(self._test - matrix @ self._random)
        is_near = change <= sqrt(self.local.precision) * norm(self._test)
        return is_near and self.errors(matrix).max() <= NOISE_MARGIN * error

    def search(self, rows: Mask, per_row: float, products: float) -> Any:
        """A pattern that holds these rows. It raises `TooDense` after so many products."""
        testing = GroupTesting(self._reach, self.n, products, np.random.default_rng(SEED))
        found = testing.entries(rows & self._movable, self._movable, per_row)
        return found + sparse.eye_array(self.n, dtype=bool, format="csr")

    def is_noise(self, errors: Array) -> bool:
        """Whether errors that no missing entry explains are small enough to be the products' own.

        A row that is all error would show curvature that a factor follows, and f does not have.
        """
        worst, most = float(errors.max()), sqrt(self.local.precision)
        self.tolerance = max(self.tolerance, min(NOISE_MARGIN * worst, most))
        return worst <= (most if self.local.exact else ROUGHEST_DIFFERENCE)

    @cached_property
    def _test(self) -> Array:
        return self._products(self._random[None])[0]

    def _reach(self, columns: Indices, dealt: Indices, groups: int) -> Mask:
        group = np.full(self.n, -1)
        group[columns] = dealt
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
