"""What an operator's solves have cost of late, and what they will cost if the run goes on so."""

from math import inf, log

import numpy as np

CHECK_GAIN, FULL_VERDICT_GAIN = 1e8, 1e8
"""The curvature check takes about as many products as it takes to cut the decrease by the first
factor. The second is for the verdict's other solves, which a point that meets `gtol` is spared."""

MOST_STEPS = 64
"""Past so many, the steps on record are merged in pairs."""


class Forecast:
    def __init__(self) -> None:
        self.spent = self.last_decrease = 0.0
        """The products that a matrix would have saved, and the latest step's decrease."""
        self._steps: list[tuple[float, float]] = []  # the products and the decrease of each

    def record(self, products: float, decrease: float) -> None:
        """A step's predicted decrease. Its `products` are negative if a matrix would cost more."""
        self.spent = max(self.spent + products, 0.0)
        if not self.spent:
            self._steps = []
        elif products > 0 and decrease > 0:
            if len(self._steps) >= MOST_STEPS:
                self._steps = np.reshape(self._steps, (-1, 2, 2)).sum(axis=1).tolist()
            self._steps.append((products, decrease))
            self.last_decrease = decrease

    def remaining(self, least: float) -> float:
        """The products until a step's decrease is `least`, at the rate of linear convergence that
        the last two thirds of those on record have shown."""
        if len(self._steps) < 3:
            return self.spent
        products, decreases = np.cumsum([(0.0, 0.0), *self._steps[::-1]], axis=0).T
        third = products[-1] / 3
        last, both = np.interp([third, 2 * third], products, decreases)
        if not both > 2 * last > 0:
            return inf
        gain = max(last / max(least, 1e-300), 1.0) * CHECK_GAIN
        return third * log(gain) / log(both / last - 1)
