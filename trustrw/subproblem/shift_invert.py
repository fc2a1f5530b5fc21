"""The factorisation route: a small basis of shift-and-invert vectors, for many radii.

One factorisation of H + σI shows that σ > −λmin, and its solves make vectors that are rich in the
directions which products find last. The subproblem is solved on their span, and each residual,
solved with the factor, is the next vector. σ follows the multiplier when that is worth its cost.
"""

from math import inf

import numpy as np
from scipy.linalg.lapack import dsyevd

from .._arrays import EPS, Array, dot, norm
from .factor import Factoriser, Inverse
from .hessian import Hessian
from .rotation import rotate, solve_diagonal
from .step import ROUNDING, Accuracy, Step

MAX_ROUNDS = 60
ROUND_COST = 80_000
"""The cost of solving the small problem once, in the units of `factor`."""


class ShiftInvert:
    def __init__(self, hessian: Hessian, grad: Array, factoriser: Factoriser) -> None:
        self.hessian = hessian
        self.grad = grad
        self.factoriser = factoriser
        self._inverse: Inverse | None = None
        self._proven = inf  # the least shift at which H + σI was positive definite
        self._refuted = -inf  # the greatest at which it was not
        self._newton: Array | None = None
        self._lowest: Array | None = None
        self._basis = self._products = np.empty((0, hessian.n))
        self._hess_norm = 0.0

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        inverse = self._inverse or self._first_inverse(radius)
        if self._proven == 0:
            if self._newton is None:
                self._newton = -inverse(self.grad)
            if (length := norm(self._newton)) <= radius:
                fun = 0.5 * dot(self.grad, self._newton)
                return Step(self._newton, length, 0.0, fun, "interior", 0.0, True, True)
        if not len(self._basis):
            first = inverse(self.grad) if self._newton is None else self._newton
            for vector in (self.grad, first, inverse(first / (norm(first) or 1.0))):
                self._add(vector)
            if not len(self._basis):
                self._add_lowest(inverse)
        return self._refine(radius, accuracy)

    def is_convex(self, tolerance: float) -> bool:
        shift = tolerance and tolerance * self._norm()
        return shift >= self._proven or self._factorise(shift) or self._norm() == 0

    def _refine(self, radius: float, accuracy: Accuracy) -> Step:
        """Add vectors, and now and then move the shift, until the step is good enough."""
        period = 2 + int(self.factoriser.cost / (self.factoriser.solve_cost + ROUND_COST))
        for rounds in range(1, MAX_ROUNDS + 1):
            step, residual = self._solve_on_basis(radius, accuracy)
            rounding = 10 * EPS * self._norm() * step.length
            step.converged = step.residual <= max(accuracy.goal(step.multiplier, radius), rounding)
            margin = accuracy.margin(step.fun, norm(self.grad), radius, self._norm())
            shift = step.multiplier + margin
            step.certified = shift >= self._proven or self._norm() == 0
            if step.converged and (step.certified or not accuracy.certify):
                break
            if step.converged or rounds % min(period, 10) == 0:
                if not step.converged:
                    shift += min(0.1 * step.multiplier, step.residual / radius)
                if not self._factorise(shift):
                    self._approach_pole()
                elif step.converged:
                    step.certified = True
                    break
            assert self._inverse
            self._add(self._inverse(residual))
        return step

    def _solve_on_basis(self, radius: float, accuracy: Accuracy) -> tuple[Step, Array]:
        values, vectors, _ = dsyevd(self._basis.dot(self._products.T))
        grad = self._basis.dot(self.grad).dot(vectors)
        step = rotate(solve_diagonal(values, grad, radius, accuracy), vectors)
        if step.case == "hard1":  # only of the small problem
            step.case = "easy"
        product = step.x.dot(self._products)
        rotate(step, self._basis.T)
        residual = product + step.multiplier * step.x + self.grad
        residual -= self._basis.dot(residual).dot(self._basis)  # what the small solve's slack left
        step.residual = norm(residual)
        return step, residual

    def _first_inverse(self, radius: float) -> Inverse:
        """Try the Newton step's shift, then the last multiplier, then ever larger shifts."""
        guess = self.hessian.workspace.multiplier
        if not self._factorise(0.0):
            shift = 1.5 * guess or 0.1 * norm(self.grad) / radius or 1e-4 * self._norm() or 1.0
            shift, growth = max(shift, ROUNDING * self._norm()), 3.0
            while not self._factorise(shift):
                if shift == inf:
                    raise np.linalg.LinAlgError("no shift makes the Hessian positive definite")
                shift, growth = shift * growth, growth * 2
        assert self._inverse
        return self._inverse

    def _approach_pole(self) -> None:
        """The basis has missed the lowest eigenvalue: close in on it, and add its vector."""
        self._factorise(self._refuted + 0.25 * (self._proven - self._refuted))
        assert self._inverse
        self._add_lowest(self._inverse)

    def _add_lowest(self, inverse: Inverse) -> None:
        vector = self.hessian.workspace.gaussian if self._lowest is None else self._lowest
        for _ in range(3):
            vector = inverse(vector)
            vector /= norm(vector)
        self._lowest = vector
        self._add(vector)

    def _factorise(self, shift: float) -> bool:
        if shift <= self._refuted:
            return False
        workspace = self.hessian.workspace
        workspace.check_clock()
        workspace.factorisations += 1
        inverse = self.factoriser(shift)
        if inverse is None:
            self._refuted = shift
            return False
        self._inverse, self._proven = inverse, min(shift, self._proven)
        return True

    def _add(self, vector: Array) -> None:
        before = norm(vector)
        for _ in range(2):
            vector = vector - self._basis.dot(vector).dot(self._basis)
        if (length := norm(vector)) > ROUNDING * before:
            vector /= length
            self._basis = np.vstack([self._basis, vector])
            self._products = np.vstack([self._products, self.hessian.dot(vector)])

    def _norm(self) -> float:
        """A lower estimate of |H|, from two steps of the power method."""
        if not self._hess_norm:
            product = self.hessian.dot(self.hessian.workspace.gaussian)
            self._hess_norm = norm(self.hessian.dot(product / (norm(product) or 1.0)))
        return self._hess_norm
