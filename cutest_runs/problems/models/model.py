"""A problem written as one pass: the value, then the gradient, then the Hessian's product."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..base import SMALL, Array, Matrix, Problem

Stages = Iterator[Any]
VALUE, GRADIENT, PRODUCT = range(3)


class Model(Problem):
    """``expand(x)`` yields f(x), then the gradient, then the function v ↦ Hv.

    It is advanced only as far as a solver asks. So each stage reuses what the earlier ones computed
    at that point, and no solver pays for a stage that it does not need.
    """

    def __init__(self, x0: Array, expand: Callable[[Array], Stages]) -> None:
        super().__init__(x0)
        self.slow_hessian = self.n > SMALL
        self._expand = expand
        self._expanded_at: bytes | None = None

    def fun(self, x: Array) -> float:
        return float(self._stage(x, VALUE))

    def jac(self, x: Array) -> Array:
        return self._stage(x, GRADIENT).copy()

    def hess(self, x: Array) -> Matrix:
        if self.n <= SMALL:
            return self.dense_hess(x)
        multiply = self._multiplier(x)
        return LinearOperator((self.n, self.n), lambda v: multiply(v.ravel()), dtype=float)

    def dense_hess(self, x: Array) -> Array:
        matrix, multiply = np.eye(self.n), self._multiplier(x)
        for row in matrix:
            row[:] = multiply(row)
        return (matrix + matrix.T) / 2

    def _multiplier(self, x: Array) -> Callable[[Array], Array]:
        return self._stage(x, PRODUCT)

    def _stage(self, x: Array, stage: int) -> Any:
        point = np.asarray(x, float).tobytes()
        if point != self._expanded_at:
            self._stages = self._expand(np.frombuffer(point))
            self._reached: list[Any] = []
        self._expanded_at = None  # a generator that raises cannot be taken up again
        while len(self._reached) <= stage:
            self._reached.append(next(self._stages))
        self._expanded_at = point
        return self._reached[stage]
