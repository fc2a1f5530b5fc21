"""The factorisation route: a small basis of shift-and-invert vectors, for many radii.

One factorisation of H + σI shows that σ > −λmin, and its solves make vectors that are rich in the
directions which products find last. The subproblem is solved on their span, and each residual,
solved with the factor, is the next vector. σ follows the multiplier when that is worth its cost.
"""

from math import inf

import numpy as np

from .._arrays import EPS, Array, dot, norm
from .hessian import Hessian
from .plan import Factoriser, origin, product_cost
from .step import ROUNDING, Accuracy, Step
from .subspace import Subspace
from .workspace import Factor

MAX_ROUNDS = 60
ROUND_COST = 80_000
"""The cost of solving the small problem once, in the units of `factor`."""


class ShiftInvert:
    def __init__(self, hessian: Hessian, grad: Array, factoriser: Factoriser) -> None:
        self.hessian = hessian
        self.grad = grad
        self.factoriser = factoriser
        self.round_cost = factoriser.solve_cost + 2 * product_cost(hessian) + ROUND_COST
        self._own: Factor | None = None  # it is released when another is tried
        self._proven = inf  # the least shift at which H + σI was positive definite
        self._refuted = -inf  # the greatest at which it was not
        self._newton: Array | None = None
        self._lowest: Array | None = None
        self._space = Subspace(hessian, grad)
        self._hess_norm = 0.0
        kept = hessian.workspace.ledger.factor
        if kept and not kept.shift and kept.is_of(*origin(hessian)):
            self._own, self._proven = kept, 0.0

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        if not self._own:
            self._first_factor(radius)
        if self._newton is None and self._own and not self._own.shift:
            self._newton = -self._inverse(self.grad)
        if self._newton is not None and (length := norm(self._newton)) <= radius:
            fun = 0.5 * dot(self.grad, self._newton)
            return Step(self._newton, length, 0.0, fun, "interior", 0.0, True, True)
        if not self._space.size:
            first = self._inverse(self.grad) if self._newton is None else self._newton
            for vector in (self.grad, first, self._inverse(first / (norm(first) or 1.0))):
                self._space.add(vector)
            if not self._space.size:
                self._add_lowest()
        return self._refine(radius, accuracy)

    def is_convex(self, tolerance: float) -> bool:
        """A factor with no shift is tried first, as it also gives Newton's step."""
        if self._proven == 0 or self._factorise(0.0):
            return True
        shift = tolerance and tolerance * self._norm()
        return shift >= self._proven or self._factorise(shift) or self._norm() == 0

    def _refine(self, radius: float, accuracy: Accuracy) -> Step:
        """Add vectors, and now and then move the shift, until the step is good enough."""
        period = 2 + int(self.factoriser.cost / (self.factoriser.solve_cost + ROUND_COST))
        for rounds in range(1, MAX_ROUNDS + 1):
            step, residual = self._space.solve(radius, accuracy)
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
            self._space.add(self._inverse(residual))
        return step

    def _first_factor(self, radius: float) -> None:
        """Try the Newton step's shift, then the last multiplier, then ever larger shifts."""
        guess = self.hessian.workspace.multiplier
        if not self._factorise(self._proven if self._proven < inf else 0.0):
            shift = 1.5 * guess or 0.1 * norm(self.grad) / radius or 1e-4 * self._norm() or 1.0
            shift, growth = max(shift, 2 * self._refuted, ROUNDING * self._norm()), 3.0
            while not self._factorise(shift):
                if shift == inf:
                    raise np.linalg.LinAlgError("no shift makes the Hessian positive definite")
                shift, growth = shift * growth, growth * 2

    def _approach_pole(self) -> None:
        """The basis has missed the lowest eigenvalue: close in on it, and add its vector."""
        for share in (0.25, 0.5, 1.0):
            self._factorise(self._proven - (1 - share) * (self._proven - self._refuted))
            if self._own:
                break
        self._add_lowest()

    def _add_lowest(self) -> None:
        vector = self.hessian.workspace.gaussian if self._lowest is None else self._lowest
        for _ in range(3):
            vector = self._inverse(vector)
            vector /= norm(vector)
        self._lowest = vector
        self._space.add(vector)

    def _factorise(self, shift: float) -> bool:
        if shift <= self._refuted and shift < self._proven:
            return False
        if (factor := self.factoriser(shift)) is None:
            self._refuted = shift
            return False
        self._own, self._proven = factor, min(shift, self._proven)
        return True

    def _inverse(self, v: Array) -> Array:
        if not self._own:
            raise np.linalg.LinAlgError("rounding has spoilt the Hessian's factor")
        scale = self.hessian.scale
        if self._own.scale is scale:
            return self._own(v)
        return self._own.solve(v) if scale is None else self._own.solve(v / scale) / scale

    def _norm(self) -> float:
        """A lower estimate of |H|, from two steps of the power method."""
        if not self._hess_norm:
            product = self.hessian.dot(self.hessian.workspace.gaussian)
            self._hess_norm = norm(self.hessian.dot(product / (norm(product) or 1.0)))
        return self._hess_norm
