"""Fits whose limit steps cannot follow: it has a wall or a kink, or the way is curved or noisy.

Each knows the infimum of its limiting model from a closed form or a constrained solver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import linprog, nnls
from scipy.special import erfcx, log_ndtr, logsumexp, softmax

from ..fits.objective import Array


@dataclass(frozen=True)
class Tailed:
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Array]
    x0: Array
    limit: float
    runaway: tuple[int, ...]
    """The variables that are infinite at the `limit`."""

    def hessp(self, x: Array, v: Array) -> Array:
        step = 1e-6 / (np.linalg.norm(v) or 1.0)
        return (self.jac(x + step * v) - self.jac(x - step * v)) / (2 * step)


def _mills(z: Array) -> Array:
    """The slope of log Φ."""
    return np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))


def _half_normal(residuals: Array) -> float:
    return len(residuals) * (np.log(np.mean(residuals**2)) + 1) / 2


def frontier(rng: Generator) -> Tailed:
    """A line, the log sd of noise, and that of a one-sided inefficiency."""
    design = np.c_[np.ones(30), rng.normal(size=30)]
    y = design @ [1, 0.6] + 0.01 * rng.normal(size=30) - 0.4 * abs(rng.normal(size=30))

    def parts(p: Array) -> tuple[Array, float, float]:
        total = np.hypot(*np.exp(p[2:]))
        return (y - design @ p[:2]) / total, total, np.exp(p[3] - p[2])

    def fun(p: Array) -> float:
        z, total, ratio = parts(p)
        return np.sum(np.log(total) + z * z / 2 - log_ndtr(-z * ratio))

    def jac(p: Array) -> Array:
        z, total, ratio = parts(p)
        pull = ratio * _mills(-z * ratio)
        spread, skew = np.sum(1 - z * z - z * pull) * softmax(2 * p[2:]), np.sum(z * pull)
        return np.r_[-design.T @ (z + pull) / total, spread + np.array([-skew, skew])]

    basis = np.linalg.qr(design)[0]  # least squares above every point, by its dual
    gaps = y - basis @ (basis.T @ y)
    weights = nnls(np.r_[basis.T, [gaps]], [0, 0, 1])[0]
    residuals = gaps - basis @ (basis.T @ weights) / (1 - gaps @ weights)
    return Tailed(fun, jac, np.array([0.0, 0, -1, -1]), _half_normal(residuals), (2,))


def skew_normal(rng: Generator) -> Tailed:
    """A location, a log scale, and a plain shape that grows to give the half-normal."""
    y = 1 + 2 * abs(rng.normal(size=25))

    def fun(p: Array) -> float:
        z = (y - p[0]) / np.exp(p[1])
        return np.sum(p[1] + z * z / 2 - log_ndtr(p[2] * z))

    def jac(p: Array) -> Array:
        z = (y - p[0]) / np.exp(p[1])
        slope = z - p[2] * (pull := _mills(p[2] * z))
        return np.array([-slope.sum() / np.exp(p[1]), np.sum(1 - slope * z), -pull @ z])

    return Tailed(fun, jac, np.array([y.mean() - 1, 0, 1]), _half_normal(y - y.min()), (2,))


def minimax(rng: Generator) -> Tailed:
    """The largest residual, softened by a log temperature."""
    design, y = np.c_[np.ones(20), rng.normal(size=(20, 2))], rng.normal(size=20)
    design, y = np.r_[design, -design], np.r_[y, -y]

    def fun(p: Array) -> float:
        return np.exp(p[3]) * logsumexp((design @ p[:3] - y) / np.exp(p[3]))

    def jac(p: Array) -> Array:
        z = (design @ p[:3] - y) / np.exp(p[3])
        shares = softmax(z := z - z.max())
        return np.r_[design.T @ shares, np.exp(p[3]) * (logsumexp(z) - shares @ z)]

    limit = linprog([0, 0, 0, 1], np.c_[design, -np.ones(40)], y, bounds=(None, None)).fun
    return Tailed(fun, jac, np.zeros(4), limit, (3,))


def emax(rng: Generator) -> Tailed:
    """A baseline, a plain top and a log ED50. Convex data take the last two out along a curve."""
    dose = np.repeat([0, 1, 2, 4, 8.0], 6)
    y = 1 + 0.5 * dose + 0.04 * dose**2 + 0.5 * rng.normal(size=30)

    def parts(p: Array) -> tuple[Array, Array]:
        share = dose / (np.exp(p[2]) + dose)
        return 2 * (p[0] + p[1] * share - y), share

    def jac(p: Array) -> Array:
        residuals, share = parts(p)
        return 2 * np.array([np.ones(30), share, p[1] * share * (share - 1)]) @ residuals

    limit = 2 * np.polyfit(dose, y, 1, full=True)[1][0]
    return Tailed(lambda p: np.sum(parts(p)[0] ** 2) / 2, jac, np.array([0.0, 1, 0]), limit, (1, 2))


def lomax(rng: Generator) -> Tailed:
    """A log shape and a log scale. Light tails take both out, where the textbook's form cancels."""
    y = rng.uniform(0, 5, 50)

    def fun(p: Array) -> float:
        shape, scale = np.exp(p)
        return np.sum((shape + 1) * np.log(scale + y) - shape * p[1] - p[0])

    def jac(p: Array) -> Array:
        shape, scale = np.exp(p)
        in_shape = shape * np.log(scale + y) - shape * p[1] - 1
        return np.array([in_shape.sum(), np.sum((shape + 1) * scale / (scale + y) - shape)])

    return Tailed(fun, jac, np.zeros(2), 50 * (1 + np.log(y.mean())), (0, 1))


KINDS = frontier, skew_normal, minimax, emax, lomax
TAILED = {each.__name__.replace("_", "-"): each for each in KINDS}
