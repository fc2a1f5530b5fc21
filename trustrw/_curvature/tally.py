"""The rent that solves have paid for want of a better metric, and what they have yet to pay."""

from math import inf, log, sqrt

import numpy as np

from .._problem.point import Point
from .._problem.problem import Problem
from ..subproblem.workspace import Ledger

CHECK_GAIN, FULL_VERDICT_GAIN = 1e8, 1e8
"""The curvature check takes about as many products as it takes to cut the decrease by the first
factor. The second is for the verdict's other solves, which a point that meets `gtol` is spared."""

OVERHEAD = 1.2
"""A purchase costs this many times its price, with the solve that it interrupts."""

MOST_FORESIGHT = 10
"""The rent to come is taken for at most this many times the rent that has been paid."""

UNFINISHED_SHARE = 3
"""A solve that is under way is expected to take this many times as long again."""

STEPS_ON_RECORD = 64
"""Past so many, the steps on record are merged in pairs."""


class Tally:
    """In products of the user's operator. `inherited` is the rent that earlier runs have paid."""

    def __init__(self, ledger: Ledger, inherited: float = 0.0) -> None:
        self._ledger, self._counted = ledger, ledger.products
        self.paid = self._inherited = inherited
        self.due, self.each = 0.0, 1.0
        """The rent of the step under way, and that of each of its products."""
        self.products = self.last_products = 0
        """Those of the solve under way, which may span steps, and of the one before."""
        self._steps: list[tuple[float, float]] = []  # the rent and the decrease of each

    def count(self, gradients: int = 0) -> None:
        """Charge for the products since the last count."""
        new = self._ledger.products - self._counted + gradients
        self.products, self.due = self.products + new, self.due + new * self.each
        self.skip()

    def skip(self) -> None:
        """Those since the last count were no rent."""
        self._counted = self._ledger.products

    def record(self, own_cost: float, decrease: float, is_finished: bool) -> None:
        """A step's predicted decrease, and what it would have cost even after a purchase."""
        rent, self.due = self.due - own_cost, 0.0
        if is_finished:
            self.last_products, self.products = self.products, 0
        self.paid = max(self.paid + rent, 0.0)
        if not self.paid:
            self._steps = []
        elif rent > 0 and decrease > 0:
            if len(self._steps) >= STEPS_ON_RECORD:
                self._steps = np.reshape(self._steps, (-1, 2, 2)).sum(axis=1).tolist()
            self._steps.append((rent, decrease))

    def worth(self, unfinished: float, problem: Problem, point: Point | None) -> float:
        """The highest price that is worth paying: the geometric mean of the rent paid and to come.

        A solve under way has paid `unfinished`, at a `point` or in the verdict.
        """
        if (paid := self.paid + unfinished) <= 0:
            return 0.0
        later = self._remaining(problem, point) if point else 0.0
        to_come = max(later, UNFINISHED_SHARE * unfinished, self._inherited)
        return sqrt(paid * min(to_come, MOST_FORESIGHT * paid)) / OVERHEAD

    def _remaining(self, problem: Problem, point: Point) -> float:
        """At the rate of linear convergence that the last two thirds of the record have shown."""
        if len(self._steps) < 3:
            return self.paid
        rents, decreases = np.cumsum(self._steps[::-1], axis=0).T
        rents -= (latest := rents[0])  # a step's decrease is known at its start
        third = rents[-1] / 3
        last, both = np.exp(np.interp([third, 2 * third], rents, np.log(decreases)))
        if not both > 2 * last > 0:
            return inf
        least = max(point.levels.least_reduction / FULL_VERDICT_GAIN, point.levels.tolerated)
        if reduction := problem.tolerances.gradient_reduction(point.grad_norm):
            least = self._steps[-1][1] * min(reduction, 1.0) ** 2
        gain = max(last / max(least, 1e-300), 1.0) * CHECK_GAIN
        return max(third * log(gain) / log(both / last - 1) - third - latest, 0.0)
