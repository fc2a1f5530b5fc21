"""The models. Each draws its data, and states its objective in raw and in clean coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.special import expit

from . import losses
from .coordinates import Affine, Coordinates, Exponential
from .covariates import KINDS, Columns, draw_columns
from .objective import Array, Loss, Objective


class Model(NamedTuple):
    raw: Objective
    clean: Objective
    coordinates: Coordinates
    truth: Array
    """The clean parameters that the data were drawn from."""
    start: Array
    """The raw parameters that someone with no guess would start from."""


class Regression(NamedTuple):
    """Covariates, with true coefficients for the clean ones."""

    columns: Columns
    coefficients: Array

    @property
    def eta(self) -> Array:
        return self.columns.clean @ self.coefficients

    @property
    def rows(self) -> int:
        return len(self.columns.raw)

    def scalar(self, value: float) -> "Regression":
        """A parameter that every row shares."""
        return Regression(self.columns.first(1), np.array([value]))


def draw_regression(rng: Generator, kind: str, most: int = 7) -> Regression:
    """Up to `most` covariates, usually few."""
    count = min(most, int(rng.geometric(0.35)))
    columns = draw_columns(rng, kind, int(rng.integers(50, 200)), count)
    return Regression(columns, rng.uniform(-1, 1, len(columns.change)) / np.sqrt(count))


def combine(loss: Loss, *parts: Regression) -> Model:
    """The model in which each of the loss's predictors has coefficients of its own."""
    truth = np.concatenate([part.coefficients for part in parts])
    raws, cleans, changes = zip(*(part.columns for part in parts), strict=True)
    raw, clean = (block_diag(*each).reshape(len(parts), -1, len(truth)) for each in (raws, cleans))
    change = Affine(block_diag(*changes))
    return Model(Objective(loss, raw), Objective(loss, clean), change, truth, 0 * truth)


def linear(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind, most=10)
    noise = rng.choice([0.01, 0.3, 1.0])
    return combine(losses.squares(rng.normal(mean.eta, noise), noise), mean)


def logit(rng: Generator, kind: str) -> Model:
    odds = draw_regression(rng, kind, most=10)
    return combine(losses.logit(rng.binomial(1, expit(odds.eta))), odds)


def probit(rng: Generator, kind: str) -> Model:
    latent = draw_regression(rng, kind)
    return combine(losses.probit(rng.normal(latent.eta) > 0), latent)


def poisson(rng: Generator, kind: str) -> Model:
    rate = draw_regression(rng, kind)
    rate.coefficients[0] += rng.choice([1, 4])
    return combine(losses.poisson(rng.poisson(np.exp(rate.eta))), rate)


def gamma(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind)
    mean.coefficients[0] += rng.choice([0, 5])
    return combine(losses.gamma(rng.gamma(3, np.exp(mean.eta) / 3), shape=3), mean)


def negative_binomial(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind)
    mean.coefficients[0] += 2
    y = rng.poisson(rng.gamma(2, np.exp(mean.eta) / 2))
    return combine(losses.negative_binomial(y), mean, mean.scalar(np.log(2)))


def softmax(rng: Generator, kind: str) -> Model:
    """Three classes and no reference class, so the Hessian is singular."""
    columns = draw_regression(rng, kind, most=2).columns
    scores = [Regression(columns, rng.uniform(-0.7, 0.7, len(columns.change))) for _ in range(3)]
    chosen = rng.gumbel([score.eta for score in scores]).argmax(axis=0)
    return combine(losses.softmax(chosen, 3), *scores)


def conditional_logit(rng: Generator, kind: str) -> Model:
    """One choice in each group of three rows. The intercept cancels, up to rounding."""
    count = int(rng.integers(1, 4))
    columns = draw_columns(rng, kind, 3 * int(rng.integers(40, 100)), count)
    truth = rng.uniform(-1, 1, len(columns.change))
    raw, clean = (each.reshape(3, -1, len(truth)) for each in (columns.raw, columns.clean))
    loss = losses.softmax(rng.gumbel(clean @ truth).argmax(axis=0), 3)
    change = Affine(columns.change)
    return Model(Objective(loss, raw), Objective(loss, clean), change, truth, 0 * truth)


def normal(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind)
    sigma = rng.choice([0.05, 1.0, 3.0])
    return combine(losses.normal(rng.normal(mean.eta, sigma)), mean, mean.scalar(np.log(sigma)))


