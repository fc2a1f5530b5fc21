"""Likelihoods whose profiles are hard: walls, limits, poles, runaways and several valleys.

Each is written in clean variables z of order one, and takes complex z. The user sees x, which has
odd units, or is the logarithm of z where that is a variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from ..fits.objective import Array


class Link(NamedTuple):
    """An increasing function of the whole line."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


IDENTITY = Link(np.positive, np.positive)
LINKS = (
    Link(np.exp, np.log),
    Link(lambda u: -np.exp(-u), lambda v: -np.log(-v)),
    Link(expit, logit),
    Link(np.arctan, np.tan),
    Link(np.arcsinh, np.sinh),
)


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
    careless: Callable[[Array], Any] | None = None
    """What the user writes for `clean`, if that is lost in rounding sooner."""
    link: Link = IDENTITY
    """The user asks for this function of `derived`."""
    denominator: Callable[[Array], Any] = lambda z: 1.0
    """`derived` has a pole where this changes sign."""
    has_valleys: bool = False
    """Whether f has minima besides the fit's, which may be within the rise."""
    branches: tuple[Array, ...] = ()
    """A start for each branch of the level sets of `derived`, if they have several."""

    def to_clean(self, x: Array) -> Array:
        return np.where(self.is_log, np.exp(x * self.is_log), x / self.units)

    def to_raw(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.is_log, np.log(z), z * self.units)

    def fun(self, x: Array) -> Any:
        with np.errstate(all="ignore"):
            return self.scale * (self.careless or self.clean)(self.to_clean(x))

    def jac(self, x: Array) -> Array:
        steps = np.diag(1e-30 * np.where(self.is_log, 1.0, self.units) * np.ones(len(x)))
        return np.array([self.fun(x + 1j * step).imag / step.sum() for step in steps])

    def of(self, x: Array) -> Any:
        return self.link.forward(self.derived(self.to_clean(x)))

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


def _softplus(u: Array) -> Array:
    """log(1 + eᵘ), for complex u."""
    high = np.where(u.real > 0, u, 0)
    small = np.exp(u - 2 * high)
    return high + np.where(small.real < 1e-8, small, np.log1p(small))


def _logistic(design: Array, is_event: Array) -> Callable[[Array], Any]:
    return lambda z: np.sum(_softplus(np.where(is_event, -1, 1) * (design @ z)))


def weak_ratio(rng: Generator) -> Profiled:
    """A dose response or a line, whose slope is barely significant, and the dose of its zero."""
    dose = np.repeat([1.0, 2, 3, 4, 5], 5)
    design = np.c_[np.ones(25), dose, rng.normal(size=25)]
    y = design @ [-1.5, 0.5, 0.3] + rng.logistic(size=25)
    line = lambda z: np.sum((design @ z - y) ** 2) / 6.6  # noqa: E731
    return Profiled(
        _logistic(design, y > 0) if rng.random() < 0.6 else line,
        np.zeros(3),
        lambda z: -z[0] / z[1],
        0,
        lambda z, value: -value * z[1],
        denominator=lambda z: z[1],
    )


def empty_cell(rng: Generator) -> Profiled:
    """One group has a single outcome. A transform of its effect, or of its logit, is asked for."""
    is_treated, covariate = np.arange(36) < rng.integers(3, 14), rng.normal(size=36)
    is_event = np.where(is_treated, rng.random() < 0.5, covariate / 2 > rng.logistic(size=36))
    share = rng.choice([0, 1])
    return Profiled(
        _logistic(np.c_[np.ones(36), is_treated, covariate], is_event),
        np.zeros(3),
        lambda z: z[1] + share * z[0],
        1,
        lambda z, value: value - share * z[0],
        link=LINKS[rng.integers(len(LINKS))],
    )


def separation(rng: Generator) -> Profiled:
    """A threshold parts the classes, so both coefficients run away. It, or a risk, is asked for."""
    dose = np.sort(rng.uniform(-1, 3, 14))
    clean = _logistic(np.c_[np.ones(14), dose], np.arange(14) >= rng.integers(4, 11))
    if rng.random() < 0.5:
        return Profiled(clean, np.zeros(2), lambda z: -z[0] / z[1], 0, lambda z, v: -v * z[1])
    at, link = rng.uniform(-1, 3), LINKS[rng.integers(2, len(LINKS))]  # exp overflows at the fit
    return Profiled(
        clean, np.zeros(2), lambda z: z[0] + at * z[1], 0, lambda z, v: v - at * z[1], link=link
    )


