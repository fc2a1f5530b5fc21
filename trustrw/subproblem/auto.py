"""For a large explicit Hessian: products first, and a factorisation once they have cost as much."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

from .._arrays import Array
from .factor import Factoriser, choose_factoriser, product_cost
from .hessian import Hessian
from .rw import RW
from .shift_invert import ROUND_COST, ShiftInvert
from .step import Accuracy, GlobalSolver, Step

T = TypeVar("T")

FIRST_PRODUCTS = 12
"""No factorisation costs less than this many products, so none is planned before them."""


class ProductsOrFactor:
    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian = hessian
        self.grad = grad
        self._rw = RW(hessian, grad)
        self._full_limit, self._rw.limit = self._rw.limit, FIRST_PRODUCTS
        self._direct: ShiftInvert | None = None
        workspace = hessian.workspace
        if workspace.factorise_next and self._factoriser:
            workspace.factorise_next -= 1
            self._direct = ShiftInvert(hessian, grad, self._factoriser)

    @cached_property
    def _factoriser(self) -> Factoriser | None:
        return choose_factoriser(self.hessian)

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        def attempt(solver: GlobalSolver) -> tuple[Step, bool]:
            step = solver.solve(radius, accuracy)
            self.hessian.workspace.multiplier = step.multiplier
            return step, step.converged and (step.certified or not accuracy.certify)

        return self._cheapest(attempt)

    def is_convex(self, tolerance: float) -> bool | None:
        def attempt(solver: GlobalSolver) -> tuple[bool | None, bool]:
            convex = solver.is_convex(tolerance)
            return convex, convex is not None

        return self._cheapest(attempt)

    def _cheapest(self, attempt: Callable[[GlobalSolver], tuple[T, bool]]) -> T:
        """Make an attempt with products, under a rising limit, and then with a factorisation."""
        workspace = self.hessian.workspace
        while self._direct is None:
            answer, done = attempt(self._rw)
            if done:
                workspace.factorise_streak //= 2
                return answer
            if (limit := self._worth_in_products()) > self._rw.limit:
                self._rw.limit = limit
            elif self._factoriser is None:
                return answer
            else:
                self._direct = ShiftInvert(self.hessian, self.grad, self._factoriser)
                workspace.factorise_streak = 4 * workspace.factorise_streak + 3
                workspace.factorise_next = workspace.factorise_streak
        answer, done = attempt(self._direct)
        if not done:  # shift-and-invert can stagnate on a multiple eigenvalue at the pole
            self._rw.limit = self._full_limit
            second, done = attempt(self._rw)
            return second if done else answer
        return answer

    def _worth_in_products(self) -> float:
        if self._factoriser is None:
            return self._full_limit
        cost = 1.5 * self._factoriser.cost + 3 * self._factoriser.solve_cost + 2 * ROUND_COST
        return min(cost / product_cost(self.hessian), self._full_limit)
