"""Functions that are rounded, huge, or noisy in their own right."""

import numpy as np
import pytest
from families import by_differences, decay, fit, generators
from functions import (
    BOTH,
    logistic,
    logistic_data,
    newton,
    rosenbrock,
    solve,
)
from likelihoods import (
    assert_runs_away,
    design,
    every_given,
    may_overflow,
)
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import (
    least_squares,
    rosen,
)
from scipy.special import digamma, expit, gammaln

from benchmarks.faults.functions import Smooth, squares
from trustrw._problem.box import Space
from trustrw._problem.noise import measured
from trustrw._problem.objective import Objective
from trustrw._problem.point import Noise, Point
from trustrw._problem.problem import Problem
from trustrw.subproblem.workspace import Workspace


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("columns", [3, 8])
@pytest.mark.parametrize("seed", range(12))
def test_the_noise_of_stiff_variables_does_not_hide_soft_ones(form, columns, seed):
    data, labels = logistic_data(500, columns, seed)
    sizes = 10 ** np.random.default_rng(seed).uniform(-12, 12, columns)
    result = solve(logistic(data * sizes, labels), form)
    assert result.success
    expected = newton(logistic(data, labels), np.zeros(columns))
    np.testing.assert_allclose(result.x * sizes, expected, atol=1e-6)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("columns", [5, 25])
@pytest.mark.parametrize("seed", range(6))
def test_large_sums(form, columns, seed):
    rng = np.random.default_rng(seed)
    data = np.column_stack([np.ones(5000), rng.standard_normal((5000, columns - 1))])
    truth = np.append(7.5, 0.1 * rng.standard_normal(columns - 1))
    counts = rng.poisson(np.exp(data @ truth))
    problem = {
        "fun": lambda x: np.sum(np.exp(data @ x) - counts * (data @ x)),
        "jac": lambda x: data.T @ (np.exp(data @ x) - counts),
        "hess": lambda x: (data.T * np.exp(data @ x)) @ data,
        "x0": np.zeros(columns),
    }
    with np.errstate(over="ignore"):
        result = solve(problem, form)
    assert result.success and result.nit < 30
    np.testing.assert_allclose(result.x, newton(problem, truth), atol=1e-9)


@pytest.mark.parametrize(("columns", "seed"), [(30, 11), (12, 10), (5, 21), (5, 57)])
@pytest.mark.parametrize("form", ["hessp", "differences"])
def test_noise_in_the_derivatives_causes_no_drift(columns, seed, form):
    data, labels = logistic_data(500, columns, seed)
    problem = logistic(np.column_stack([data, data[:, 0]]), labels)
    result = solve(problem, form) if form == "hessp" else solve(problem, hess=None)
    assert result.success and result.x[0] == pytest.approx(result.x[-1], abs=1e-4)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("returned", [lambda y: y, lambda y: y.astype(float)], ids=["32", "hidden"])
@pytest.mark.parametrize("name", ["logistic", "rosenbrock", "wide"])
def test_float32(form, returned, name):
    if name == "rosenbrock":
        problem, expected = rosenbrock(12), np.ones(12)
    else:
        data, labels = logistic_data(1000, 40 if name == "wide" else 8)
        expected = newton(logistic(data, labels), np.zeros(data.shape[1]))
        problem = logistic(data.astype(np.float32), labels.astype(np.float32))
    single = {
        key: lambda x, f=problem[key]: returned(np.float32(f(x.astype(np.float32))))
        for key in ("fun", "jac", "hess")
    }
    result = solve(problem | single, form)
    assert result.success and result.nit < 80
    np.testing.assert_allclose(result.x, expected, atol=2e-5)


