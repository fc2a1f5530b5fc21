"""Derivatives by finite differences, with steps that suit each variable's own size."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite, nan, sqrt
from typing import Any

import numpy as np

from ._arrays import Array, norm

ATTEMPTS = 8


def typical_sizes(x0: Array) -> Array:
    """A first guess at each variable's size: its start, where that is small and not zero."""
    return np.where(x0 == 0, 1.0, np.minimum(abs(x0), 1.0))


def central_gradient(
    value: Callable[[Array], float], x: Array, f: float, typical: Array, precision: float
) -> Array:
    """Central differences. `typical` is corrected in place as the steps prove short or long."""
    grad = np.full(len(x), nan)
    for i in range(len(x) if f < inf else 0):
        size, shrunk = max(abs(x[i]), typical[i]), False
        for _ in range(ATTEMPTS):
            ahead, behind = x.copy(), x.copy()
            ahead[i] += precision ** (1 / 3) * size
            behind[i] -= precision ** (1 / 3) * size
            if ahead[i] == behind[i]:
                break
            above, below = value(ahead), value(behind)
            if max(above, below) == inf:  # the step left f's domain
                size, shrunk = size / 100, True
                continue
            grad[i] = (above - below) / float(ahead[i] - behind[i])
            bend = abs(above - 2 * f + below)
            if bend <= 100 * precision * abs(f) and size < 1 and not shrunk:  # lost in rounding
                size = typical[i] = min(100 * size, 1.0)
                continue
            if bend > 0:  # the length over which the curvature alone would change f by itself
                natural = size * precision ** (1 / 3) * sqrt(abs(f) / bend)
                typical[i] = min(typical[i], max(natural, 1e-4))
            if size <= 10 * (better := max(abs(x[i]), typical[i])):
                break
            size, shrunk = better, True
    return grad


@dataclass
class GradientDifference:
    """v ↦ Hv by differences of the gradient, with steps of `relative` times the variables' sizes.

    A variable that is smaller than its `typical` size may be passing through zero, or may really be
    small, as a variance can be. A step that is long for it is shortened if it leaves f's domain,
    or if the gradient bends over it and bends less over the shorter one.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    x: Array
    grad: Array
    typical: Array
    relative: float
    central: bool

    def __call__(self, v: Array) -> Array:
        if not v.any():
            return v
        size = abs(self.x)
        step = self.relative / float(abs(v / np.maximum(size, self.typical)).max())
        own = np.where(size > 0, np.maximum(size, 1e-100), self.typical)
        short = self.relative / float(abs(v / own).max())
        crosses_zero = step * self.relative >= short
        if crosses_zero and max(self.value(self.x + way * step * v) for way in (1, -1)) == inf:
            step = short
        product, bend = self._difference(v, step)
        if bend > 1e-3 and short < step / 10:
            return min((product, bend), self._difference(v, short), key=lambda pair: pair[1])[0]
        return product

    def _difference(self, v: Array, step: float) -> tuple[Array, float]:
        """The product, and the second difference as a share of the first, where that is known."""
        for _ in range(ATTEMPTS):
            ahead = self.gradient(self.x + step * v)
            behind = self.gradient(self.x - step * v) if self.central else self.grad
            if not isfinite(norm(ahead) + norm(behind)):
                step /= -10  # the domain ends near x: try the other side, and closer
            elif self.central:
                first, second = ahead - behind, ahead - 2 * self.grad + behind
                return first / (2 * step), norm(second) / norm(first) if first.any() else inf
            else:
                return (ahead - behind) / step, 0.0
        return np.full(len(v), nan), inf


def complex_step(gradient: Callable[[Any], Any], x: Array) -> Callable[[Array], Array]:
    """v ↦ Hv from the imaginary part of the gradient at x + ihv, which nothing cancels in."""

    def product(v: Array) -> Array:
        step = 1e-30 / (norm(v) or 1.0)
        grad = np.asarray(gradient(x + 1j * step * v))
        if grad.dtype.kind != "c":
            raise ValueError(f"hess='cs' needs a jac that keeps x complex, got {grad.dtype}")
        return grad.imag / step

    return product
