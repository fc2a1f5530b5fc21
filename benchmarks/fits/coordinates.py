"""Maps between the user's parameters x and the clean ones z, which give the same fitted model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from .objective import Array


class Coordinates(Protocol):
    def to_clean(self, x: Array) -> Array: ...

    def to_raw(self, z: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array:
        """dz/dx, which is upper triangular with a positive diagonal."""


@dataclass(frozen=True)
class Affine:
    """z = matrix @ (x − origin)."""

    matrix: Array
    origin: Array | float = 0.0

    def to_clean(self, x: Array) -> Array:
        return self.matrix @ (x - self.origin)

    def to_raw(self, z: Array) -> Array:
        return solve_triangular(self.matrix, z) + self.origin

    def jacobian(self, x: Array) -> Array:
        return self.matrix


@dataclass(frozen=True)
class Exponential:
    """For a·exp(b·t) with t = centre + spread·u: the amplitude at the centre, and the rate in u."""

    centre: float
    spread: float

    def to_clean(self, x: Array) -> Array:
        return np.array([x[0] * np.exp(x[1] * self.centre), x[1] * self.spread])

    def to_raw(self, z: Array) -> Array:
        rate = z[1] / self.spread
        return np.array([z[0] * np.exp(-rate * self.centre), rate])

    def jacobian(self, x: Array) -> Array:
        factor = np.exp(x[1] * self.centre)
        return np.array([[factor, x[0] * factor * self.centre], [0, self.spread]])
