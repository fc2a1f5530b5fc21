"""The exact subproblem for a large matrix: by products, until they have cost as much as a factor.

Once they have, the run's later solves start with a factor.
"""

from collections.abc import Callable
from math import inf
from typing import TypeVar

from .._arrays import Array
from .hessian import Hessian
from .plan import Factoriser, choose_factoriser, product_cost
from .rw import RW, full_limit
from .shift_invert import MAX_ROUNDS, ROUND_COST, ShiftInvert
from .step import Accuracy, GlobalSolver, Step

T = TypeVar("T")

FIRST_PRODUCTS = 12
"""No factorisation costs less than this many products, so none is planned before them."""

PLAN_AGAIN = 2
"""A dearer search for a cheap factor may pay each time that the products grow by this factor."""


class ProductsOrFactor:
    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian = hessian
        self.grad = grad
        self._rw: RW | None = None
        self._direct: ShiftInvert | None = None

    @property
    def by_products(self) -> RW | None:
        """The solver on products, unless a factor has taken over."""
        return None if self._direct else self._rw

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
        second, done = attempt(self._products_up_to(spent / product_cost(self.hessian)))
        return second if done else step

    def is_convex(self, tolerance: float) -> bool | None:
        def attempt(solver: GlobalSolver) -> tuple[bool | None, bool]:
            convex = solver.is_convex(tolerance)
            return convex, convex is not None

        return self._cheapest(attempt)[0]

    def _cheapest(self, attempt: Callable[[GlobalSolver], tuple[T, bool]]) -> tuple[T, bool]:
        """Make an attempt with products, under a rising limit, and then with a factorisation."""
        try:
            limit = self._rw.limit if self._rw else self._next_limit(0)
            while self._direct is None:
                answer, done = attempt(self._products_up_to(limit))
                spent, limit = limit, limit if done else self._next_limit(limit)
                if limit <= spent and self._direct is None:
                    return answer, done
            return attempt(self._direct)
        except MemoryError:
            if not self.hessian.workspace.make_do():
                raise
            self._rw = self._direct = None
            return self._cheapest(attempt)

    def _next_limit(self, products: float) -> float:
        """How far to go after so many products. If a factor is due, it takes over."""
        ledger = self.hessian.workspace.ledger
        if self._direct or not (products or ledger.needs_factor):
            return FIRST_PRODUCTS
        each = product_cost(self.hessian)
        factoriser = choose_factoriser(self.hessian, products * each)
        price = min(_price(factoriser) / each, full_limit(self.hessian.n))
        if factoriser and (ledger.needs_factor or products >= price):
            ledger.needs_factor = True
            self._rw, self._direct = None, ShiftInvert(self.hessian, self.grad, factoriser)
        return min(max(PLAN_AGAIN * products, FIRST_PRODUCTS), price)

    def _products_up_to(self, limit: float) -> RW:
        self._rw = self._rw or RW(self.hessian, self.grad)
        self._rw.limit = min(limit, full_limit(self.hessian.n))
        return self._rw


def _price(factoriser: Factoriser | None) -> float:
    """The cost of a step by a factor."""
    return factoriser.cost + 3 * factoriser.solve_cost + 2 * ROUND_COST if factoriser else inf
