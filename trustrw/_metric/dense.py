"""The learned metric in few variables, where one rank-one update costs less than the compact form.

With V and the rows U = R⁻¹S of `learned`, M = ZᵀWZ for Z = [V; U] and W = diag(D, I). A new pair
takes Z to Z(I − ysᵀ), and adds the row s. This is BFGS in product form, and D may still change.
"""

from functools import cached_property
from math import sqrt

import numpy as np
from scipy.linalg.blas import dger, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from .._arrays import Array, smallest
from ..subproblem.workspace import Workspace
from .learned import Learned, inverse_triangle

LARGEST_DENSE = 50
"""Up to this n, the product form is clearly the faster. They are level at about 100."""

MORE_ROWS = 16
"""Z grows by so many rows of zeros at a time."""

LEAST_SECANT_PIVOT = 1e-3
"""M counts as well conditioned if each Cholesky pivot is at least this share of its diagonal."""

Pairs = list[tuple[Array, Array, float]]


class DenseLearned(Learned):
    """The `earlier` metric after more `pairs` (s, y, s·y). Its compact form is built on demand."""

    def __init__(self, diagonal: Array, factor: Array, earlier: Learned, pairs: Pairs) -> None:
        self.diagonal, self._factor, self._earlier, self._pairs = diagonal, factor, earlier, pairs

    @classmethod
    def of(cls, metric: Learned) -> "DenseLearned":
        count, n = metric.steps.shape
        factor = np.zeros((n + count + MORE_ROWS, n))
        factor.ravel()[: n * n : n + 1] = 1.0
        if count:
            factor[n : n + count] = rows = metric.inverse.dot(metric.steps)
            factor[:n] -= metric.changes.T.dot(rows)
        return cls(metric.diagonal, factor, metric, [])

    def precondition(self, v: Array) -> Array:
        image = self._factor.dot(v)
        image[: len(v)] *= self.diagonal
        return image.dot(self._factor)

    @cached_property
    def _root(self) -> Array | None:
        """M's Cholesky factor, if M is well conditioned. Otherwise the compact form is safer."""
        weighted = self._factor.copy()
        weighted[: len(self.diagonal)] *= self.diagonal[:, None]
        matrix = self._factor.T.dot(weighted)
        root, info = dpotrf(matrix)
        roots = root.diagonal()
        is_clear = not info and smallest(roots * roots / matrix.diagonal()) > LEAST_SECANT_PIVOT
        return root if is_clear else None

    def hessian_times(self, v: Array) -> Array:
        return super().hessian_times(v) if self._root is None else dpotrs(self._root, v)[0]

    def hessian_matrix(self) -> Array:
        if self._root is None:
            return super().hessian_matrix()
        inverse: Array = dtrtri(self._root)[0]
        return inverse.dot(inverse.T)

    def _draw(self, workspace: Workspace) -> Array | None:
        root = self._root
        return super()._draw(workspace) if root is None else dtrsv(root, workspace.gaussian)

    def _with_pair(
        self, diagonal: Array, step: Array, change: Array, curvature: float, capacity: int
    ) -> Learned:
        factor, count = self._factor, len(self._earlier.steps) + len(self._pairs)
        if count >= capacity:  # only the compact form can forget a pair
            return super()._with_pair(diagonal, step, change, curvature, capacity)
        if (row := len(step) + count) == len(factor):
            factor = np.concatenate((factor, np.zeros((MORE_ROWS, len(step)))))
        image = factor.dot(change)
        image[row] = -sqrt(curvature)
        factor = dger(-1 / curvature, step, image, 1, 1, factor.T).T
        pairs = [*self._pairs, (step, change, curvature)]
        return DenseLearned(diagonal, factor, self._earlier, pairs)

    @cached_property
    def steps(self) -> Array:  # type: ignore[override]
        return np.vstack([self._earlier.steps, *(s / sqrt(sy) for s, _, sy in self._pairs)])

    @cached_property
    def changes(self) -> Array:  # type: ignore[override]
        return np.vstack([self._earlier.changes, *(y / sqrt(sy) for _, y, sy in self._pairs)])

    @cached_property
    def inverse(self) -> Array:  # type: ignore[override]
        return inverse_triangle(self._earlier.inverse, self.steps, self.changes)