@pytest.mark.parametrize("given", [("fun", "jac"), ("fun",)], ids=["gradient", "value"])
@pytest.mark.parametrize("columns", [5, 30])
@pytest.mark.parametrize("seed", range(3))
def test_differences_of_float32_that_comes_as_float64(given, columns, seed):
    data, labels = logistic_data(600, columns, seed)
    loss = logistic(data.astype(np.float32), labels.astype(np.float32))
    problem = {key: lambda x, f=loss[key]: f(x.astype(np.float32)).tolist() for key in given}
    result = solve(problem, x0=np.zeros(columns))
    assert result.success
    expected = newton(logistic(data, labels), np.zeros(columns))
    np.testing.assert_allclose(result.x, expected, atol=5e-5 if "jac" in given else 5e-3)


def test_a_round_value_at_the_start_is_not_taken_for_float32():
    result = solve({"fun": rosen}, x0=[0, 0])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e5])
@pytest.mark.parametrize("seed", range(12))
def test_a_float32_loss_with_a_float64_penalty(weight, seed):
    data, labels = logistic_data(1000, 8, seed)

    def ridge(dtype):
        loss = logistic(data.astype(dtype), labels.astype(dtype))
        return {
            "fun": lambda x: float(loss["fun"](x.astype(dtype))) + weight * x @ x,
            "jac": lambda x: loss["jac"](x.astype(dtype)) + 2 * weight * x,
            "hess": lambda x: loss["hess"](x.astype(dtype)) + 2 * weight * np.eye(8),
        }

    result = solve(ridge(np.float32), x0=np.zeros(8))
    assert result.success
    np.testing.assert_allclose(result.x, newton(ridge(float), np.zeros(8)), atol=2e-6)


@may_overflow
@pytest.mark.parametrize("constant", [3e5, -2e6])
def test_a_float32_loss_too_large_to_show_the_descent(constant):
    problem = rosenbrock(plus=constant)
    result = solve(problem, fun=lambda x: np.float32(problem["fun"](x)))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2)


def dispersed_counts(counts):
    """The negative binomial in log mean and log size, with the cancellation of its usual form."""

    def fun(x):
        mean, size = np.exp(x)
        p = size / (size + mean)
        ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
        return -np.sum(ways + size * np.log(p) + counts * np.log(1 - p))

    return {"fun": fun, "x0": np.zeros(2)}


@may_overflow
@pytest.mark.parametrize("seed", range(14))
def test_counts_without_overdispersion(seed):
    counts = np.random.default_rng(seed).binomial(20, 0.35, 80)
    result = solve(dispersed_counts(counts))
    assert np.exp(result.x[0]) == pytest.approx(counts.mean(), rel=2e-3)
    assert_runs_away(result, [1])


@may_overflow
@pytest.mark.parametrize("maxiter", [1, 2, 3, 5, 8, 13, 1000])
def test_noise_never_carries_a_run_above_its_best(maxiter):
    problem, accepted = rosenbrock(), []

    def fun(x):
        return problem["fun"](x) + 1e-7 * np.sin(1e9 * x.sum())

    def record(intermediate_result):
        accepted.append(intermediate_result.fun)

    result = solve(problem, fun=fun, callback=record, maxiter=maxiter)
    assert result.fun <= fun(problem["x0"])
    assert result.fun <= min(accepted) + 1e-5


@may_overflow
def test_a_model_that_is_an_ode_solved_to_a_tolerance():
    t = np.linspace(0.5, 10, 20)

    def exact(x):
        return x[1] / (1 + (x[1] / 0.2 - 1) * np.exp(-x[0] * t))

    def fun(x):
        if not (0 < x[0] < 50 and x[1] > 0.01):
            return np.inf
        path = solve_ivp(
            lambda _, y: x[0] * y * (1 - y / x[1]), (0, 10), [0.2], t_eval=t, rtol=1e-6, atol=1e-9
        )
        return np.sum((path.y[0] - observed) ** 2)

    observed = np.random.default_rng(20).normal(exact([0.9, 4.0]), 0.05)
    best = least_squares(lambda x: exact(x) - observed, [0.9, 4.0], xtol=1e-14, ftol=1e-14).x
    result = solve({"fun": fun, "x0": np.array([0.5, 3.0])}, maxfev=600)
    assert result.success, result.message
    assert_allclose(result.x, best, rtol=1e-4)


