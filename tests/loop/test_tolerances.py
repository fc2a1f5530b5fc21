"""`fatol` and `frtol`: a success is that near to a minimum, and comes sooner."""

import numpy as np
import pytest
from functions import logistic, logistic_data, rosenbrock, saddle, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, minimize

from benchmarks.scoreboard import run
from trustrw import profile_intervals, trustrw


def given(problem, form):
    names = {"hess": ("jac", "hess"), "jac": ("jac",), "none": ()}[form]
    return {name: problem[name] for name in ("fun", "x0", *names)}


@pytest.mark.parametrize("form", ["hess", "jac", "none"])
@pytest.mark.parametrize("seed", range(3))
def test_a_likelihood_keeps_its_errors_and_intervals(seed, form):
    problem = given(logistic(*logistic_data(200, 6, seed)), form)
    full, loose = trustrw(**problem), trustrw(**problem, fatol=1e-4)
    assert loose.success and loose.fun - full.fun < 1e-4
    assert loose.njev + loose.nfev < full.njev + full.nfev + 2 * (form != "none")
    assert_allclose(loose.standard_errors(), full.standard_errors(), rtol=0.01)
    ends = [profile_intervals(problem["fun"], each, indices=1).upper for each in (loose, full)]
    assert_allclose(*ends, atol=1e-3 * full.standard_errors()[1])


def test_a_large_problem_stops_far_sooner():
    name = "sparse/text-regression/3000"
    full, loose = (run(name, "jac", **options) for options in ({}, {"frtol": 1e-8, "fatol": 0}))
    assert loose.verdict == "right" and loose.cost.evaluations < 0.8 * full.cost.evaluations


@pytest.mark.parametrize("form", ["hess", "jac", "none"])
def test_frtol_is_a_share_of_f(form):
    result = trustrw(**given(rosenbrock(4, times=1e6, plus=1e9), form), frtol=1e-7)
    full = trustrw(**given(rosenbrock(4, times=1e6, plus=1e9), form))
    assert result.success and 0 <= result.fun - full.fun < 100 and result.nit < full.nit


@pytest.mark.parametrize("start", [0.0, 1e-4])
def test_a_saddle_is_left(start):
    problem = saddle(5, start=start)
    result = solve(problem, fatol=1e-4)
    assert result.success and result.fun == pytest.approx(solve(problem).fun, abs=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: x**2 + x**3 / 3])
def test_an_inflection_is_passed_though_its_model_predicts_little(jac):
    result = minimize(
        lambda x: x[0] ** 3 / 3 + x[0] ** 4 / 12,
        [0.02],
        jac=jac,
        method=trustrw,
        options={"fatol": 1e-4},
    )
    assert result.success and result.x == pytest.approx(-3, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", ["factor-analysis", "variance-components", "mixture"])
def test_held_variables_are_still_tried(family, seed):
    assert run(f"limits/{family}/{seed}", "jac", "fatol").verdict in ("right", "unnamed")


def test_generated_faults_end_near_their_minimum():
    verdicts = [run(f"faults/{seed}", option="fatol").verdict for seed in range(9000, 9150)]
    assert "false" not in verdicts and verdicts.count("right") >= 145


@pytest.mark.parametrize("form", ["jac", "hessp"])
@pytest.mark.parametrize("seed", [801826, 802109, 802237, 802978, 804366, 805402, 808512])
def test_products_that_find_h_nearly_singular_end_no_run_early(seed, form):
    """Most regress on a time in Unix seconds, whose slope a short solve cannot tell from the
    intercept. They have over 20 variables, so no matrix is formed."""
    assert run(f"faults/{seed}", form, "fatol").verdict == "right"


@pytest.mark.parametrize("seed", range(4))
def test_the_slope_that_is_left_is_not_taken_for_a_null_space(seed):
    problem = given(logistic(*logistic_data(500, 30, seed)), "jac")
    full, loose = trustrw(**problem), trustrw(**problem, fatol=1e-2)
    assert loose.success and loose.fun - full.fun < 1e-2
    assert loose.nfev + loose.njev < full.nfev + full.njev


def test_the_first_tolerance_to_be_met_ends_the_run():
    problem = given(logistic(*logistic_data(200, 6)), "hess")
    by_f, by_gradient = trustrw(**problem, fatol=1e-3), trustrw(**problem, gtol=3.0)
    first, second = (
        trustrw(**problem, fatol=1e-3, gtol=1e-30),
        trustrw(**problem, fatol=1e-9, gtol=3.0),
    )
    assert first.success and second.success and by_gradient.nit < by_f.nit + 1
    assert (first.nit, second.nit) == (by_f.nit, by_gradient.nit)


@pytest.mark.parametrize("options", [{"fatol": 1e-18}, {"frtol": 1e-17}, {"fatol": 0}])
def test_a_tolerance_finer_than_f_acts_as_none(options):
    problem = given(logistic(*logistic_data(200, 6)), "jac")
    plain, result = trustrw(**problem), trustrw(**problem, **options)
    assert result.success and (result.nfev, result.njev) == (plain.nfev, plain.njev)
    assert_array_equal(result.x, plain.x)


@pytest.mark.parametrize("name", ["fatol", "frtol"])
@pytest.mark.parametrize("value", [-1e-3, np.nan, "tight"])
def test_a_bad_tolerance_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be a non-negative"):
        solve(rosenbrock(), **{name: value})


def test_ftol_is_ignored_and_its_warning_names_them():
    with pytest.warns(OptimizeWarning, match="ftol is ignored.*fatol, frtol"):
        assert solve(rosenbrock(), ftol=0.1).fun < 1e-20


def test_no_hessian_is_bought_that_no_check_needs():
    weights, calls, at_step = np.linspace(1, 4, 60), [], []

    def fun(x):
        calls.append(x)
        return 3 + weights @ (x - 2) ** 2

    options = {"gtol": 1e-3, "check_curvature": False}
    result = trustrw(fun, np.zeros(60), callback=lambda x: at_step.append(len(calls)), **options)
    assert result.success and np.linalg.norm(2 * weights * (result.x - 2)) <= 1e-3
    assert len(calls) <= at_step[-1] + 5 * 60