def straight_line(rng: Generator) -> Profiled:
    """A saturation curve on data that bend upwards, so that its top and its dose run away."""
    dose, noise = np.linspace(0.3, 4, 7), rng.uniform(0.1, 0.5)
    y = 0.7 * dose + 0.03 * dose**2 + noise * rng.normal(size=7)
    at = rng.choice([0, 8])
    return Profiled(
        lambda z: np.sum(((z[0] * dose / (z[1] + dose) - y) / noise) ** 2) / 2,
        np.array([4.0, 3.0]),
        lambda z: z[0] / (z[1] + at),
        0,
        lambda z, value: value * (z[1] + at),
        lower=0.0,
    )


def burr(rng: Generator) -> Profiled:
    """Burr's lifetimes on Weibull's: the log scale and log k run away. A quantile is derived."""
    logs = 1 + np.log(rng.weibull(rng.uniform(1, 2), 60))

    def clean(z: Array) -> Any:
        u = (logs - z[0]) * np.exp(z[1])
        return np.sum(np.exp(z[2]) * _softplus(u) + _softplus(-u) - z[1] - z[2])

    def careless(z: Array) -> Any:
        u = (logs - z[0]) * np.exp(z[1])
        return np.sum((1 + np.exp(z[2])) * _softplus(u) - u - z[1] - z[2])

    def offset(z: Array) -> Any:
        return np.log(np.expm1(0.1 * np.exp(-z[2]))) * np.exp(-z[1])

    return Profiled(
        clean,
        np.array([1.0, 0, 0]),
        lambda z: z[0] + offset(z),
        0,
        lambda z, value: value - offset(z),
        careless=careless,
    )


def mixture(rng: Generator) -> Profiled:
    """Two normals in a small sample. The derived quantity is the distance between their means."""
    y = np.r_[rng.normal(size=14), rng.uniform(2.5, 4) + 0.7 * rng.normal(size=14)]

    def clean(z: Array) -> Any:
        bells = np.exp(-(((y[:, None] - z[1:3]) / z[3:]) ** 2) / 2) / z[3:]
        return -np.sum(np.log(bells @ np.array([z[0], 1 - z[0]])))

    return Profiled(
        clean,
        np.array([0.5, 0, 3, 1, 1]),
        lambda z: z[2] - z[1],
        2,
        lambda z, value: value + z[1],
        lower=np.array([0, -np.inf, -np.inf, 0.3, 0.3]),
        upper=np.array([1, *[np.inf] * 4]),
        has_valleys=True,
    )


def mediation(rng: Generator) -> Profiled:
    """Two weak effects in a chain, and a direct one. Their product, or its share of the total, is
    asked for, and either effect can take it across zero."""
    cause, first, second = rng.normal(size=(3, 30))
    middle = 0.2 * cause + first
    outcome = 0.2 * middle + 1.2 * cause + second

    def clean(z: Array) -> Any:
        residuals = middle - z[0] * cause, outcome - z[1] * middle - z[2] * cause
        return 15 * sum(np.log(each @ each) for each in residuals)

    product = Profiled(clean, np.zeros(3), lambda z: z[0] * z[1], 0, lambda z, v: v / z[1])
    product = replace(product, branches=tuple(0.2 * np.array([[1, -1, 5], [-1, 1, 5]])))
    if rng.random() < 0.5:
        return product
    return replace(
        product,
        derived=lambda z: z[0] * z[1] / (z[0] * z[1] + z[2]),
        solved=lambda z, value: value * z[2] / ((1 - value) * z[1]),
        denominator=lambda z: z[0] * z[1] + z[2],
    )


FAMILIES: dict[str, Callable[[Generator], Profiled]] = {
    build.__name__.replace("_", "-"): build
    for build in (
        wall, log_variance, two_exponentials, saturation, absorption,
        weak_ratio, empty_cell, separation, straight_line, burr, mixture, mediation,
    )
}  # fmt: skip


def draw(family: str, seed: int) -> Profiled:
    """The odd seeds have odd units."""
    rng = np.random.default_rng(seed)
    model = FAMILIES[family](rng)
    if not seed % 2:
        return model
    most = 20 if family == "absorption" else 6
    units = 10 ** rng.uniform(-most, most, len(model.start))
    return replace(model, units=units, scale=10 ** rng.uniform(-4, 8))
