"""Small likelihoods with raw covariates, as keywords for `minimize`, and their judges."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from functions import logistic
from scipy.special import logsumexp, softmax

from benchmarks.fits.polish import polish

may_overflow = pytest.mark.filterwarnings(
    r"ignore::RuntimeWarning:.*(test_|likelihoods|functions|scipy)"
)
"""The models overflow far from their minima, as users' do. Warnings from trustrw stay errors."""

GIVEN = {"hess": {}, "jac": {"hess": None}, "none": {"hess": None, "jac": None}}

every_given = pytest.mark.parametrize("given", GIVEN.values(), ids=GIVEN)


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def lowest(problem):
    """The minimum of a well-scaled convex problem, by a plain Newton method."""
    endless = np.full(len(problem["x0"]), np.inf)
    return problem["fun"](polish(SimpleNamespace(**problem), problem["x0"], -endless, endless))


def poisson(data, counts):
    return {
        "fun": lambda x: np.sum(np.exp(data @ x) - counts * (data @ x)),
        "jac": lambda x: (np.exp(data @ x) - counts) @ data,
        "hess": lambda x: (data.T * np.exp(data @ x)) @ data,
        "x0": np.zeros(data.shape[1]),
    }


def choices(features, counts):
    """Counts of shape (groups, options), with shares softmax(features @ x) in each group."""
    totals = counts.sum(axis=1, keepdims=True)

    def fun(x):
        scores = features @ x
        return np.sum(counts * (logsumexp(scores, axis=1, keepdims=True) - scores))

    def jac(x):
        return np.einsum("go,goi->i", totals * softmax(features @ x, axis=1) - counts, features)

    def hess(x):
        shares = softmax(features @ x, axis=1)
        means = np.einsum("go,goi->gi", shares, features)
        squares = np.einsum("go,goi,goj->ij", totals * shares, features, features)
        return squares - (totals * means).T @ means

    return {"fun": fun, "jac": jac, "hess": hess, "x0": np.zeros(features.shape[2])}


def market_shares(centre, spread):
    """Three brands over time, each with an intercept and a trend, so that two are redundant."""
    u = np.linspace(-1, 1, 26)
    shares = softmax(np.outer(u, [-2.0, 0.0, 3.0]) + np.array([0.0, 1.0, -0.5]), axis=1)
    counts = np.random.default_rng(11).multinomial(300, shares)
    return choices(np.array([np.kron(np.eye(3), [1, centre + spread * t]) for t in u]), counts)


def alarms(centre, spread):
    labels = np.array([0, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1, 1.0])
    return logistic(design(centre + spread * np.linspace(-1, 1, 12)), labels)


def sum_of_squares(model, y, x0):
    """`model` gives its values, and their derivatives with a row for each parameter."""

    def jac(x):
        values, derivatives = model(x)
        return 2 * np.array(derivatives) @ (values - y)

    return {
        "fun": lambda x: np.sum((model(x)[0] - y) ** 2),
        "jac": jac,
        "hess": lambda x: np.array([jac(x + 1e-40j * e).imag * 1e40 for e in np.eye(len(x))]),
        "x0": np.array(x0, dtype=float),
    }


def population(first_year):
    """Exponential growth over 60 years."""
    t = first_year + np.arange(0.0, 60, 4)
    y = 7 * np.exp(0.012 * (t - t[0])) + 0.1 * np.random.default_rng(12).standard_normal(len(t))

    def model(x):
        factor = np.exp(x[1] * t)
        return x[0] * factor, [factor, x[0] * t * factor]

    return sum_of_squares(model, y, [0.5, 0.008])


def assert_at_minimum(result, value, within=1e-6):
    assert result.success, result.message
    assert result.fun == pytest.approx(value, abs=within, rel=0)


def assert_runs_away(result, variables):
    assert result.success and result.status == 0, result.message
    assert result.runaway.dtype.kind == "i" and list(result.runaway) == variables
    assert {str(i) for i in variables} <= set(re.findall(r"\d+", result.message))
