"""Losses with no minimum, or none that is finite. Only f is evidence of that."""

import numpy as np
import pytest
from families import (
    SIZES,
    assert_reaches,
    every_form,
    fit,
    generators,
    hidden,
    may_drop_the_hessian,
    with_a_gradient,
)
from functions import logistic, newton, rosenbrock, solve
from likelihoods import (
    alarms,
    assert_runs_away,
    design,
    every_given,
    market_shares,
    may_overflow,
    poisson,
)
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks.faults.functions import Smooth, squares
from benchmarks.scoreboard import run

given_a_gradient = pytest.mark.parametrize("given", [{}, {"hess": None}], ids=["hess", "jac"])

TIED_READINGS = {  # four readings of 12.25, in the mean and the log of the precision
    "fun": lambda x: 2 * (np.exp(x[1]) * (x[0] - 12.25) ** 2 - x[1]),
    "jac": lambda x: 2 * np.exp(x[1]) * (x[0] - 12.25) * np.array([2, x[0] - 12.25]) - [0, 2],
}

INSTANT_FAILURES = {  # log rates for a group with ordinary lifetimes, and one whose are all zero
    "fun": lambda x: 7 * np.exp(x[0]) - 5 * x[0] - 3 * x[1],
    "jac": lambda x: np.array([7 * np.exp(x[0]) - 5, -3]),
}


@may_overflow
@every_given
@pytest.mark.parametrize("model", [TIED_READINGS, INSTANT_FAILURES], ids=["tied", "instant"])
def test_a_likelihood_that_falls_for_ever(model, given):
    problem = model | {"hess": "cs", "x0": np.array([1.0, 0.0])}
    result = solve(problem, maxiter=500, **given)
    assert result.status in (4, 7), result.message


@may_overflow
@every_given
def test_no_start_makes_a_collapse_a_success(given):
    unbounded = 0
    for x0 in np.random.default_rng(21).normal([1, 0], size=(25, 2)):
        result = solve(TIED_READINGS | {"hess": "cs", "x0": x0}, maxiter=500, **given)
        assert not result.success and result.fun < -50
        unbounded += result.status == 4
    assert unbounded >= 18


@may_overflow
@every_given
def test_a_group_with_one_outcome_is_named(given):
    rng = np.random.default_rng(16)
    dose, treated = rng.standard_normal(90), np.arange(90) % 9 == 0
    labels = rng.binomial(1, expit(0.5 - dose)) * ~treated
    result = solve(logistic(design(treated, dose), labels), **given)
    assert_runs_away(result, [1])
    others = logistic(design(dose[~treated]), labels[~treated])
    assert_allclose(result.x[[0, 2]], newton(others, np.zeros(2)), atol=1e-4)


@may_overflow
@given_a_gradient
def test_wholly_separated_classes_are_named(given):
    u = np.linspace(-1, 3, 20)
    assert_runs_away(solve(logistic(design(u), 1.0 * (u > 1)), **given), [0, 1])


@may_overflow
@every_given
def test_levels_with_no_counts_are_named(given):
    level = np.repeat(np.arange(5), 8)
    counts = np.random.default_rng(17).poisson(np.array([4, 0, 9, 2, 0])[level])
    result = solve(poisson(np.eye(5)[level], counts), **given)
    assert_runs_away(result, [1, 4])
    assert_allclose(np.exp(result.x), counts.reshape(5, 8).mean(axis=1), atol=1e-4)


@may_overflow
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}, {"maxiter": 1}], ids=str)
@pytest.mark.parametrize("problem", [rosenbrock(), alarms(2000, 10), market_shares(0, 1)])
def test_nothing_runs_away_from_an_ordinary_or_a_redundant_fit(problem, options):
    result = solve(problem, **options)
    assert result.status == (1 if "maxiter" in options else 0), result.message
    assert result.runaway.shape == (0,) and result.runaway.dtype.kind == "i"


@may_overflow
@pytest.mark.parametrize("kind", ["text-regression", "text-classes", "ratings"])
def test_a_large_convex_fit_has_no_runaway(kind):
    assert not run(f"sparse/{kind}/3000", "jac").faults


@may_overflow
@every_given
@pytest.mark.parametrize("ceiling", [1e3, 1e9, 1e300])
def test_a_variable_with_a_bound_ahead_is_never_called_infinite(ceiling, given):
    problem = {"fun": lambda x: np.exp(-x).sum(), "jac": lambda x: -np.exp(-x), "hess": "cs"}
    result = solve(problem, x0=np.zeros(2), bounds=[(0, ceiling), (0, None)], **given)
    assert result.success and result.fun < 1e-12 and 0 not in result.runaway


def line_on_a_background(y):
    """A normal line, in its centre and log σ, on a flat background."""

    def parts(z):
        u = (y - z[0]) * np.exp(-z[1])
        return u, np.exp(-z[1] - u * u / 2)

    def slope(z):
        u, density = parts(z)
        shares = density / (density + 0.2)
        return [-np.sum(shares * u) * np.exp(-z[1]), np.sum(shares - shares * u * u)]

    return Smooth(lambda z: -np.log(parts(z)[1] + 0.2).sum(), slope)


@may_drop_the_hessian
@every_form
def test_a_collapse_lends_its_success_to_no_point(form):
    successes = 0
    for rng in generators(5):
        y = rng.uniform(0, 10, 9)
        function, x0 = line_on_a_background(y), np.array([y[0] + 0.01, rng.uniform(-4, -2)])
        units = 2.0 ** rng.integers(-20, 20, 2)
        result = fit(function, x0, form, units=units, maxiter=150, maxfev=1500)
        with np.errstate(all="ignore"):
            assert result.fun == function.fun(result.z) <= function.fun(x0)
        if result.success:  # a line that is narrow and on a datum can always be narrower
            assert result.z[1] > -12 or abs(y - result.z[0]).min() > 5 * np.exp(result.z[1])
            assert abs(function.jac(result.z)).max() < 1e-3
        else:  # it has followed the collapse
            assert result.fun < function.fun(x0) - 3, result.message
        successes += result.success
    assert successes >= 2


@with_a_gradient
def test_running_out_of_room_is_no_runaway(form):
    for rng in generators(5):
        gains, sources = rng.uniform(0.5, 2, 4), rng.uniform(0.5, 2, 3)

        def readings(z):
            in_gains, in_sources = np.kron(np.eye(4), z[4:]), np.kron(z[:4], np.eye(3))
            return np.kron(z[:4], z[4:]), np.r_[in_gains, in_sources]

        function = squares(readings, np.kron(gains, sources), noise=1.0)
        assert_reaches(fit(function, rng.uniform(0.3, 2.5, 7), form, 0.0, rng.uniform(2.5, 4)), 0)


@pytest.mark.parametrize(("n", "form"), SIZES)
def test_a_runaway_is_named_at_every_size(n, form):
    rng = default_rng(n)
    function = hidden(rng, n, lambda u: np.exp(-u), lambda u: -np.exp(-u))
    result = fit(function, 0.3 * rng.normal(size=n), form, maxfev=30_000, maxiter=2000)
    assert result.success and result.fun < 1e-7 and len(result.runaway), result.message
