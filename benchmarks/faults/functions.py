"""Functions with exact derivatives, and an estimate of their own rounding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fits.objective import EPSILON, Array, Function

IMAGINARY_STEP = 1e-80

Curve = Callable[[Array], tuple[Array, Any]]
"""A model's values, and their derivatives with a row for each parameter."""


@dataclass(frozen=True)
class Smooth:
    """Second derivatives come from a complex step in `slope`, unless `curvature` gives them."""

    value: Callable[[Array], Any]
    slope: Callable[[Array], Any]
    curvature: Callable[[Array], Array] | None = None
    cancelling: Callable[[Array], float] = lambda x: 1.0
    """The size of the terms that cancel in `value`."""

    def fun(self, x: Array) -> float:
        return float(self.value(x))

    def jac(self, x: Array) -> Array:
        return np.asarray(self.slope(x))

    def hess(self, x: Array) -> Array:
        if self.curvature:
            return self.curvature(x)
        steps = 1j * IMAGINARY_STEP * np.eye(len(x))
        return np.array([self.jac(x + step).imag for step in steps]) / IMAGINARY_STEP

    def hessp(self, x: Array, v: Array) -> Array:
        if self.curvature:
            return np.where(v == 0, 0.0, self.curvature(x) * v).sum(axis=1)
        size = abs(v).max() or 1.0
        return self.jac(x + 1j * IMAGINARY_STEP * (v / size)).imag / IMAGINARY_STEP * size

    def rounding(self, x: Array) -> float:
        from_x = np.nansum(abs(self.jac(x) * x))
        return EPSILON * float(abs(self.fun(x)) + self.cancelling(x) + from_x)


def squares(curve: Curve, y: Array, noise: float) -> Smooth:
    """The negative log-likelihood of normal errors."""

    def slope(x: Array) -> Array:
        values, derivatives = curve(x)
        return np.asarray(derivatives) @ (values - y) / noise**2

    return Smooth(lambda x: np.sum((curve(x)[0] - y) ** 2) / (2 * noise**2), slope)


@dataclass(frozen=True)
class Padded:
    """Adds a strongly convex function of further variables, which is zero at `centre`.

    With d their distance from it, that is unit·(Σ weights·d² / 2 + (coupling·d)² / 2 + Σ d⁴ / 12).
    """

    inner: Function
    size: int
    centre: Array
    weights: Array
    coupling: Array
    unit: float

    def fun(self, x: Array) -> float:
        d = x[self.size :] - self.centre
        added = (self.weights + d * d / 6) @ (d * d) + (self.coupling @ d) ** 2
        return self.inner.fun(x[: self.size]) + self.unit * float(added) / 2

    def jac(self, x: Array) -> Array:
        d = x[self.size :] - self.centre
        added = (self.weights + d * d / 3) * d + self.coupling * (self.coupling @ d)
        return np.concatenate([self.inner.jac(x[: self.size]), self.unit * added])

    def hess(self, x: Array) -> Array:
        k, d = self.size, x[self.size :] - self.centre
        hess = np.zeros((len(x), len(x)))
        hess[:k, :k] = self.inner.hess(x[:k])
        added = np.diag(self.weights + d * d) + np.outer(self.coupling, self.coupling)
        hess[k:, k:] = self.unit * added
        return hess

    def hessp(self, x: Array, v: Array) -> Array:
        k, d = self.size, x[self.size :] - self.centre
        added = (self.weights + d * d) * v[k:] + self.coupling * (self.coupling @ v[k:])
        return np.concatenate([self.inner.hessp(x[:k], v[:k]), self.unit * added])

    def rounding(self, x: Array) -> float:
        return self.inner.rounding(x[: self.size]) + EPSILON * abs(self.fun(x))
