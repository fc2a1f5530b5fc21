"""Changes of units, origin and axes: from the problem's variables y to the solver's x."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .fits.coordinates import Coordinates
from .fits.objective import EPSILON, Array, Function


class Identity:
    def to_clean(self, x: Array) -> Array:
        return x

    def to_raw(self, z: Array) -> Array:
        return z

    def jacobian(self, x: Array) -> Array:
        return np.eye(len(x))


@dataclass(frozen=True)
class Frame:
    """y = R (x − origin) / units, where R applies `rotation` to the variables `mixed`.

    The first `size` of y are in the problem's `coordinates`. The rest are padding, which is clean.
    """

    units: Array
    origin: Array
    mixed: Array
    rotation: Array
    coordinates: Coordinates
    size: int

    @classmethod
    def plain(cls, n: int, coordinates: Coordinates) -> "Frame":
        return cls(np.ones(n), np.zeros(n), np.arange(0), np.eye(0), coordinates, n)

    def to_problem(self, x: Array) -> Array:
        return self.push(x - self.origin)

    def push(self, step: Array) -> Array:
        """dy/dx times a vector."""
        y = step / self.units
        if len(self.mixed):
            y[self.mixed] = self.rotation @ y[self.mixed]
        return y

    def pull(self, slopes: Array) -> Array:
        """A vector, or each row of a matrix, times dy/dx."""
        if len(self.mixed):
            slopes = slopes.copy()
            slopes[..., self.mixed] = slopes[..., self.mixed] @ self.rotation
        return slopes / self.units

    def to_clean(self, x: Array) -> Array:
        y = self.to_problem(x)
        return np.concatenate([self.coordinates.to_clean(y[: self.size]), y[self.size :]])

    def to_raw(self, z: Array) -> Array:
        y = np.concatenate([self.coordinates.to_raw(z[: self.size]), z[self.size :]])
        y[self.mixed] = y[self.mixed] @ self.rotation
        return y * self.units + self.origin

    def jacobian(self, x: Array) -> Array:
        """dz/dx."""
        inner = self.coordinates.jacobian(self.to_problem(x)[: self.size])
        return self.pull(block_diag(inner, np.eye(len(x) - self.size)))


@dataclass(frozen=True)
class Changed:
    """scale·(inner(y) + constant), as a function of x. It overflows silently."""

    inner: Function
    frame: Frame
    scale: float
    constant: float

    def fun(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return self.scale * (self.inner.fun(self.frame.to_problem(x)) + self.constant)

    def jac(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.scale * self.frame.pull(self.inner.jac(self.frame.to_problem(x)))

    def hess(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            half = self.frame.pull(self.inner.hess(self.frame.to_problem(x)))
            return self.scale * self.frame.pull(half.T)

    def hessp(self, x: Array, v: Array) -> Array:
        with np.errstate(all="ignore"):
            product = self.inner.hessp(self.frame.to_problem(x), self.frame.push(v))
            return self.scale * self.frame.pull(product)

    def rounding(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            own = self.inner.rounding(self.frame.to_problem(x)) + EPSILON * abs(self.constant)
            return self.scale * own + EPSILON * float(np.nansum(abs(self.jac(x) * x)))
