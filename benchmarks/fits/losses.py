"""Negative log-likelihoods and squared errors, with derivatives in their predictors."""

from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, log_ndtr, polygamma

from .objective import Array, Loss


def sigmoid(eta: Array) -> Array:
    """`expit`, which itself takes no complex argument."""
    if np.iscomplexobj(eta):
        return expit(eta.real) + 1j * eta.imag * expit(eta.real) * expit(-eta.real)
    return expit(eta)


def squares(y: Array, noise: float) -> Loss:
    return Loss(
        lambda mean: (mean - y) ** 2,
        lambda mean: [2 * (mean - y)],
        lambda mean: [[np.full(len(y), 2.0)]],
        unit=2 * noise**2,
    )


def logit(y: Array) -> Loss:
    return Loss(
        lambda eta: np.logaddexp(0, eta) - y * eta,
        lambda eta: [sigmoid(eta) - y],
        lambda eta: [[expit(eta) * expit(-eta)]],
    )


def probit(y: Array) -> Loss:
    sign = 2.0 * y - 1

    def mills(eta: Array) -> Array:
        return sign * np.exp(-0.5 * eta**2 - log_ndtr(sign * eta)) / np.sqrt(2 * np.pi)

    return Loss(
        lambda eta: -log_ndtr(sign * eta),
        lambda eta: [-mills(eta)],
        lambda eta: [[mills(eta) * (mills(eta) + eta)]],
        analytic=False,
    )


def poisson(y: Array) -> Loss:
    return Loss(
        lambda eta: np.exp(eta) - y * eta,
        lambda eta: [np.exp(eta) - y],
        lambda eta: [[np.exp(eta)]],
    )


def gamma(y: Array, shape: float) -> Loss:
    """A log link and a known shape."""
    return Loss(
        lambda eta: shape * (eta + y * np.exp(-eta)),
        lambda eta: [shape * (1 - y * np.exp(-eta))],
        lambda eta: [[shape * y * np.exp(-eta)]],
    )


def negative_binomial(y: Array) -> Loss:
    """In the logarithms of the mean m and the size k."""

    def value(log_m: Array, log_k: Array) -> Array:
        m, k = np.exp(log_m), np.exp(log_k)
        choices = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return -choices + k * np.log1p(m / k) + y * np.log1p(k / m)

    def slope(log_m: Array, log_k: Array) -> Any:
        m, k = np.exp(log_m), np.exp(log_k)
        in_k = digamma(k) - digamma(y + k) + np.log1p(m / k) + (y - m) / (k + m)
        return k * (m - y) / (k + m), k * in_k

    def curvature(log_m: Array, log_k: Array) -> Any:
        m, k = np.exp(log_m), np.exp(log_k)
        mixed = k * m * (m - y) / (k + m) ** 2
        in_k = polygamma(1, k) - polygamma(1, y + k) - m / (k * (k + m)) - (y - m) / (k + m) ** 2
        return [
            [k * m * (k + y) / (k + m) ** 2, mixed],
            [mixed, k**2 * in_k + slope(log_m, log_k)[1]],
        ]

    return Loss(value, slope, curvature, analytic=False)


def softmax(chosen: Array, classes: int) -> Loss:
    """One predictor for each class, so that adding a number to them all changes nothing."""
    y = np.eye(classes)[chosen].T

    def log_shares(scores: Any) -> Array:
        shifted = scores - np.real(scores).max(axis=0)
        return shifted - np.log(np.exp(shifted).sum(axis=0))

    def curvature(*scores: Array) -> Array:
        p = np.exp(log_shares(scores))
        return p[:, None] * (np.eye(classes)[:, :, None] - p)

    return Loss(
        lambda *scores: -np.sum(y * log_shares(scores), axis=0),
        lambda *scores: np.exp(log_shares(scores)) - y,
        curvature,
    )


def normal(y: Array) -> Loss:
    """In the mean and log σ."""

    def slope(mean: Array, log_sigma: Array) -> Any:
        weighted = (y - mean) * np.exp(-2 * log_sigma)
        return -weighted, 1 - (y - mean) * weighted

    def curvature(mean: Array, log_sigma: Array) -> Any:
        error, weight = y - mean, np.exp(-2 * log_sigma)
        return [[weight, 2 * error * weight], [2 * error * weight, 2 * error**2 * weight]]

    return Loss(
        lambda mean, log_sigma: log_sigma + 0.5 * (y - mean) ** 2 * np.exp(-2 * log_sigma),
        slope,
        curvature,
    )


