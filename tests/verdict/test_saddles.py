"""A saddle is left, whatever its size or its order."""

import numpy as np
import pytest
from families import (
    SIZES,
    assert_reaches,
    fit,
    generators,
    hidden,
    three_ways_down,
    three_ways_down_slope,
    with_a_gradient,
)
from functions import (
    APPROXIMATIONS,
    saddle,
    solve,
)
from likelihoods import (
    may_overflow,
)
from numpy.random import default_rng

from benchmarks.faults.functions import Smooth


@pytest.mark.parametrize("shape", [(4, 3, 1), (8, 8, 3), (30, 20, 3)])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("derivatives", ["hess", "hessp", "jac"])
@pytest.mark.parametrize("seed", range(5))
def test_a_factorisation_from_zero(shape, noise, derivatives, seed):
    rows, columns, rank = shape
    rng = np.random.default_rng(seed)
    target = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    target += noise * rng.standard_normal(target.shape)

    def split(x):
        return x[: rows * rank].reshape(rows, rank), x[rows * rank :].reshape(columns, rank)

    def jac(x):
        u, v = split(x)
        return np.append((u @ v.T - target) @ v, (u @ v.T - target).T @ u)

    def hessp(x, d):
        (u, v), (du, dv) = split(x), split(d)
        error, change = u @ v.T - target, du @ v.T + u @ dv.T
        return np.append(change @ v + error @ dv, change.T @ u + error.T @ du)

    problem = {"fun": lambda x: 0.5 * np.sum((split(x)[0] @ split(x)[1].T - target) ** 2)}
    given = {"hess": lambda x: [hessp(x, d) for d in np.eye(len(x))], "hessp": hessp, "jac": jac}
    problem |= {"jac": jac, derivatives: given[derivatives]}
    result = solve(problem, x0=np.zeros((rows + columns) * rank))
    assert result.success and result.nit < 100
    assert result.fun == pytest.approx(
        0.5 * np.sum(np.linalg.svd(target)[1][rank:] ** 2), abs=1e-12
    )


@pytest.mark.parametrize("hess", APPROXIMATIONS, ids=["none", "2", "3", "cs", "BFGS", "SR1"])
def test_an_approximate_hessian_still_leaves_a_saddle(hess):
    assert solve(saddle(30, start=1.0), hessp=None, hess=hess).fun == pytest.approx(-0.25)


@may_overflow
def test_a_quartic_minimum_is_no_saddle():
    problem = {  # on the axes its Hessian is indefinite, however near the minimum
        "fun": lambda x: np.sum(x**4) - x[0] ** 2 * x[1] ** 2,
        "jac": lambda x: 4 * x**3 - 2 * x * x[::-1] ** 2,
        "hess": "cs",
    }
    for start in np.linspace(0.3, 3, 10):
        result = solve(problem, x0=[start, 0.0], gtol=1e-8)
        assert result.success and result.fun < 1e-10


SADDLES = {
    "strong": (lambda u: np.cos(u) - 1, lambda u: -np.sin(u), -2, 5),
    "faint": (lambda u: 1e-5 * (np.cos(u) - 1), lambda u: -1e-5 * np.sin(u), -2e-5, 0),
    "cubic": (lambda u: u**3 + 0.75 * u**4, lambda u: 3 * u**2 * (1 + u), -0.25, 1),
}
"""Each one's value, slope and minimum, and the decades over which its variables' units range."""


@pytest.mark.parametrize(("n", "form"), SIZES)
@pytest.mark.parametrize("kind", SADDLES)
def test_a_saddle_is_left_at_every_size(kind, n, form):
    rng, (value, slope, lowest, decades) = default_rng(n), SADDLES[kind]
    decades = decades if n < 500 else min(decades, 1)  # to keep the test quick
    function, units = hidden(rng, n, value, slope), 10 ** rng.uniform(-decades, decades, n)
    result = fit(function, np.zeros(n), form, units=units, maxfev=30_000)
    assert_reaches(result, lowest, within=1e-3 * abs(lowest))


@with_a_gradient
@pytest.mark.parametrize("n", [5, 60, 210])
def test_a_variable_that_falls_alone_is_not_hidden_by_one_that_rises(n, form):
    for rng in generators(3):
        function, units = Smooth(three_ways_down, three_ways_down_slope), rng.uniform(-6, 6, n)
        x0 = np.r_[0, 0, rng.normal(size=n - 2)]
        assert_reaches(fit(function, x0, form, units=10**units), -1 / 12)
