"""Functions that refuse a point: by NaN, a penalty or an exception."""

import numpy as np
import pytest
from functions import (
    FORMS,
    Counted,
    quadratic,
    rosenbrock,
    solve,
)
from likelihoods import (
    assert_at_minimum,
    every_given,
    may_overflow,
)
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import gammaln

SAMPLE = np.random.default_rng(0).normal(3, 0.1, 200)


def normal_likelihood(outside):
    def fun(x):
        return 100 * np.log(x[1]) + np.sum((SAMPLE - x[0]) ** 2) / 2 / x[1] if x[1] > 0 else outside

    def jac(x):
        assert x[1] > 0
        r = SAMPLE - x[0]
        return np.array([-r.sum() / x[1], 100 / x[1] - r @ r / 2 / x[1] ** 2])

    def hess(x):
        assert x[1] > 0
        r, v = SAMPLE - x[0], x[1]
        return np.array([[200 / v, r.sum() / v**2], [r.sum() / v**2, r @ r / v**3 - 100 / v**2]])

    return {"fun": Counted(fun), "jac": jac, "hess": hess, "x0": np.array([0.0, 50.0])}


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("missing", [{}, {"hess": None}, {"hess": None, "jac": None}])
def test_domains(outside, missing):
    problem = normal_likelihood(outside)
    result = solve(problem, **missing)
    assert result.success
    np.testing.assert_allclose(result.x, [SAMPLE.mean(), SAMPLE.var()], rtol=1e-7)
    assert min(x[1] for x in problem["fun"].points) <= 0


@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize("form", FORMS)
def test_functions_that_fail_at_random_points(name, form):
    problem = rosenbrock(12)
    real, start = problem[name], problem["x0"]

    def flaky(x):
        assert np.isfinite(x).all()
        fails = int(x[3] * 1e12) % 5 == 1 and not np.array_equal(x, start)
        return real(x) * (np.nan if fails else 1)

    result = solve(problem, form, gtol=1e-6, **{name: flaky})
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-5)


@pytest.mark.parametrize("name", ["fun", "jac"])
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_wall_of_nan_names_the_function(name, gtol):
    problem = quadratic(np.eye(2), np.array([2.0, 0.0]))
    real = problem[name]
    result = solve(problem, gtol=gtol, **{name: lambda x: real(x) * (np.nan if x[0] > 1 else 1)})
    assert (result.success, result.status) == (False, 7)
    assert result.message.startswith(f"{name} gave NaN")
    assert 0.999 < result.x[0] <= 1


def repair_costs(outside):
    """A gamma regression with the identity link, so that every mean must stay positive."""
    age = np.linspace(0, 10, 60)
    cost = np.random.default_rng(13).gamma(4, (0.05 + 0.4 * age) / 4)

    def fun(x):
        mean, shape = x[0] + x[1] * age, x[2]
        if shape <= 0 or (mean <= 0).any():
            return outside
        scaled = shape * cost / mean
        return np.sum(gammaln(shape) + scaled - shape * np.log(scaled))

    return {"fun": fun, "x0": np.array([5.0, 1.0, 1.0])}


@may_overflow
@pytest.mark.parametrize("outside", [np.inf, 1e6, 1e12, 1e300])
def test_a_penalty_outside_the_domain_works_as_infinity_does(outside):
    problem = repair_costs(outside)
    simplex = minimize(problem["fun"], [0.05, 0.4, 4], method="Nelder-Mead", tol=1e-9)
    assert_at_minimum(solve(problem), simplex.fun)


@may_overflow
@every_given
@pytest.mark.parametrize("outside", [np.inf, 1e8, 1e20])
def test_a_run_that_ends_at_a_wall_keeps_its_best_point(outside, given):
    problem = quadratic(np.array([[2.0]]), np.array([4.0]), x0=np.array([-1.0]))
    accepted = []
    result = solve(
        problem,
        fun=lambda x: problem["fun"](x) if x[0] <= 2 else outside,
        callback=lambda intermediate_result: accepted.append(intermediate_result.fun),
        **given,
    )
    assert result.fun <= min(accepted) + 1e-12
    assert result.fun == pytest.approx(4, abs=1e-2)


def failing(function, error, calls):
    """The function, raising at the distinct points whose numbers are in `calls`. x0 is 0."""
    seen = {}

    def wrapped(x):
        if seen.setdefault(x.tobytes(), len(seen)) in calls:
            raise error("from the model")
        return function(x)

    return wrapped


@may_overflow
@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize(
    "error", [LinAlgError, ZeroDivisionError, OverflowError, FloatingPointError]
)
def test_a_numerical_error_at_a_trial_point_rejects_the_step(error, name):
    problem = rosenbrock()
    assert_at_minimum(solve(problem, **{name: failing(problem[name], error, {1, 4})}), 0)


@may_overflow
@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize(
    ("error", "call"),
    [(KeyError, 2), (ValueError, 2), (RuntimeError, 2), (LinAlgError, 0), (ZeroDivisionError, 0)],
)
def test_any_other_error_and_any_at_the_start_reaches_the_caller(error, call, name):
    problem = rosenbrock()
    with pytest.raises(error, match="from the model"):
        solve(problem, **{name: failing(problem[name], error, {call})})


@may_overflow
def test_a_gaussian_process_whose_factorisation_can_fail():
    rng = np.random.default_rng(14)
    t = rng.uniform(0, 6, 25)
    y = np.cos(1.3 * t) + 0.05 * rng.standard_normal(25)

    def fun(x):
        kernel = np.exp(x[0] - np.subtract.outer(t, t) ** 2 * np.exp(-2 * x[1]) / 2)
        factor = cho_factor(kernel + np.exp(x[2]) * np.eye(25), check_finite=False)
        return y @ cho_solve(factor, y, check_finite=False) / 2 + np.log(np.diag(factor[0])).sum()

    best = minimize(fun, [0, 0.3, -6], method="Nelder-Mead", options={"fatol": 1e-10}).fun
    assert_at_minimum(solve({"fun": fun, "x0": np.zeros(3)}), best, within=1e-5)


@may_overflow
@every_given
@pytest.mark.parametrize("fatal", [0, 3, 9, 20])
def test_a_stop_iteration_from_fun_reaches_the_caller(fatal, given):
    real = Counted(rosenbrock()["fun"])

    def fun(x):
        if real.calls == fatal:
            raise StopIteration("enough")
        return real(x)

    with pytest.raises(StopIteration, match="enough"):
        solve(rosenbrock(), fun=fun, **given)
