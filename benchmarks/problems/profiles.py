"""Likelihoods whose profiles are hard: walls, log variances, two exponentials, saturation curves.

Each is written in clean variables z of order one, and takes complex z. The user sees x, which has
odd units, or is the logarithm of z where that is a variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..fits.objective import Array


@dataclass(frozen=True)
class Profiled:
    clean: Callable[[Array], Any]
    start: Array
    derived: Callable[[Array], Any]
    pivot: int
    solved: Callable[[Array, float], Any]
    """The z[pivot] at which `derived` has a value, given the others."""
    lower: Any = -np.inf
    upper: Any = np.inf
    is_log: Any = False
    units: Any = 1.0
    scale: float = 1.0
    """The unit of f."""

    def to_clean(self, x: Array) -> Array:
        return np.where(self.is_log, np.exp(x * self.is_log), x / self.units)

    def to_raw(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.is_log, np.log(z), z * self.units)

    def fun(self, x: Array) -> Any:
        with np.errstate(all="ignore"):
            return self.scale * self.clean(self.to_clean(x))

    def jac(self, x: Array) -> Array:
        steps = np.diag(1e-30 * np.where(self.is_log, 1.0, self.units) * np.ones(len(x)))
        return np.array([self.fun(x + 1j * step).imag / step.sum() for step in steps])

    def of(self, x: Array) -> Any:
        return self.derived(self.to_clean(x))

    def clean_bounds(self) -> tuple[Array, Array]:
        ones = np.ones(len(self.start))
        return np.where(self.is_log, 0.0, self.lower * ones), self.upper * ones


def wall(rng: Generator) -> Profiled:
    """A regression in which a stiff penalty keeps a coefficient, or a sum of two, positive."""
    design = rng.normal(size=(12, 1)) + 0.5 * rng.normal(size=(12, 3))
    y, stiffness = design @ [0, 0, 1] + rng.normal(size=12), 10 ** rng.uniform(2, 8)
    normal = np.array([1, rng.choice([0, 1]), 0])

    def clean(z: Array) -> Any:
        inside = z @ normal
        return np.sum((design @ z - y) ** 2) / 2 + stiffness * inside**2 * (inside.real < 0)

    return Profiled(clean, np.ones(3), lambda z: z[1] + z[2], 2, lambda z, value: value - z[1])


def log_variance(rng: Generator) -> Profiled:
    """A mean, and the variances within and between groups. Their ratio is the derived quantity."""
    groups, size = rng.integers(4, 10), rng.integers(3, 10)
    y = rng.normal(2, 1, (groups, size)) + rng.choice([0, 0, 0.5]) * rng.normal(size=(groups, 1))
    means, within = y.mean(axis=1), size * y.var(axis=1).sum()

    def clean(z: Array) -> Any:
        total = z[1] + size * z[2]
        between = groups * np.log(total) + size * np.sum((means - z[0]) ** 2) / total
        return (groups * (size - 1) * np.log(z[1]) + within / z[1] + between) / 2

    is_log, ratio = np.array([False, True, True]), lambda z: z[2] / z[1]
    return Profiled(clean, np.ones(3), ratio, 2, lambda z, value: value * z[1], is_log=is_log)


def two_exponentials(rng: Generator) -> Profiled:
    """Two amplitudes and two time constants. The derived quantity is the area under the curve."""
    t, noise = np.linspace(0.3, 12, 25), 10 ** rng.uniform(-2.3, -1)
    truth = np.array([3, rng.choice([-5, 2]), 1.5, rng.uniform(4, 8)])

    def curve(z: Array) -> Any:
        return z[0] * np.exp(-t / z[2]) + z[1] * np.exp(-t / z[3])

    y = curve(truth) + noise * rng.normal(size=len(t))
    return Profiled(
        lambda z: np.sum(((curve(z) - y) / noise) ** 2) / 2,
        truth,
        lambda z: z[0] * z[2] + z[1] * z[3],
        1,
        lambda z, value: (value - z[0] * z[2]) / z[3],
        lower=np.array([-np.inf, -np.inf, 0.05, 0.05]),
    )


def saturation(rng: Generator) -> Profiled:
    """A top and a dose, seen below saturation. The derived quantity is the initial slope."""
    dose, noise = np.linspace(0.2, 4, 8), rng.uniform(0.05, 0.4)
    shape: Any = [lambda u: u / (1 + u), lambda u: -np.expm1(-u), np.tanh][rng.integers(3)]
    y = (half := rng.choice([2, 6, 30])) * shape(dose / half) + noise * rng.normal(size=8)
    return Profiled(
        lambda z: np.sum(((z[0] * shape(dose / z[1]) - y) / noise) ** 2) / 2,
        np.array([3.0, 2.0]),
        lambda z: z[0] / z[1],
        0,
        lambda z, value: value * z[1],
        lower=rng.choice([1e-3, 0.0]),
    )


def absorption(rng: Generator) -> Profiled:
    """Counts through a faint absorber, whose column density is often on its bound of zero."""
    sections = np.array([4, 2, 1, 0.5, 0.1])
    counts = rng.poisson(100 * np.exp(-rng.choice([0, 0.05]) * sections))
    return Profiled(
        lambda z: (
            np.sum(100 * z[1] * np.exp(-z[0] * sections) + counts * z[0] * sections)
            - counts.sum() * np.log(z[1])
        ),
        np.array([0.1, 1.0]),
        lambda z: z[1] * np.exp(-4 * z[0]),
        1,
        lambda z, value: value * np.exp(4 * z[0]),
        lower=np.array([0, 1e-3]),
    )


FAMILIES: dict[str, Callable[[Generator], Profiled]] = {
    build.__name__.replace("_", "-"): build
    for build in (wall, log_variance, two_exponentials, saturation, absorption)
}


def draw(family: str, seed: int) -> Profiled:
    """The odd seeds have odd units."""
    rng = np.random.default_rng(seed)
    model = FAMILIES[family](rng)
    if not seed % 2:
        return model
    most = 20 if family == "absorption" else 6
    units = 10 ** rng.uniform(-most, most, len(model.start))
    return replace(model, units=units, scale=10 ** rng.uniform(-4, 8))
