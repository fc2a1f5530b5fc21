"""Generalised linear models on raw, correlated columns. All are convex, and start from zero."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import expit

from ..base import Array, Matrix
from .model import Model, Stages
from .pieces import correlated, indicators, raw, skewed_levels, softmax, softmax_change

# Yields the loss of the linear predictors, then its first and then its second derivatives.
Family = Callable[[Array, Array], Stages]


def bernoulli(predictors: Array, outcomes: Array) -> Stages:
    yield np.sum(np.logaddexp(0, predictors) - outcomes * predictors)
    chances = expit(predictors)
    yield chances - outcomes
    yield chances * (1 - chances)


def counts(predictors: Array, outcomes: Array) -> Stages:
    means = np.exp(predictors)
    yield np.sum(means - outcomes * predictors)
    yield means - outcomes
    yield means


def _glm(design: Matrix, outcomes: Array, family: Family, ridge: float) -> Model:
    transpose = design.T

    def expand(x: Array) -> Stages:
        loss = family(design @ x, outcomes)
        yield next(loss) + ridge * (x @ x) / 2
        yield transpose @ next(loss) + ridge * x
        weights = next(loss)
        yield lambda v: transpose @ (weights * (design @ v)) + ridge * v

    return Model(np.zeros(design.shape[1]), expand)


def logistic() -> Model:
    """Logistic regression with no penalty, on 5,000 dense rows."""
    rng = np.random.default_rng(1)
    data = correlated(rng, 5000, 79)
    chances = expit(data @ rng.normal(0, 0.2, 79) - 1)
    return _glm(raw(rng, data, decades=2), rng.binomial(1, chances), bernoulli, ridge=0)


def poisson() -> Model:
    """Poisson regression with no penalty, on 8,000 dense rows."""
    rng = np.random.default_rng(2)
    data = correlated(rng, 8000, 29)
    means = np.exp(data @ rng.normal(0, 0.1, 29) + 1)
    return _glm(raw(rng, data, decades=2), rng.poisson(means), counts, ridge=0)


def trade() -> Model:
    """Poisson regression of flows on five covariates, with effects of origin and destination."""
    rng = np.random.default_rng(3)
    flows, places = 20_000, 1000
    data = correlated(rng, flows, 5)
    ends = hstack([indicators(skewed_levels(rng, places, flows, 0.7), places) for _ in range(2)])
    means = np.exp(data @ rng.normal(0, 0.3, 5) + ends @ rng.normal(0, 0.7, 2 * places) + 1)
    design = csr_array(hstack([csr_array(raw(rng, data, decades=1)), ends]))
    return _glm(design, rng.poisson(means), counts, ridge=0.1)


def text() -> Model:
    """Ridge logistic regression on the raw word counts of 6,000 documents, under Zipf's law."""
    rng = np.random.default_rng(4)
    documents, words, tokens = 6000, 30_000, 300_000
    where = rng.integers(documents, size=tokens), skewed_levels(rng, words, tokens, 1.0)
    design = csr_array((np.ones(tokens), where), shape=(documents, words))
    scores = design @ rng.normal(0, 0.3, words)
    return _glm(design, rng.binomial(1, expit(scores - scores.mean())), bernoulli, ridge=1)


def multinomial() -> Model:
    """Softmax regression of 2,000 rows on ten classes, with a ridge."""
    rng = np.random.default_rng(5)
    rows, columns, classes, ridge = 2000, 40, 10, 1.0
    data = correlated(rng, rows, columns - 1)
    utilities = data @ rng.normal(0, 0.3, (columns - 1, classes)) + rng.gumbel(size=(rows, classes))
    chosen = np.eye(classes)[:, utilities.argmax(axis=1)]
    design = raw(rng, data, decades=1)

    def expand(x: Array) -> Stages:
        scores = x.reshape(classes, columns) @ design.T
        normalisers, shares = softmax(scores)
        yield normalisers.sum() - np.vdot(chosen, scores) + ridge * (x @ x) / 2
        yield ((shares - chosen) @ design).ravel() + ridge * x

        def multiply(v: Array) -> Array:
            change = softmax_change(shares, v.reshape(classes, columns) @ design.T)
            return (change @ design).ravel() + ridge * v

        yield multiply

    return Model(np.zeros(classes * columns), expand)