def heteroscedastic(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind)
    spread = Regression(mean.columns.first(2), rng.uniform(-0.6, 0.6, 2))
    return combine(losses.normal(rng.normal(mean.eta, np.exp(spread.eta))), mean, spread)


def variance(rng: Generator, kind: str) -> Model:
    mean = draw_regression(rng, kind)
    v = rng.choice([0.01, 0.5, 4.0])
    y = rng.normal(mean.eta, np.sqrt(v))
    model = combine(losses.normal_in_variance(y), mean, mean.scalar(v))
    model.start[-1] = 1
    return model


def student(rng: Generator, kind: str) -> Model:
    location = draw_regression(rng, kind)
    y = location.eta + 0.4 * rng.standard_t(3, location.rows)
    return combine(losses.student(y, freedom=3), location, location.scalar(np.log(0.4)))


def weibull(rng: Generator, kind: str) -> Model:
    scale = draw_regression(rng, kind)
    scale.coefficients[0] += 2
    life = np.exp(scale.eta) * rng.weibull(1.5, scale.rows)
    watched = rng.exponential(3 * life.mean(), scale.rows)
    loss = losses.weibull(np.minimum(life, watched), 1.0 * (life < watched))
    return combine(loss, scale, scale.scalar(np.log(1.5)))


def ordinal(rng: Generator, kind: str) -> Model:
    """Four levels. The three cuts come first, and take the intercept's place."""
    columns, coefficients = draw_regression(rng, kind)
    cuts, slopes = np.array([-1.2, 0.0, 1.2]), coefficients[1:]
    level = np.searchsorted(cuts, rng.logistic(columns.clean[:, 1:] @ slopes))
    loss = losses.ordinal(level, 4)
    raw, clean = (
        np.array([np.c_[np.eye(4, 3, side)[level], -each[:, 1:]] for side in (-1, 0)])
        for each in (columns.raw, columns.clean)
    )
    change = block_diag(np.eye(3), columns.change[1:, 1:])
    change[:3, 3:] = -columns.change[0, 1:]
    truth, start = np.r_[cuts, slopes], np.r_[-1, 0, 1, 0 * slopes]
    return Model(Objective(loss, raw), Objective(loss, clean), Affine(change), truth, start)


def growth(rng: Generator, kind: str) -> Model:
    """a·exp(b·t) by least squares. An offset in t bends the valley."""
    columns = draw_columns(rng, kind, int(rng.integers(12, 60)), 1)
    truth = np.array([rng.uniform(1, 5), rng.uniform(0.1, 0.35)])
    y = rng.normal(truth[0] * np.exp(truth[1] * columns.clean[:, 1]), 0.1)
    raw, clean = (
        Objective(losses.growth(y, 0.1), np.eye(2)[:, None] * each)
        for each in (columns.raw, columns.clean)
    )
    return Model(raw, clean, Exponential(*KINDS[kind]), truth, np.array([1.0, 0.0]))


def logistic_curve(rng: Generator, kind: str) -> Model:
    """top·expit(rate·(t − midpoint)) by least squares, started from what a plot shows."""
    columns = draw_columns(rng, kind, int(rng.integers(25, 80)), 1)
    t, u = columns.raw[:, 1], columns.clean[:, 1]
    truth = np.array([rng.uniform(2, 6), rng.uniform(2, 4), rng.uniform(-0.5, 0.5)])
    y = rng.normal(truth[0] * expit(truth[1] * (u - truth[2])), 0.1)
    design = np.diag([1.0, 1.0, -1.0])[:, None] * np.ones((len(t), 1))
    raw, clean = (
        Objective(losses.logistic_curve(y, 0.1), design, np.outer([0, 0, 1], each))
        for each in (t, u)
    )
    centre, spread = KINDS[kind]
    change = Affine(np.diag([1, spread, 1 / spread]), np.array([0, 0, centre]))
    return Model(raw, clean, change, truth, np.array([y.max(), 1 / np.ptp(t), np.median(t)]))


MODELS: dict[str, Callable[[Generator, str], Model]] = {
    model.__name__.replace("_", "-"): model
    for model in (
        linear, logit, probit, poisson, gamma, negative_binomial, softmax, conditional_logit,
        normal, heteroscedastic, variance, student, weibull, ordinal, growth, logistic_curve,
    )
}  # fmt: skip

IMPOSSIBLE = {
    ("growth", "days"), ("growth", "unix-day"), ("growth", "repeated"),
    ("logistic-curve", "repeated"),
}  # fmt: skip
"""A curve has one covariate, and an amplitude dated that far back would be absurd or underflow."""
