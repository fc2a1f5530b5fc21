"""What an operator's solves have cost of late, and what they will cost if the run goes on so."""

from math import inf, log

import numpy as np

CHECK_GAIN = 1e8
"""The verdict's solves take about as many products as it takes to cut the decrease by this."""


class Forecast:
    """It counts the products that a matrix would have saved."""

    def __init__(self) -> None:
        self._products, self._decreases = [0.0], list[float]()

    @property
    def spent(self) -> float:
        return self._products[-1]

    def record(self, products: float, decrease: float) -> None:
        """A step's predicted decrease. Its `products` are negative if a matrix would cost more."""
        if products > 0 and decrease > 0:
            self._products.append(self.spent + products)
            self._decreases.append(decrease)
        elif self.spent + products > 0:
            share = 1 + min(products, 0) / self.spent
            self._products = [share * each for each in self._products]
        else:
            self._products, self._decreases = [0.0], []

    def remaining(self, least: float) -> float:
        """The products until a step's decrease is `least`, at the rate of linear convergence that
        the last two thirds of those so far have shown."""
        if len(self._decreases) < 3:
            return self.spent
        to_come = np.append(np.cumsum(self._decreases[::-1])[::-1], 0.0)
        both, last = np.interp([self.spent / 3, 2 * self.spent / 3], self._products, to_come)
        if not both > 2 * last > 0:
            return inf
        gain = max(last / max(least, 1e-300), 1.0) * CHECK_GAIN
        return self.spent / 3 * log(gain) / log(both / last - 1)
