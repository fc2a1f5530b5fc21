"""Seeded likelihoods of every kind that makes a profile hard, and a slow profile by other means."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, ndtr

INF = np.inf


class Model(NamedTuple):
    fun: object
    x0: np.ndarray
    lower: object = -INF
    upper: object = INF
    frame: object = None
    """A matrix A for which f(Az) is well scaled. It mixes only variables without bounds."""

    def jac(self, x):
        return np.array([self.fun(x + 1e-80j * e).imag * 1e80 for e in np.eye(len(x))])

    def hess(self, x):
        steps = np.diag(1e-6 * np.maximum(abs(x), 1e-2))
        return np.array([(self.jac(x + s) - self.jac(x - s)) / (2 * s.sum()) for s in steps])

    def profile(self, index, value, starts):
        """SciPy's SLSQP, with the variable held by a constraint, from each of the `starts`."""
        n = len(self.x0)
        frame = np.eye(n) if self.frame is None else self.frame
        row = frame[index] / np.linalg.norm(frame[index])
        goal = value / np.linalg.norm(frame[index])
        held = {"type": "eq", "fun": lambda z: row @ z - goal, "jac": lambda z: row}
        found = []
        for start in starts:
            result = minimize(
                lambda z: self.fun(frame @ z),
                np.linalg.solve(frame, start),
                jac=lambda z: self.jac(frame @ z) @ frame,
                method="SLSQP",
                bounds=Bounds(self.lower * np.ones(n), self.upper * np.ones(n)),
                constraints=held,
                options={"ftol": 1e-12, "maxiter": 500},
            )
            found += [result.fun] * bool(abs(row @ result.x - goal) < 1e-8 * max(abs(goal), 1))
        return np.nanmin(found)


def _logistic(design, signs):
    return lambda b: np.sum(np.log1p(np.exp(-signs * (design @ b))))


def plain(rng):
    design = np.c_[np.ones(50), rng.normal(size=(50, 3))]
    signs = np.sign(expit(design @ rng.normal(size=4) / 2) - rng.random(50))
    return Model(_logistic(design, signs), np.zeros(4))


def raw_years(rng):
    years, size = rng.uniform(1990, 2020, 60), 1e6 * rng.normal(size=60)
    design, counts = np.c_[np.ones(60), years, size], rng.poisson(np.exp((years - 2005) / 30))
    frame = np.array([[1, -200.5, 0], [0, 0.1, 0], [0, 0, 1e-6]])
    return Model(
        lambda b: np.sum(np.exp(design @ b) - counts * (design @ b)), np.zeros(3), frame=frame
    )


def curved_valley(rng):
    """Michaelis and Menten's curve, seen well below saturation."""
    dose = np.linspace(0.1, 1.5, 12)
    rate = 3 * dose / (2 + dose) + 0.06 * rng.normal(size=12)
    return Model(
        lambda p: np.sum((p[0] * dose / (p[1] + dose) - rate) ** 2) / 2 / 0.06**2, np.ones(2), 1e-3
    )


def few_readings(rng):
    sample = rng.normal(size=4)
    return Model(
        lambda p: np.sum(np.log(p[1]) + (sample - p[0]) ** 2 / p[1]) / 2,
        np.ones(2),
        np.array([-INF, 1e-9]),
    )


def meeting_bounds(rng):
    """Similar non-negative components: some are at zero, and others reach it on the way."""
    design = rng.random((30, 1)) + 0.3 * rng.random((30, 5))
    y = design @ [1, 0.3, 0, 0, 0.1] + 0.2 * rng.normal(size=30)
    return Model(lambda b: np.sum((design @ b - y) ** 2) / 2 / 0.2**2, np.ones(5), 0.0)


def variance_at_zero(rng):
    """A random intercept, whose standard deviation enters as its square."""
    y = rng.normal(size=(8, 5))
    y -= 0.6 * y.mean(axis=1, keepdims=True)
    means, within = y.mean(axis=1), y.var(axis=1).sum() * 5

    def fun(p):
        total = p[2] ** 2 + 5 * p[1] ** 2
        between = 8 * np.log(total) + 5 * np.sum((means - p[0]) ** 2) / total
        return (32 * np.log(p[2] ** 2) + within / p[2] ** 2 + between) / 2

    return Model(fun, np.array([0.5, 1, 1]), np.array([-INF, -INF, 1e-3]))


def no_signal(rng):
    edges = np.linspace(0, 1, 21)
    peak, middles = np.diff(ndtr((edges - 0.5) / 0.05)), edges[1:] - 0.025
    counts = rng.poisson(30 * np.exp(-middles) * (1 - peak / 2))

    def fun(p):
        mean = p[0] * peak + p[1] * np.exp(-p[2] * middles)
        return np.sum(mean - counts * np.log(mean))

    return Model(fun, np.array([5.0, 20, 0.5]), np.array([0, 1e-3, -INF]))


def all_dummies(rng):
    """The intercept and the three levels are redundant, and the slope is not."""
    design = np.c_[np.ones(60), np.eye(3)[np.arange(60) % 3], rng.normal(size=60)]
    return Model(_logistic(design, np.sign(design[:, 4] + rng.logistic(size=60))), np.zeros(5))


def product(rng):
    """Only the product of the first two matters."""
    t = np.linspace(0, 2, 15)
    y = 3 * np.exp(-t) + 0.1 * rng.normal(size=15)
    return Model(
        lambda p: np.sum((p[0] * p[1] * np.exp(-p[2] * t) - y) ** 2) / 0.02,
        np.ones(3),
        np.array([0.1, 0.1, -INF]),
        np.array([50, 10, INF]),
    )


def separated(rng):
    """A group with one outcome, whose coefficient has a lower limit alone."""
    group = np.arange(50) < 8
    design = np.c_[np.ones(50), rng.normal(size=50), group]
    signs = np.where(group, 1, np.sign(design[:, 1] + rng.logistic(size=50)))
    return Model(_logistic(design, signs), np.zeros(3))


KINDS = [
    plain,
    raw_years,
    curved_valley,
    few_readings,
    meeting_bounds,
    variance_at_zero,
    no_signal,
    all_dummies,
    product,
    separated,
]
