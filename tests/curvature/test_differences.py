"""Missing derivatives. A difference that saw nothing measured nothing."""

import numpy as np
import pytest
from families import assert_reaches, by_differences, fit, generators
from functions import (
    APPROXIMATIONS,
    Counted,
    newton,
    rosenbrock,
    solve,
)
from likelihoods import (
    GIVEN,
    alarms,
    assert_at_minimum,
    design,
    every_given,
    lowest,
    market_shares,
    may_overflow,
    poisson,
    population,
)
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    rosen,
    rosen_hess,
)

from benchmarks.faults.functions import squares


@pytest.mark.parametrize("variance", [1e-4, 1e-8])
@pytest.mark.parametrize("hess", [None, "2-point"])
def test_differences_respect_a_tiny_variance(variance, hess):
    def jac(x):
        assert x[0] > 0
        return 1 / x - variance / x**2

    problem = {"fun": lambda x: np.log(x[0]) + variance / x[0] if x[0] > 0 else np.nan, "jac": jac}
    result = solve(problem, x0=[1.0], hess=hess)
    assert result.success and result.x[0] == pytest.approx(variance, rel=1e-8)
    assert result.hess_inv.todense()[0, 0] == pytest.approx(variance**2, rel=1e-5)


@pytest.mark.parametrize("missing", [{}, {"jac": None}])
@pytest.mark.parametrize("centre", [0, 2])
@pytest.mark.parametrize("n", [2, 30])
def test_singular_minima_end_with_differences(missing, centre, n):
    problem = {"fun": lambda x: np.sum((x - centre) ** 4), "jac": lambda x: 4 * (x - centre) ** 3}
    result = solve(problem, x0=np.linspace(3.3, 5, n), **missing)
    assert result.success and result.nit < 150
    np.testing.assert_allclose(result.x, centre, atol=1e-3)


@pytest.mark.parametrize("hess", APPROXIMATIONS, ids=["none", "2", "3", "cs", "BFGS", "SR1"])
@pytest.mark.parametrize("n", [2, 30])
@pytest.mark.parametrize("times", [1e-9, 1])
def test_missing_hessian(hess, n, times):
    result = solve(rosenbrock(n, times), hess=hess)
    assert result.success and result.curvature_verified == (hess == "cs")
    np.testing.assert_allclose(result.x, 1, rtol=1e-7)


@pytest.mark.parametrize("hess", [None, BFGS(), rosen_hess], ids=["none", "BFGS", "exact"])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 0], [1e-12, 1e-12], [0.5] * 25])
def test_missing_gradient(hess, x0):
    fun = Counted(rosen)
    result = solve({"fun": fun}, x0=x0, hess=hess)
    assert result.success and result.nfev == fun.calls
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)


def test_differences_suit_small_and_large_variables():
    t = np.linspace(70, 800, 14)
    y = 240 * (1 - np.exp(-5.5e-4 * t))
    result = solve(
        {"fun": lambda b: np.sum((y - b[0] * (1 - np.exp(-b[1] * t))) ** 2)}, x0=[500, 1e-4]
    )
    assert result.success
    np.testing.assert_allclose(result.x, [240, 5.5e-4], rtol=1e-6)


@may_overflow
def test_differences_do_not_wander_along_a_redundant_direction():
    result = solve(market_shares(2010, 12), hess=None, maxiter=200)
    assert_at_minimum(result, lowest(market_shares(0, 1)), within=1e-5)
    assert result.njev < 1000


@may_overflow
@every_given
@pytest.mark.parametrize(("centre", "spread"), [(7e8, 3e8), (0, 1e-9), (19000, 200)])
def test_differences_suit_the_units_of_a_covariate(centre, spread, given):
    u = np.linspace(-1, 1, 60)
    counts = np.random.default_rng(19).poisson(np.exp(1.5 - 0.8 * u))
    result = solve(poisson(design(centre + spread * u), counts), **given)
    assert_at_minimum(result, lowest(poisson(design(u), counts)))


@may_overflow
@pytest.mark.parametrize(("form", "rtol"), [("jac", 1e-5), ("none", 1e-3)])
@pytest.mark.parametrize(("centre", "spread"), [(1990, 25), (19000, 200), (0, 1e-9), (5e9, 1e9)])
def test_standard_errors_on_raw_covariates(centre, spread, form, rtol):
    clean = alarms(0, 1)
    to_raw = np.array([[1, -centre / spread], [0, 1 / spread]])
    covariance = to_raw @ np.linalg.inv(clean["hess"](newton(clean, np.zeros(2)))) @ to_raw.T
    found = solve(alarms(centre, spread), **GIVEN[form]).hess_inv.todense()
    assert_allclose(np.sqrt(found.diagonal()), np.sqrt(covariance.diagonal()), rtol=rtol)


@may_overflow
def test_eps_leaves_a_fit_with_a_gradient_as_it_was():
    plain, given = (solve(population(0), hess=None, **eps) for eps in ({}, {"eps": 1e-3}))
    assert np.array_equal(plain.hess_inv.todense(), given.hess_inv.todense())


def binding_curve(dose):
    def curve(z):
        share = dose * z[1] / (1 + dose * z[1])
        return z[0] * share + z[2], [share, z[0] * dose / (1 + dose * z[1]) ** 2, 1 + 0 * dose]

    return curve


@by_differences
@pytest.mark.parametrize("decade", [-18, -12, 12, 18])
def test_a_variable_at_zero_is_searched_over_many_decades(decade, form):
    curve = binding_curve(np.logspace(-1, 1, 12))
    for rng in generators(3):
        truth = rng.uniform(0.5, 2, 3)
        function, x0 = squares(curve, curve(truth)[0], noise=0.1), np.array([1.0, 0.0, 1.0])
        assert_reaches(fit(function, x0, form, lower=0.0, units=[1, 10.0**decade, 1]), 0)
