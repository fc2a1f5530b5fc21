"""Redundant and idle parameters: the fit succeeds, and they stay put."""

import numpy as np
import pytest
from families import assert_reaches, by_differences, fit, generators, poisson_regression
from functions import (
    FORMS,
    logistic,
    logistic_data,
    newton,
    solve,
)
from likelihoods import (
    GIVEN,
    alarms,
    assert_at_minimum,
    choices,
    every_given,
    lowest,
    market_shares,
    may_overflow,
)
from scipy.special import softmax

from benchmarks.faults.functions import Smooth, squares


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [4, 30, 100])
@pytest.mark.parametrize("gtol", [None, 1e-8])
@pytest.mark.parametrize("seed", range(2))
def test_a_duplicated_column_does_not_drift(form, columns, gtol, seed):
    data, labels = logistic_data(500, columns, seed)
    result = solve(logistic(np.column_stack([data, data[:, 0]]), labels), form, gtol=gtol)
    expected = newton(logistic(data, labels), np.zeros(columns))
    assert result.success
    np.testing.assert_allclose(result.x[[0, -1]], expected[0] / 2, atol=1e-6)


@may_overflow
@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize("centre", [2015, 19400, 45000])
def test_redundant_trends_on_dates(centre, form):
    assert_at_minimum(solve(market_shares(centre, 80), form), lowest(market_shares(0, 1)), 1e-5)


@may_overflow
@every_given
def test_an_unused_parameter_stays_where_it_started(given):
    problem = alarms(0, 1)
    padded = {
        "fun": lambda x: problem["fun"](x[:2]),
        "jac": lambda x: np.append(problem["jac"](x[:2]), 0),
        "hess": lambda x: np.pad(problem["hess"](x[:2]), (0, 1)),
        "x0": np.array([0, 0, 0.7]),
    }
    result = solve(padded, **given)
    assert_at_minimum(result, lowest(problem))
    assert result.x[2] == pytest.approx(0.7, abs=1e-9) and not result.runaway.size


@may_overflow
@pytest.mark.parametrize("given", [*GIVEN.values(), {"hess": "2-point"}], ids=[*GIVEN, "2-point"])
def test_an_intercept_that_cancels_stays_where_it_started(given):
    rng = np.random.default_rng(15)
    features = np.dstack([np.ones((10, 4)), rng.standard_normal((10, 4, 2))])
    problem = choices(features, rng.multinomial(6, softmax(features @ [0, 1, -0.5], axis=1)))
    for x0 in rng.standard_normal((6, 3)):
        result = solve(problem, x0=x0, **given)
        assert_at_minimum(result, lowest(problem))
        assert result.x[0] == pytest.approx(x0[0], abs=1e-2) and not result.runaway.size


@may_overflow
@pytest.mark.parametrize("size", [1e-3, 1, 1e3, 1e6])
def test_a_redundant_model_succeeds_from_values_in_any_units(size):
    table = size * np.random.default_rng(22).normal(size=(3, 4))
    result = solve({"fun": lambda x: np.sum((np.outer(x[:3], x[3:]) - table) ** 2)}, x0=np.ones(7))
    assert_at_minimum(result, np.sum(np.linalg.svd(table)[1][1:] ** 2), within=1e-8 * size**2)


@may_overflow
def test_rounding_far_along_an_idle_variable_is_no_descent():
    features, means = np.array([[1, 2.0], [1, 0], [1, -1]]), np.array([1, 0.4])
    problem = {
        "fun": lambda x: np.log(np.exp(features @ x).sum()) - means @ x,
        "jac": lambda x: (w := np.exp(features @ x)) @ features / w.sum() - means,
    }
    for x0 in np.random.default_rng(23).normal(size=(40, 2)):
        result = solve(problem, x0=x0, hess="cs")
        assert result.success and abs(result.x[0]) < 20


@by_differences
def test_an_idle_variable_stays_where_it_started(form):
    for rng in generators(4):
        inner, truth = poisson_regression(rng, 2)
        function = Smooth(lambda z, f=inner: f.fun(z[1:]), lambda z, f=inner: [0, *f.jac(z[1:])])
        x0 = np.array([rng.choice([0, 1e-9, 1e9]), 0, 0])
        result = fit(function, x0, form)
        assert_reaches(result, inner.fun(truth))
        assert result.x[0] == pytest.approx(x0[0], rel=1e-6, abs=1e-12)


@by_differences
def test_a_start_at_an_exact_fit_is_a_success(form):
    for rng in generators(8):
        n = rng.integers(2, 6)
        powers, y = np.vander(np.linspace(-1, 1, n)), rng.normal(size=n)
        function = squares(lambda z, p=powers: (p @ z, p.T), y, noise=1.0)
        x0, units = np.linalg.solve(powers, y), 10 ** rng.uniform(-3, 3, n)
        assert_reaches(fit(function, x0, form, units=units), 0, within=1e-20)
