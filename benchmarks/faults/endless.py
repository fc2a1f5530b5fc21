"""Problems with no minimum: f falls for ever, or levels off as parameters run away."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, gammaln, xlogy

from ..case import Problem
from ..fits import losses
from ..fits.objective import Array, Objective
from .functions import Curve, Smooth, squares
from .nonconvex import has_collapsed, mixture_likelihood


def collapsing_mixture(rng: Generator) -> Problem:
    """One component starts narrow, on a datum. The run may also find a true local minimum."""
    y = rng.normal(0, 1.5, rng.integers(8, 20)).round(2)
    start = np.array([y[0], y.mean(), rng.uniform(-4, -2), np.log(y.std())])
    collapsed = partial(has_collapsed, y)
    return Problem("collapsing mixture", mixture_likelihood(y), start, bottomless=collapsed)


def collapsing_variance(rng: Generator) -> Problem:
    """A line through two points, with its log σ."""
    design = np.zeros((2, 2, 3))
    design[0, :, :2], design[1, :, 2] = [[1, rng.uniform(-2, -0.5)], [1, rng.uniform(0.5, 2)]], 1
    function = Objective(losses.normal(rng.standard_normal(2)), design)
    return Problem("collapsing variance", function, np.zeros(3), bottomless=lambda z: True)


def linear_descent(rng: Generator) -> Problem:
    """A trough that is straight or bent, and falls at a constant rate."""
    rate, bend = 10 ** rng.uniform(-3, 1), rng.choice([0.0, 1.0])

    def across(z: Array) -> Array:
        return z[1] - bend * np.tanh(z[0])

    function = Smooth(
        lambda z: across(z) ** 2 - rate * z[0],
        lambda z: [-2 * across(z) * bend * (1 - np.tanh(z[0]) ** 2) - rate, 2 * across(z)],
    )
    lower = np.array([rng.choice([0, -np.inf]), -np.inf])
    start = abs(rng.standard_normal(2))
    return Problem("linear descent", function, start, bottomless=lambda z: True, lower=lower)


def separated_classes(rng: Generator) -> Problem:
    scores = rng.standard_normal((rng.integers(10, 40), rng.integers(1, 4)))
    labels = np.arange(len(scores)) % 2
    scores[:, 0] = (0.2 + abs(scores[:, 0])) * (2 * labels - 1)
    design = np.c_[np.ones(len(scores)), scores]
    function = Objective(losses.logit(labels), design[None])
    return Problem("separated classes", function, np.zeros(design.shape[1]), infimum=0.0)


def empty_level(rng: Generator) -> Problem:
    """Counts at several levels, of which the last has only zeros."""
    levels = int(rng.integers(2, 5))
    counts = 1.0 + rng.poisson(3, (levels, 8))
    counts[-1] = 0
    design = np.repeat(np.c_[np.ones(levels), np.eye(levels)[:, 1:]], 8, axis=0)
    function, means = Objective(losses.poisson(counts.ravel()), design[None]), counts.mean(axis=1)
    infimum = 8 * np.sum(means - xlogy(means, means))
    return Problem("empty level", function, np.zeros(levels), infimum=infimum)


def no_overdispersion(rng: Generator) -> Problem:
    """A negative binomial in log m and log k. As written, its terms cancel as k grows."""
    y = rng.binomial(12, rng.uniform(0.3, 0.6), rng.integers(30, 80))
    while y.var() > 0.9 * y.mean():
        y = rng.binomial(12, 0.5, len(y))
    steps, total = np.concatenate([np.arange(count) for count in y]), y.sum()

    def stable_value(z: Array) -> float:
        m, k = np.exp(z)
        return (len(y) * k + total) * np.log1p(m / k) - total * z[0] - np.log1p(steps / k).sum()

    def stable_slope(z: Array) -> list[Array]:
        m, k = np.exp(z)
        expected = (len(y) * k + total) * m / (k + m)
        in_k = len(y) * k * np.log1p(m / k) - expected + np.sum(steps / (k + steps))
        return [expected - total, in_k]

    def value(z: Array) -> float:
        m, k = np.exp(z)
        return np.sum(gammaln(k) - gammaln(y + k) - k * np.log(k / (k + m)) + y * np.log(k / m + 1))

    def slope(z: Array) -> list[Array]:
        m, k = np.exp(z)
        in_k = digamma(k) - digamma(y + k) - np.log(k / (k + m)) + (y - m) / (k + m)
        return [np.sum(k * (m - y) / (k + m)), k * in_k.sum()]

    clean = Smooth(stable_value, stable_slope)
    written = Smooth(value, slope, clean.hess, lambda z: len(y) * abs(gammaln(np.exp(z[1]))))
    return Problem(
        "no overdispersion", clean, np.zeros(2), infimum=total * (1 - np.log(y.mean())),
        written=written, analytic=False,
    )  # fmt: skip


def saturation(rng: Generator) -> Problem:
    """A curve that saturates, fitted to data that do not. Its best limit is a straight line."""
    t = np.linspace(0.2, 2, rng.integers(6, 15))
    y = rng.uniform(0.5, 2) * t + rng.choice([0, 0.05]) * t**2

    def hyperbola(z: Array) -> tuple[Array, list[Array]]:
        share = t / (z[1] + t)
        return z[0] * share, [share, -z[0] * share / (z[1] + t)]

    def rise(z: Array) -> tuple[Array, list[Array]]:
        share = -np.expm1(-z[1] * t)
        return z[0] * share, [share, z[0] * t * np.exp(-z[1] * t)]

    curve: Curve = [hyperbola, rise][rng.integers(2)]
    line = t * (t @ y) / (t @ t)
    problem = Problem(
        f"saturating {curve.__name__}", squares(curve, y, noise=0.3), rng.uniform(0.5, 4, 2),
        infimum=np.sum((line - y) ** 2) / (2 * 0.3**2), movable=curve is hyperbola,
    )  # fmt: skip
    return replace(problem, lower=rng.choice([0, -np.inf]))


ENDLESS: list[Callable[[Generator], Problem]] = [
    collapsing_mixture, collapsing_variance, linear_descent,
    separated_classes, empty_level, no_overdispersion, saturation,
]  # fmt: skip
