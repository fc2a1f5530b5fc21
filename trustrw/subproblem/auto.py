"""For a large explicit Hessian: products first, and a factorisation once they have cost as much."""

from collections.abc import Callable
from math import inf
from typing import TypeVar

from .._arrays import Array
from .hessian import Hessian
from .plan import Factoriser, choose_factoriser, is_current, kept_factor, product_cost
from .rw import RW, full_limit
from .shift_invert import MAX_ROUNDS, ROUND_COST, ShiftInvert
from .step import Accuracy, GlobalSolver, Step

T = TypeVar("T")

FIRST_PRODUCTS = 12
"""No factorisation costs less than this many products, so none is planned before them."""

PLAN_AGAIN = 3
"""A dearer search for a cheap factor may pay each time that the products grow by this factor."""


class ProductsOrFactor:
    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian = hessian
        self.grad = grad
        self._rw: RW | None = None
        self._direct: ShiftInvert | None = None
        workspace, kept = hessian.workspace, kept_factor(hessian)
        is_free = kept is not None and not kept.shift and is_current(kept, hessian)
        if is_free or workspace.factorise_next:
            workspace.factorise_next -= not is_free
            if factoriser := choose_factoriser(hessian, workspace.factorise_worth):
                self._direct = ShiftInvert(hessian, grad, factoriser)

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        def attempt(solver: GlobalSolver) -> tuple[Step, bool]:
            step = solver.solve(radius, accuracy)
            self.hessian.workspace.multiplier = step.multiplier
            return step, step.converged and (step.certified or not accuracy.certify)

        step, done = self._cheapest(attempt)
        if done or not (self._direct and accuracy.certify):
            return step
        # Shift-and-invert can stagnate on a multiple eigenvalue at the pole. Products then get as
        # long as it had.
        spent = MAX_ROUNDS * (self._direct.round_cost + self._direct.factoriser.cost / 10)
        second, done = attempt(self._by_products(spent / product_cost(self.hessian)))
        return second if done else step

    def is_convex(self, tolerance: float) -> bool | None:
        def attempt(solver: GlobalSolver) -> tuple[bool | None, bool]:
            convex = solver.is_convex(tolerance)
            return convex, convex is not None

        return self._cheapest(attempt)[0]

    def _cheapest(self, attempt: Callable[[GlobalSolver], tuple[T, bool]]) -> tuple[T, bool]:
        """Make an attempt with products, under a rising limit, and then with a factorisation."""
        workspace, each = self.hessian.workspace, product_cost(self.hessian)
        limit = self._rw.limit if self._rw else FIRST_PRODUCTS
        while self._direct is None:
            answer, done = attempt(self._by_products(limit))
            if done:
                workspace.factorise_streak //= 2
                return answer, done
            factoriser = choose_factoriser(self.hessian, limit * each)
            worth = min(_worth(factoriser) / each, full_limit(self.hessian.n))
            if limit < worth:
                limit = min(PLAN_AGAIN * limit, worth)
            elif factoriser is None:
                return answer, done
            else:
                self._rw, self._direct = None, ShiftInvert(self.hessian, self.grad, factoriser)
                workspace.factorise_streak = 4 * workspace.factorise_streak + 7
                workspace.factorise_next = workspace.factorise_streak
                workspace.factorise_worth = limit * each
        try:
            return attempt(self._direct)
        except MemoryError:  # the machine has less than the budget
            self._direct.factoriser.method.size, self._direct = inf, None
            return self._cheapest(attempt)

    def _by_products(self, limit: float) -> RW:
        self._rw = self._rw or RW(self.hessian, self.grad)
        self._rw.limit = min(limit, full_limit(self.hessian.n))
        return self._rw


def _worth(factoriser: Factoriser | None) -> float:
    """The cost of a step by a factor."""
    return factoriser.cost + 3 * factoriser.solve_cost + 2 * ROUND_COST if factoriser else inf