def normal_in_variance(y: Array) -> Loss:
    """In the mean and the variance v. It is infinite unless v > 0."""

    def curvature(mean: Array, v: Array) -> Any:
        error = y - mean
        return [[1 / v, error / v**2], [error / v**2, error**2 / v**3 - 0.5 / v**2]]

    return Loss(
        lambda mean, v: np.where(v > 0, 0.5 * (np.log(v) + (y - mean) ** 2 / v), np.inf),
        lambda mean, v: [(mean - y) / v, 0.5 * (1 / v - (y - mean) ** 2 / v**2)],
        curvature,
    )


def student(y: Array, freedom: float) -> Loss:
    """In the location and log σ. It is not convex."""

    def value(location: Array, log_sigma: Array) -> Array:
        z = (y - location) * np.exp(-log_sigma)
        return log_sigma + 0.5 * (freedom + 1) * np.log1p(z**2 / freedom)

    def slope(location: Array, log_sigma: Array) -> Any:
        error = y - location
        pull = (freedom + 1) * error / (freedom * np.exp(2 * log_sigma) + error**2)
        return -pull, 1 - error * pull

    def curvature(location: Array, log_sigma: Array) -> Any:
        error, width = y - location, freedom * np.exp(2 * log_sigma)
        weight = (freedom + 1) / (width + error**2) ** 2
        mixed = 2 * weight * width * error
        return [[weight * (width - error**2), mixed], [mixed, mixed * error]]

    return Loss(value, slope, curvature)


def weibull(times: Array, died: Array) -> Loss:
    """Right-censored lifetimes, in the logarithms of the scale and the shape k."""

    def parts(log_scale: Array, log_k: Array) -> tuple[Array, Array, Array]:
        z = np.exp(log_k) * (np.log(times) - log_scale)
        return np.exp(log_k), z, np.exp(z)

    def value(log_scale: Array, log_k: Array) -> Array:
        _, z, hazard = parts(log_scale, log_k)
        return hazard - died * (log_k + z)

    def slope(log_scale: Array, log_k: Array) -> Any:
        k, z, hazard = parts(log_scale, log_k)
        return k * (died - hazard), z * (hazard - died) - died

    def curvature(log_scale: Array, log_k: Array) -> Any:
        k, z, hazard = parts(log_scale, log_k)
        shared = hazard * (1 + z) - died
        return [[k**2 * hazard, -k * shared], [-k * shared, z * shared]]

    return Loss(value, slope, curvature)


def ordinal(level: Array, levels: int) -> Loss:
    """Proportional odds, in the cuts below and above each row's level. NaN if they cross."""
    lowest, highest = level == 0, level == levels - 1

    def parts(below: Array, above: Array) -> tuple[Array, Array, Array]:
        low, high = np.where(lowest, 0, sigmoid(below)), np.where(highest, 1, sigmoid(above))
        return low, high, high - low

    def slope(below: Array, above: Array) -> Any:
        low, high, share = parts(below, above)
        return low * (1 - low) / share, -high * (1 - high) / share

    def curvature(below: Array, above: Array) -> Any:
        low, high, _ = parts(below, above)
        a, b = slope(below, above)
        return [[a * (a + 1 - 2 * low), a * b], [a * b, b * (b + 1 - 2 * high)]]

    return Loss(lambda below, above: -np.log(parts(below, above)[2]), slope, curvature)


def growth(y: Array, noise: float) -> Loss:
    """The squared error of a·exp(η)."""

    def slope(a: Array, eta: Array) -> Any:
        in_a = 2 * (a * np.exp(eta) - y) * np.exp(eta)
        return in_a, a * in_a

    def curvature(a: Array, eta: Array) -> Any:
        mixed = 2 * (2 * a * np.exp(eta) - y) * np.exp(eta)
        return [[2 * np.exp(2 * eta), mixed], [mixed, a * mixed]]

    return Loss(lambda a, eta: (a * np.exp(eta) - y) ** 2, slope, curvature, unit=2 * noise**2)


def logistic_curve(y: Array, noise: float) -> Loss:
    """The squared error of top·expit(rate·lag), where the lag is the time since the midpoint."""

    def slope(top: Array, rate: Array, lag: Array) -> Array:
        s = sigmoid(rate * lag)
        rise = top * s * (1 - s)
        return 2 * (top * s - y) * np.array([s, rise * lag, rise * rate])

    def curvature(top: Array, rate: Array, lag: Array) -> Array:
        s = expit(rate * lag)
        rise, bend = s * (1 - s), top * s * (1 - s) * (1 - 2 * s)
        first = np.array([s, top * rise * lag, top * rise * rate])
        mixed = top * rise + bend * rate * lag
        second = [
            [0 * s, rise * lag, rise * rate],
            [rise * lag, bend * lag**2, mixed],
            [rise * rate, mixed, bend * rate**2],
        ]
        return 2 * (first[:, None] * first + (top * s - y) * np.array(second))

    return Loss(
        lambda top, rate, lag: (top * expit(rate * lag) - y) ** 2,
        slope,
        curvature,
        unit=2 * noise**2,
    )
