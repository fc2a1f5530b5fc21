"""The lowest eigenvectors of H, found one at a time and moved out of the way (thesis §5)."""

from collections.abc import Callable

import numpy as np

from ..._arrays import EPS, Array, norm
from ..workspace import SEED
from .arpack import Pair, lowest_eigenpair


class Deflation:
    """The operator H + α·Σ vvᵀ, for the eigenvectors v of λmin that have been deflated.

    `lowest` is the lowest eigenpair of H, and `pair` that of this operator.
    """

    def __init__(self, product: Callable[[Array], Array], n: int, tol: float) -> None:
        self._product, self.tol = product, tol
        self._rng = np.random.default_rng(SEED)
        self._vectors = np.empty((0, n))
        v = self._rng.standard_normal(n)
        for _ in range(3):  # power iteration, for a rough |H|
            v = product(v / (norm(v) or 1.0))
        self.size: float = norm(v)
        self.lowest = self.pair = self._next_pair()
        self.size = max(self.size, abs(self.lowest.value))
        self.is_hard = False
        """Whether every eigenvector of λmin is deflated, and g has no part along them."""

    def product(self, v: Array) -> Array:
        image = self._product(v)
        if len(self._vectors):
            image += self.size * (self._vectors @ v @ self._vectors)
        return image

    def deflate(self, grad: Array, negligible: float) -> None:
        """Deflate until the lowest eigenvalue rises, or g proves to have a part along it."""
        same = self.lowest.value + max(self.tol, 100 * EPS * self.size)
        while self.pair.value <= same:
            vectors = np.vstack([self._vectors, self.pair.v])
            if norm(vectors @ grad) > negligible:
                self._vectors, self.pair = vectors[:0], self.lowest
                return
            self._vectors = vectors
            self.pair = self._next_pair()
        self.is_hard = True

    def _next_pair(self) -> Pair:
        """Each run starts afresh: the last vector knows nothing of those orthogonal to it."""
        start = self._rng.standard_normal(self._vectors.shape[1])
        if self.size == 0:
            return Pair(0.0, start / norm(start), 0.0)
        return lowest_eigenpair(self.product, start, self.size, self.tol)
