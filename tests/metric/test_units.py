"""Units and offsets change no answer, and a scale holds only near where it was taken."""

import numpy as np
import pytest
from families import (
    assert_errors,
    assert_reaches,
    every_form,
    fit,
    generators,
    poisson_regression,
    with_a_gradient,
)
from functions import (
    BOTH,
    logistic,
    logistic_data,
    newton,
    rosenbrock,
    solve,
)
from likelihoods import (
    alarms,
    assert_at_minimum,
    every_given,
    lowest,
    may_overflow,
    population,
)
from scipy.optimize import (
    nnls,
    rosen,
    rosen_der,
    rosen_hess,
)

from benchmarks.faults.functions import Smooth, squares
from trustrw._curvature import equilibration


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("times", [1e-100, 1e-9, 1e12, 1e100])
def test_the_units_of_f_do_not_matter(form, n, times):
    result = solve(rosenbrock(n, times), form)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-8)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("units", [(1e-9, 1e-9), (1e9, 1e9), (1e-6, 1e6), (1e5, 1e-7)])
def test_the_units_of_x_do_not_matter(form, units):
    units = np.array(units)
    problem = {
        "fun": lambda x: rosen(x / units),
        "jac": lambda x: rosen_der(x / units) / units,
        "hess": lambda x: rosen_hess(x / units) / np.outer(units, units),
        "x0": np.array([-1.2, 1]) * units,
    }
    result = solve(problem, form)
    assert result.success
    np.testing.assert_allclose(result.x, units, rtol=1e-7)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("offset", [2.46e6, 1.7e9])
@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("plus", [0, 1])
def test_an_offset_in_x_does_not_matter(form, offset, n, plus):
    base = rosenbrock(n, plus=plus)
    problem = {key: lambda x, f=base[key]: f(x - offset) for key in ("fun", "jac", "hess")}
    result = solve(problem, form, x0=base["x0"] + offset)
    assert result.success
    np.testing.assert_allclose(result.x - offset, 1, atol=1e-13 * offset)


@pytest.mark.parametrize("start", [-0.02, -0.01, 0.015, 0.025])
def test_a_narrow_peak_at_a_julian_date(start):
    date = 2_460_000.5

    def bell(x):
        return np.exp(-(((x[0] - date) / 0.01) ** 2) / 2)

    problem = {"fun": lambda x: -bell(x), "jac": lambda x: 1e4 * (x - date) * bell(x)}
    problem["hess"] = lambda x: 1e4 * (1 - 1e4 * (x - date) ** 2) * bell(x)
    result = solve(problem, x0=[date + start])
    assert result.success and abs(result.x[0] - date) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_raw_columns(seed):
    data, labels = logistic_data(1000, 60, seed)
    sizes = np.random.default_rng(seed).permutation(np.logspace(-3, 3, 60))
    result = solve(logistic(data * sizes, labels), "hessp")
    assert result.success and result.nhessp < 500
    expected = newton(logistic(data, labels), np.zeros(60))
    np.testing.assert_allclose(result.x * sizes, expected, atol=1e-7)


@may_overflow
@every_given
@pytest.mark.parametrize("spread", [4e4, 1e6, 1e8])
def test_unix_times_as_a_covariate(spread, given):
    assert_at_minimum(solve(alarms(1.65e9, spread), **given), lowest(alarms(0, 1)))


@may_overflow
@pytest.mark.parametrize("options", [{}, {"max_trust_radius": 500.0}], ids=str)
def test_growth_on_calendar_years(options):
    assert_at_minimum(solve(population(1960), **options), lowest(population(0)))


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_nearly_equal_columns_do_not_break_the_learned_metric(form):
    for rng, n in zip(generators(2), [60, 104], strict=True):
        spectra = np.repeat(rng.random((60, 2)), n // 2, axis=1) + 1e-8 * rng.random((60, n))
        y = spectra @ rng.random(n) + 5 * rng.normal(size=60)
        function = squares(lambda z, a=spectra: (a @ z, a.T), y, noise=1.0)
        result = fit(function, np.zeros(n), form, lower=0.0, units=10 ** rng.uniform(-3, 3, n))
        assert result.status != 3, result.message
        assert result.fun == pytest.approx(nnls(spectra, y)[1] ** 2 / 2, rel=1e-5)


@every_form
def test_a_huge_start_leaves_no_mark_on_the_answer_or_its_errors(form):
    for rng in generators(3):
        function, truth = poisson_regression(rng, 3)
        result = fit(function, np.r_[rng.uniform(15, 25), rng.uniform(8, 12, 2)], form)
        assert_reaches(result, function.fun(truth))
        assert_errors(result, function.hess(truth), rtol=1e-2)


def wall_and_well(coupling):
    """The minimum is −1, at zero. Far from there the well is flat, and a run would be lost."""

    def well(z):
        return np.exp(-np.sum(z[1:] ** 2) / 2)

    def slope(z):
        wall = np.sinh(z[0] + coupling @ z[1:])
        return np.r_[wall, wall * coupling + z[1:] * well(z)]

    return Smooth(lambda z: np.cosh(z[0] + coupling @ z[1:]) - 1 - well(z), slope)


@with_a_gradient
def test_a_scale_from_a_steep_wall_throws_no_variable_out_of_its_well(form):
    for rng in generators(12):
        count = rng.integers(1, 4)
        function = wall_and_well(10 ** rng.uniform(-9, -3, count))
        x0 = np.r_[rng.uniform(30, 45), rng.uniform(-0.4, 0.4, count)]
        assert_reaches(fit(function, x0, form), -1)


def test_the_last_step_and_the_verdict_share_one_equilibration(monkeypatch):
    calls, ruiz_scale = [], equilibration.ruiz_scale
    monkeypatch.setattr(equilibration, "ruiz_scale", lambda *a: calls.append(a) or ruiz_scale(*a))
    problem = logistic(*logistic_data(500, 6))
    result = solve(problem, hess=None)
    assert result.success and len(calls) == 1
    assert result.x == pytest.approx(newton(problem, result.x), abs=1e-9)
