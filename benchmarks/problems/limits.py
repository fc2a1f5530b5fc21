"""Likelihoods with parameters whose best value is often minus infinity, as textbooks write them.

Each has a second form for the judge, in which those parameters are exponentiated. Their limit is
then the bound zero, and nothing cancels there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, gammaln, softmax

from ..fits.objective import Array

Paired = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Limited:
    closed: Paired
    """The loss and its gradient in z, where z = exp(power·x) wherever `power` is not zero."""
    power: Array
    x0: Array
    identified: Array
    """The variables that have standard errors, unless they are at their limit."""
    redundant: int = 0
    """How many directions leave the loss as it is."""
    written: Paired | None = None
    """The same in x, if it is not computed through `closed`."""

    def to_closed(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.power != 0, np.exp(self.power * x), x)

    def through_closed(self, x: Array) -> tuple[float, Array]:
        f, grad = self.closed(z := self.to_closed(x))
        return f, grad * np.where(self.power != 0, self.power * z, 1.0)

    def paired(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            return (self.written or self.through_closed)(x)

    def fun(self, x: Array) -> float:
        return self.paired(x)[0]

    def jac(self, x: Array) -> Array:
        return self.paired(x)[1]


def _normal(covariance: Array, scatter: Array, count: int) -> tuple[float, Array]:
    """The loss of `count` draws with this mean square, and its derivative in the covariance."""
    inverse = np.linalg.inv(covariance)
    loss = np.linalg.slogdet(covariance)[1] + np.sum(inverse * scatter)
    return count / 2 * loss, count / 2 * (inverse - inverse @ scatter @ inverse)


def factor_analysis(rng: Generator) -> Limited:
    """Log unique variances, and then the loadings. Heywood cases are common."""
    factors = int(rng.integers(1, 3))
    tests, people = rng.choice([3, 4, 6, 10] if factors == 1 else [5, 6, 8, 12, 20]), 100
    common = rng.normal(size=(people, factors)) @ rng.normal(size=(factors, tests))
    unique = rng.normal(size=(people, tests)) * rng.choice([0.1, 1, 1, 1], tests)
    scatter = np.cov(((common + unique) * 10 ** rng.uniform(-1, 2, tests)).T)

    def closed(z: Array) -> tuple[float, Array]:
        loadings = z[tests:].reshape(tests, factors)
        loss, slope = _normal(loadings @ loadings.T + np.diag(z[:tests]), scatter, people)
        return loss, np.r_[slope.diagonal(), 2 * (slope @ loadings).ravel()]

    x0 = np.r_[np.log(scatter.diagonal()), rng.normal(size=tests * factors)]
    is_variance = np.arange(len(x0)) < tests
    return Limited(closed, 1.0 * is_variance, x0, is_variance | (factors == 1), factors - 1)


def variance_components(rng: Generator) -> Limited:
    """Coefficients, and the log standard deviations of the noise and of crossed random effects."""
    rows, effects, columns = 60, rng.integers(1, 9), rng.integers(1, 4)
    design = np.c_[np.ones(rows), rng.normal(size=(rows, columns - 1))]
    groups = [np.arange(rows), *(rng.integers(rng.integers(4, 12), size=(effects, rows)))]
    kernels = np.array([each == each[:, None] for each in groups], dtype=float)
    spreads = np.r_[1, rng.choice([0, 0, 1], effects)]
    y = sum(s * rng.normal(size=rows)[each] for s, each in zip(spreads, groups, strict=True))
    y = 10 ** rng.uniform(-1, 2) * (y + design @ rng.normal(size=columns))

    def closed(z: Array) -> tuple[float, Array]:
        errors, covariance = y - design @ z[:columns], np.tensordot(z[columns:], kernels, 1)
        loss, slope = _normal(covariance, np.outer(errors, errors), 1)
        pull = design.T @ np.linalg.solve(covariance, errors)
        return loss, np.r_[-pull, np.tensordot(kernels, slope, 2)]

    power = np.r_[np.zeros(columns), np.full(effects + 1, 2.0)]
    return Limited(closed, power, np.zeros(len(power)), np.ones(len(power), dtype=bool))


def mixture(rng: Generator) -> Limited:
    """The logits of known spectra's weights, against a first one that is surely present."""
    n = rng.choice([3, 5, 8, 15, 30])
    spectra = rng.dirichlet(np.full(150, 0.5), n + 1)
    weights = np.r_[n / 4, rng.exponential(size=n) * (rng.random(n) < 0.5)]
    counts = rng.multinomial(rng.choice([500, 5000]), weights @ spectra / weights.sum())

    def closed(z: Array) -> tuple[float, Array]:
        means, total = np.r_[1, z] @ spectra, 1 + z.sum()
        return -counts @ np.log(means / total), counts.sum() / total - spectra[1:] @ (
            counts / means
        )

    def written(x: Array) -> tuple[float, Array]:
        means = (shares := softmax(np.r_[0, x])) @ spectra
        return -counts @ np.log(means), (shares * (counts.sum() - spectra @ (counts / means)))[1:]

    return Limited(closed, np.ones(n), np.zeros(n), np.ones(n, dtype=bool), written=written)


