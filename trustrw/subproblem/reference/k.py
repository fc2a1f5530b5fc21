"""k(t) and k̂(r, t) with their derivatives (thesis §4.4), from a full eigendecomposition.

These are for study, and use the thesis's convention: A = H, a = −g and s = radius. With

    D(r, t) = [[t, −r·aᵀ], [−r·a, r²A]]    and    k̂(r, t) = (s²/r² + 1) λmin(D(r, t)) − t,

k(t) is k̂(1, t). The derivatives exist where λmin(D) is simple. Where it is not, as at the corner
of the hard case, they are NaN.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, as_array, as_number, as_point
from ..step import ROUNDING


class Expansion(NamedTuple):
    """k̂, and its gradient and Hessian in (r, t)."""

    value: float
    gradient: Array
    hessian: Array


def k(A: ArrayLike, a: ArrayLike, s: float, t: float) -> tuple[float, float, float]:
    """k(t), k′(t) and k″(t)."""
    value, gradient, hessian = k_hat(A, a, s, 1.0, t)
    return value, float(gradient[1]), float(hessian[1, 1])


def k_hat(A: ArrayLike, a: ArrayLike, s: float, r: float, t: float) -> Expansion:
    """k̂(r, t) and its derivatives. The thesis misprints both of those in r alone."""
    A, a, s, r = as_array(A, "A"), as_point(a, "a"), as_number(s, "s"), as_number(r, "r")
    if A.shape != (len(a), len(a)):
        raise ValueError(f"A must have shape {(len(a), len(a))}, got shape {A.shape}")
    if not (np.isfinite(A).all() and np.isfinite(t)):
        raise ValueError("A and t must be finite")
    lowest, first, second = _lowest_eigenvalue(0.5 * (A + A.T), a, r, t)
    weight = (s / r) ** 2 + 1
    weight_first = np.array([-2 * s**2 / r**3, 0.0])
    weight_second = np.diag([6 * s**2 / r**4, 0.0])
    cross = np.outer(weight_first, first)
    return Expansion(
        weight * lowest - t,
        weight_first * lowest + weight * first - np.array([0.0, 1.0]),
        weight_second * lowest + cross + cross.T + weight * second,
    )


def _lowest_eigenvalue(A: Array, a: Array, r: float, t: float) -> tuple[float, Array, Array]:
    """λmin(D(r, t)), with its gradient and Hessian by second-order perturbation theory."""
    values, vectors = np.linalg.eigh(np.block([[t, -r * a], [-r * a[:, None], r * r * A]]))
    gaps = values[1:] - values[0]
    if gaps[0] <= ROUNDING * abs(values).max():
        return float(values[0]), np.full(2, np.nan), np.full((2, 2), np.nan)
    y0, w = vectors[0, 0], vectors[1:, 0]
    along_r = np.append(-a @ w, 2 * r * A @ w - y0 * a)  # (∂D/∂r) y
    couplings = np.array([along_r @ vectors, y0 * vectors[0]])  # of y with each eigenvector
    others = couplings[:, 1:]
    second = np.diag([2 * w @ A @ w, 0.0]) - 2 * (others / gaps) @ others.T
    return float(values[0]), couplings[:, 0], second
