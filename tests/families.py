"""Seeded families of inputs whose answers are known, and a way to fit them in any form."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize

import trustrw
from benchmarks.faults.functions import Smooth

FORMS = {"hess": ["jac", "hess"], "hessp": ["jac", "hessp"], "jac": ["jac"], "none": []}

every_form = pytest.mark.parametrize("form", FORMS)

with_a_gradient = pytest.mark.parametrize("form", ["hess", "hessp", "jac"])

by_differences = pytest.mark.parametrize("form", ["jac", "none"])

may_drop_the_hessian = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def generators(count):
    return [default_rng(seed) for seed in range(count)]


def fit(function, x0, form, lower=-np.inf, upper=np.inf, units=1.0, **options):
    """Solve for x·units within a budget. The result's `z` is its x in the function's own units."""
    units = units * np.ones(len(x0))
    bounds = Bounds(lower * units, upper * units)
    given = {
        "fun": lambda x: function.fun(x / units),
        "jac": lambda x: function.jac(x / units) / units,
        "hess": lambda x: function.hess(x / units) / units / units[:, None],
        "hessp": lambda x, v: function.hessp(x / units, v / units) / units,
    }
    arguments = {name: watched(given[name], bounds) for name in ["fun", *FORMS[form]]}
    options = {"maxiter": 400, "maxfev": 5000} | options
    result = minimize(x0=x0 * units, method=trustrw, bounds=bounds, options=options, **arguments)
    result.z = result.x / units
    return result


def watched(function, bounds):
    def call(x, *rest):
        assert (bounds.lb <= x).all() and (x <= bounds.ub).all(), f"a call outside the box, at {x}"
        with np.errstate(all="ignore"):
            return function(x, *rest)

    return call


def assert_reaches(result, value, within=1e-7):
    assert result.success, result.message
    assert result.fun == pytest.approx(value, abs=within, rel=0)
    assert not len(result.runaway), result.message


def assert_errors(result, hessian, rtol):
    variances = result.hess_inv.todense().diagonal()
    assert_allclose(np.sqrt(variances), np.sqrt(np.linalg.inv(hessian).diagonal()), rtol=rtol)


def poisson_regression(rng, n):
    """Its counts are their own means, so the truth is the answer."""
    design = np.c_[np.ones(30), rng.uniform(-1, 1, (30, n - 1))]
    truth = rng.uniform(0.3, 1, n)
    y = np.exp(design @ truth)
    function = Smooth(
        lambda z: np.sum(np.exp(design @ z) - y * (design @ z)),
        lambda z: (np.exp(design @ z) - y) @ design,
    )
    return function, truth


def decay(t):
    return lambda z: (
        z[0] * np.exp(-z[1] * t),
        np.array([1 + 0 * t, -z[0] * t]) * np.exp(-z[1] * t),
    )


def three_ways_down(z):
    """Zero is flat to second order, and f rises along the second variable. The minimum is −1/12."""
    return (z[:2] @ z[:2]) ** 2 / 4 - z[0] ** 3 / 3 + z[0] * z[1] ** 2 + z[2:] @ z[2:]


def three_ways_down_slope(z):
    cubic = [z[1] ** 2 - z[0] ** 2, 2 * z[0] * z[1]]
    return np.r_[(z[:2] @ z[:2]) * z[:2] + cubic, 2 * z[2:]]


def hidden(rng, n, value, slope):
    """A function of one variable, and a bowl in the others, with the axes reflected at random."""
    weights = rng.uniform(1, 5, n - 1)
    normal = rng.normal(size=n) / np.sqrt(n) + np.eye(n)[0]

    def reflect(z):
        return z - 2 * normal * (normal @ z) / (normal @ normal)

    def fun(z):
        u = reflect(z)
        return value(u[0]) + weights @ u[1:] ** 2 / 2

    def jac(z):
        u = reflect(z)
        return reflect(np.concatenate([[slope(u[0])], weights * u[1:]]))

    return Smooth(fun, jac)


SIZES = [
    *[(n, form) for n in (5, 24, 55, 110) for form in ("hess", "hessp", "jac")],
    *[(230, "hess"), (500, "hessp"), (500, "jac"), (5, "none"), (24, "none")],
]
