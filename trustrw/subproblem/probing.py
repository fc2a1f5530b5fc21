"""Learning about an operator from a few products: its row norms, and its entries if it is banded.

Probe j is nonzero on every m-th variable, starting from j. If no row has two entries in one
probe, as in a band of at most m diagonals, the m products hold every entry.
"""

from math import isfinite

import numpy as np
from scipy import sparse

from .._arrays import Array, NonFinite, norm
from .hessian import Hessian


class Probes:
    def __init__(self, hessian: Hessian, count: int) -> None:
        n = hessian.n
        self.hessian = hessian
        self._signs = np.copysign(1.0, hessian.workspace.gaussian) if count < n else np.ones(n)
        self._products = np.zeros((min(count, n), n))
        for first, row in enumerate(self._products):
            row[first::count] = self._signs[first::count]
            row[:] = hessian.dot(row)
        self._size = norm(self._products.ravel())
        if not isfinite(self._size):
            raise NonFinite(hessian.name)

    def row_norms(self) -> Array:
        """The 2-norms of the rows. The random signs make their squares unbiased estimates."""
        products = self._products / (self._size or 1.0)
        return self._size * np.sqrt(np.einsum("ji,ji->i", products, products))

    def matrix(self, tolerance: float) -> tuple[Hessian, int] | None:
        """The operator as a matrix and the probes that it needs, if these probes determine it.

        One more product, with a random vector, tests the band's entries to within `tolerance`.
        """
        hessian, (count, n) = self.hessian, self._products.shape
        half = (count - 1) // 2
        rows = np.arange(n)
        columns = rows + np.arange(-half, half + 1)[:, None]  # a row of this for each diagonal
        inside = (columns >= 0) & (columns < n)
        columns = columns.clip(0, n - 1)
        band = self._products.take(columns % count * n + rows) * self._signs[columns] * inside
        if half and norm(band[half + 1, :-1] - band[half - 1, 1:]) > tolerance * self._size:
            return None  # not symmetric, so entries from outside the band have mixed in
        v = hessian.workspace.gaussian
        terms = band * v[columns]
        error = abs(hessian.dot(v) - terms.sum(axis=0))
        if not (error <= tolerance * abs(terms).sum(axis=0)).all():
            return None

        unused = int(band.any(axis=1).argmax()) if self._size else half
        band, columns = band[unused : len(band) - unused], columns[unused : len(band) - unused]
        if hessian.scale is not None:
            band = band / (hessian.scale * hessian.scale[columns])
        starts = np.arange(0, band.size + 1, len(band))
        matrix = sparse.csr_array((band.T.ravel(), columns.T.ravel(), starts), shape=(n, n))
        return hessian.with_matrix(matrix), len(band)
