"""The subproblem on the span of a few vectors: Rayleigh-Ritz, with one product for each."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from .._arrays import Array, norm
from .hessian import Hessian
from .rotation import rotate, solve_diagonal
from .step import ROUNDING, Accuracy, Step


class Subspace:
    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian, self.grad, self.size = hessian, grad, 0
        self._vectors = self._products = np.empty((0, hessian.n))  # orthonormal rows, and H's
        self._projected = np.empty((0, 0))

    def add(self, vector: Array) -> None:
        """Extend the span, unless it already holds `vector`."""
        before, k = norm(vector), self.size
        for _ in range(2 if k else 0):
            vector = vector - self._vectors[:k].dot(vector).dot(self._vectors[:k])
        if not (length := norm(vector)) > ROUNDING * before:
            return
        if k == len(self._vectors):
            self._make_room(max(2 * k, 8))
        np.divide(vector, length, out=self._vectors[k])
        self._products[k] = self.hessian.dot(self._vectors[k])
        self._projected[: k + 1, k] = self._vectors[: k + 1].dot(self._products[k])
        self.size += 1

    def solve(self, radius: float, accuracy: Accuracy) -> tuple[Step, Array]:
        """The step, and the part of its residual that lies outside the span."""
        k = self.size
        basis, (values, vectors, _) = self._vectors[:k], dsyevd(self._projected[:k, :k])
        step = solve_diagonal(values, basis.dot(self.grad).dot(vectors), radius, accuracy)
        if step.case == "hard1":  # only of the small problem
            step.case = "easy"
        product = rotate(step, vectors).x.dot(self._products[:k])
        rotate(step, basis.T)
        residual = product + step.multiplier * step.x + self.grad
        residual -= basis.dot(residual).dot(basis)  # what the small solve's slack left
        step.residual = norm(residual)
        return step, residual

    def _make_room(self, rows: int) -> None:
        k, (vectors, products) = self.size, np.empty((2, rows, self.hessian.n))
        vectors[:k], products[:k] = self._vectors, self._products
        projected = np.zeros((rows, rows))
        projected[:k, :k] = self._projected
        self._vectors, self._products, self._projected = vectors, products, projected