def counts(rng: Generator) -> Limited:
    """Negative binomial counts: each gene's log mean, log fold change and log dispersion."""
    genes, treated = rng.choice([1, 1, 1, 2, 5, 20]), np.repeat([0.0, 1.0], 6)
    means = np.exp(rng.uniform(1.5, 4, (genes, 1)) + rng.normal(0, 0.5, (genes, 1)) * treated)
    shapes = rng.choice([3, 1e9, 1e9], (genes, 1))
    y = rng.poisson(means * rng.gamma(shapes, 1 / shapes, means.shape))
    ranks = np.arange(y.max())
    exceeding = (y[..., None] > ranks).sum(axis=1)

    def with_gradient(loss: Array, pull: Array, last: Array) -> tuple[float, Array]:
        return loss.sum(), np.r_[pull.sum(axis=1), pull @ treated, last]

    def written(x: Array) -> tuple[float, Array]:
        level, change, dispersion = x.reshape(3, genes, 1)
        mean, size = np.exp(level + change * treated), np.exp(-dispersion)
        share = size / (size + mean)
        gammas = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        loss = -(gammas + size * np.log(share) + y * np.log(mean / (size + mean)))
        slope = digamma(y + size) - digamma(size) + np.log(share) + (mean - y) / (size + mean)
        return with_gradient(loss, (mean - y) * share, (size * slope).sum(axis=1))

    def closed(z: Array) -> tuple[float, Array]:
        level, change, dispersion = z.reshape(3, genes, 1)
        mean = np.exp(level + change * treated)
        u = dispersion * mean
        safe = np.maximum(u, 1e-5)
        ratio = np.where(u > 1e-5, np.log1p(safe) / safe, 1 - u / 2 + u * u / 3)
        bend = np.where(u > 1e-5, (1 / (1 + safe) - ratio) / safe, 2 * u / 3 - 0.5)
        loss = (y * np.log1p(u) + mean * ratio - y * np.log(mean) + gammaln(y + 1)).sum(axis=1)
        loss -= (exceeding * np.log1p(dispersion * ranks)).sum(axis=1)
        slope = (y * mean / (1 + u) + mean * mean * bend).sum(axis=1)
        slope -= (exceeding * ranks / (1 + dispersion * ranks)).sum(axis=1)
        return with_gradient(loss, (mean - y) / (1 + u), slope)

    x0 = np.r_[np.log(y.mean(axis=1) + 0.1), np.zeros(genes), np.full(genes, -1.0)]
    power = np.repeat([0.0, 0.0, 1.0], genes)
    return Limited(closed, power, x0, np.ones(3 * genes, dtype=bool), written=written)


FAMILIES: dict[str, Callable[[Generator], Limited]] = {
    build.__name__.replace("_", "-"): build
    for build in (factor_analysis, variance_components, mixture, counts)
}
