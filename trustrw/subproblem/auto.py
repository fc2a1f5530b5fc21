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

REUSE_PRODUCTS = 60
"""A step by an earlier point's factor costs about this many. What products cost beyond it adds up
from one point to the next, since one factor may serve them all."""

PLAN_AGAIN = 2
"""A dearer search for a cheap factor may pay each time that the products grow by this factor."""


class ProductsOrFactor:
    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian = hessian
        self.grad = grad
        self._rw: RW | None = None
        self._direct: ShiftInvert | None = None
        ledger, kept = hessian.workspace.ledger, kept_factor(hessian)
        is_free = kept is not None and not kept.shift and is_current(kept, hessian)
        is_direct = is_free or ledger.factorise_next
        if is_direct and (factoriser := choose_factoriser(hessian, ledger.factorise_worth)):
            self._direct = ShiftInvert(hessian, grad, factoriser)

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
        ledger = self.hessian.workspace.ledger
        before, limit = ledger.products, self._rw.limit if self._rw else self._next_limit(0)
        while self._direct is None:
            answer, done = attempt(self._products_up_to(limit))
            if done:
                ledger.factorise_streak //= 2
                saved = ledger.products - before - REUSE_PRODUCTS
                ledger.long_solves = max(ledger.long_solves + saved, 0.0)
                return answer, done
            spent, limit = limit, self._next_limit(limit)
            if limit <= spent and self._direct is None:
                return answer, done
        try:
            return attempt(self._direct)
        except MemoryError:  # the machine has less than the budget
            self._direct.factoriser.method.size, self._direct = inf, None
            return self._cheapest(attempt)

    def _next_limit(self, products: float) -> float:
        """How far to go after so many products. If a factor is due, it takes over."""
        ledger, each = self.hessian.workspace.ledger, product_cost(self.hessian)
        credit = 0.0 if self.hessian.face else ledger.long_solves  # a face's factor serves once
        if self._direct or products + credit < FIRST_PRODUCTS:
            return FIRST_PRODUCTS
        factoriser = choose_factoriser(self.hessian, spent := (products + credit) * each)
        worth = min(_worth(factoriser) / each - credit, full_limit(self.hessian.n))
        if factoriser and products >= worth:
            self._rw, self._direct = None, ShiftInvert(self.hessian, self.grad, factoriser)
            ledger.factorise_streak = 4 * ledger.factorise_streak + (7 if products > credit else 3)
            ledger.factorise_next, ledger.long_solves = ledger.factorise_streak, 0.0
            ledger.factorise_worth = spent
        return min(max(PLAN_AGAIN * products, FIRST_PRODUCTS), worth)

    def _products_up_to(self, limit: float) -> RW:
        self._rw = self._rw or RW(self.hessian, self.grad)
        self._rw.limit = min(limit, full_limit(self.hessian.n))
        return self._rw


def _worth(factoriser: Factoriser | None) -> float:
    """The cost of a step by a factor."""
    return factoriser.cost + 3 * factoriser.solve_cost + 2 * ROUND_COST if factoriser else inf
