"""Derivatives by finite differences, with steps that suit each variable's own size."""

from collections.abc import Callable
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
            break
    return grad


def gradient_difference(
    gradient: Callable[[Array], Array],
    x: Array,
    grad: Array | None,
    sizes: Array,
    relative: float,
) -> Callable[[Array], Array]:
    """v ↦ Hv by differences of the gradient: forward from `grad`, or central if that is None."""

    def product(v: Array) -> Array:
        extent = float(abs(v / sizes).max())
        if extent == 0:
            return v
        step = relative / extent
        for _ in range(ATTEMPTS):
            ahead = gradient(x + step * v)
            behind = gradient(x - step * v) if grad is None else grad
            if isfinite(norm(ahead) + norm(behind)):
                return (ahead - behind) / (2 * step if grad is None else step)
            step /= -10  # the domain ends near x: try the other side, and closer
        return np.full(len(x), nan)

    return product


def complex_step(gradient: Callable[[Any], Any], x: Array) -> Callable[[Array], Array]:
    """v ↦ Hv from the imaginary part of the gradient at x + ihv, which nothing cancels in."""

    def product(v: Array) -> Array:
        step = 1e-30 / (norm(v) or 1.0)
        grad = np.asarray(gradient(x + 1j * step * v))
        if grad.dtype.kind != "c":
            raise ValueError(f"hess='cs' needs a jac that keeps x complex, got {grad.dtype}")
        return grad.imag / step

    return product