@may_overflow
@every_given
@pytest.mark.parametrize("returned", [np.float32, float])
def test_a_model_that_is_computed_in_float32(returned, given):
    rng = np.random.default_rng(21)
    data = design(*rng.standard_normal((2, 150))).astype(np.float32)
    labels = rng.binomial(1, expit(data @ [0.3, 1, -1])).astype(np.float32)
    single = logistic(data, labels)
    problem = {
        "fun": lambda x: returned(single["fun"](x.astype(np.float32))),
        "jac": lambda x: single["jac"](x.astype(np.float32)),
        "hess": lambda x: single["hess"](x.astype(np.float32)),
        "x0": np.zeros(3),
    }
    result = solve(problem, maxfev=600, **given)
    assert result.success and result.nit <= 40, result.message
    assert_allclose(result.x, newton(single, np.zeros(3)), atol=3e-3 if "jac" in given else 1e-4)


def beta_binomial(y, trials):
    """In the logit of the mean and the log of the precision. Its terms cancel as that grows."""

    def shapes(z):
        return expit(z[0]) * np.exp(z[1]), expit(-z[0]) * np.exp(z[1])

    def value(z):
        a, b = shapes(z)
        seen = gammaln(a + y) + gammaln(b + trials - y) - gammaln(a + b + trials)
        return np.sum(gammaln(a) + gammaln(b) - gammaln(a + b) - seen)

    def slope(z):
        a, b = shapes(z)
        shared = digamma(a + b + trials) - digamma(a + b)
        in_a = np.sum(digamma(a) - digamma(a + y) + shared)
        in_b = np.sum(digamma(b) - digamma(b + trials - y) + shared)
        return [(in_a - in_b) * a * expit(-z[0]), a * in_a + b * in_b]

    return Smooth(value, slope)


@by_differences
def test_a_runaway_stops_where_f_can_still_be_trusted(form):
    for rng in generators(10):
        y = rng.integers(3, 7, 40) + rng.integers(8)  # less spread than a binomial's
        result = fit(beta_binomial(y, 20), rng.normal(size=2), form, maxfev=2000)
        share = y.mean() / 20
        infimum = -y.sum() * np.log(share) - (20 - y).sum() * np.log1p(-share)
        assert expit(result.x[0]) == pytest.approx(share, abs=1e-3), result.message
        assert result.fun == pytest.approx(infimum, abs=1e-2), result.message


@pytest.mark.parametrize(("decimals", "least_reached", "least_successes"), [(3, 1, 0), (5, 4, 3)])
def test_a_tread_of_a_staircase_is_no_minimum(decimals, least_reached, least_successes):
    curve, reached, successes = decay(np.linspace(0, 3, 15)), 0, 0
    for rng in generators(5):
        truth = rng.uniform(0.5, 2, 2)
        y = curve(truth)[0] + 0.02 * rng.normal(size=15)
        best = least_squares(lambda z, y=y: curve(z)[0] - y, truth).cost
        printed = squares(lambda z: (curve(z)[0].round(decimals), None), y, noise=1.0)
        result = fit(printed, truth * rng.uniform(0.1, 0.4, 2), "none", maxfev=1500)
        assert not result.success or result.fun < 1.5 * best
        reached += result.fun < 1.5 * best
        successes += result.success
    assert reached >= least_reached and successes >= least_successes


def test_the_rounding_of_distant_values_is_no_noise_at_an_exact_zero():
    for rng in generators(10):
        centre, weights = rng.uniform(1e5, 1e6, 50), rng.uniform(1, 100, 50)
        objective = Objective(
            lambda x, c=centre, w=weights: w @ (x - c) ** 2, None, (), Space(), Workspace(50)
        )
        problem = Problem(objective, np.zeros(50))
        point = Point(centre, 0.0, np.zeros(50), 0.0, problem.levels(0.0, Noise()))
        assert measured(problem, point).levels.resolution < 1e-20
