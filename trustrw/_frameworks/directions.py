"""The directions along which a model's second derivatives are compared with its gradient."""

from collections.abc import Callable
from contextlib import suppress
from math import sqrt

import numpy as np

from .._curvature.comparison import HIGHEST_RUNG, Comparison, Finding
from .._problem.box import Box
from .layout import Array

DIRECTION_ROUNDS = 5
"""Each at least halves the decades between the variables' units."""

CLAIM_ROUNDING = 1000
"""The products themselves may be off by this many rounding units, since they are long sums."""


class Directions:
    """At x, among the variables that are on no bound. `gradient` is NaN outside the domain.

    It works in variables scaled so that the Hessian's rows are of size 1.
    """

    def __init__(
        self,
        x: Array,
        value: float,
        at_x: Array,
        gradient: Callable[[Array], Array],
        product: Callable[[Array], Array],
        room: Array,
    ) -> None:
        self._x, self._at_x, self._gradient, self._product = x, at_x, gradient, product
        self._dtype = min(np.asarray(value).dtype, at_x.dtype)
        self._eps = float(np.finfo(self._dtype).eps)
        self._free, self._random = room > 0, np.random.default_rng(len(x))
        sizes = np.maximum(abs(x), 1)
        reach = np.minimum(room, 2 * HIGHEST_RUNG * sizes)
        self._box = Box(np.asarray(x - reach, float), np.asarray(x + reach, float))
        scale = self._equilibrate()
        known = scale > 0
        self._size = sqrt(abs(value)) + _rms(x[known] / scale[known]) + _rms(at_x * scale) or 1.0
        self._scale = np.where(known, scale, sizes / self._size) * self._free

    def random_direction(self) -> Array:
        """No entry is small, so that no column's error is overlooked."""
        uniform = self._random.uniform(-1, 1, len(self._x))
        return (uniform + np.copysign(0.5, uniform)) * self._free

    def soft_direction(self, matrix: Array) -> Array:
        """One of low curvature, where an error that is small beside H is large in its inverse."""
        scaled = matrix * self._scale * self._scale[:, None]
        scaled[np.diag_indices_from(scaled)] += sqrt(self._eps)
        direction = self.random_direction()
        with suppress(np.linalg.LinAlgError):
            direction = np.linalg.solve(scaled, direction)
        return direction / (_rms(direction) or 1.0)

    def compare(self, direction: Array) -> Finding:
        scale, eps = self._scale, self._eps
        comparison = Comparison(
            np.asarray(self._x, float),
            lambda step: np.where(
                self._free, scale * (self._gradient(self._x + step) - self._at_x), 0.0
            ),
            lambda step: scale * self._times(step),
            self._box,
            eps,
            self._dtype,
        )
        floor = CLAIM_ROUNDING * eps * self._size * _rms(direction)
        return comparison.along(
            self._size * scale * direction, lambda claim: eps**0.25 * _rms(claim) + floor, 0.5
        )

    def _times(self, v: Array) -> Array:
        """The product, without overflow in float32."""
        largest = abs(v).max() or 1.0
        return largest * self._product(v / largest).astype(float)

    def _equilibrate(self) -> Array:
        """Ruiz's iteration, with two products for the rows' norms. A row of zeros gets 0."""
        scale = self._free.astype(float)
        for _ in range(DIRECTION_ROUNDS if scale.any() else 0):
            one, other = (self._times(scale * self.random_direction()) for _ in range(2))
            norms = scale * np.hypot(one, other)
            scale = np.divide(scale, np.sqrt(norms), out=np.zeros(len(norms)), where=norms > 0)
        return scale


def _rms(vector: Array) -> float:
    return sqrt(vector @ vector / max(len(vector), 1))
