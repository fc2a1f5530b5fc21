"""`profile_intervals`, against closed forms and a slow profile that shares none of its code."""

import pickle

import numpy as np
import pytest
from functions import Counted
from numpy.random import default_rng
from numpy.testing import assert_allclose
from profiles import KINDS, all_dummies, meeting_bounds, no_signal, plain, separated
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen
from scipy.stats import chi2, norm

from benchmarks.scoreboard import run
from trustrw import profile_intervals, trustrw

RISE = chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:.*(profiles|scipy)")


def inside(function, model):
    def call(x):
        assert ((model.lower <= x) & (x <= model.upper)).all()
        return function(x)

    return call


def intervals(model, form="jac", **keywords):
    given = {name: inside(getattr(model, name), model) for name in ("fun", "jac", "hess")}
    given = dict(list(given.items())[: {"none": 1, "jac": 2, "hess": 3}[form]])
    fit = minimize(x0=model.x0, bounds=Bounds(model.lower, model.upper), method=trustrw, **given)
    return fit, profile_intervals(result=fit, **given, **keywords)


def assert_agrees(model, fit, found):
    assert found.success, found
    for side, sign, bounds in (("lower", -1, model.lower), ("upper", 1, model.upper)):
        ends = (getattr(found, side + part) for part in ("", "_status", "_points"))
        for i, (end, status, point) in enumerate(zip(*ends, strict=True)):
            if status == "open":
                assert end == sign * np.inf and np.isnan(point).all()
                far = fit.x + sign * 30 * np.eye(len(fit.x))[i]
                assert model.profile(i, far[i], [fit.x, far]) - fit.fun < RISE
                continue
            rise = model.profile(i, end, [fit.x, point]) - fit.fun
            assert point[i] == end and sign * (end - fit.x[i]) >= 0
            if status == "bound":
                assert end == np.broadcast_to(bounds, len(point))[i] and rise < RISE + 1e-3
            else:
                assert rise == pytest.approx(RISE, abs=1e-3), (side, i)
                assert model.fun(point) - fit.fun == pytest.approx(RISE, abs=1e-3)


@pytest.mark.parametrize("form", ["hess", "jac", "none"])
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_ends_are_those_of_a_slow_profile(kind, form):
    for seed in range(2):
        model = kind(default_rng(seed))
        assert_agrees(model, *intervals(model, form))


def test_redundant_variables_are_open_and_the_rest_are_not():
    found = intervals(all_dummies(default_rng(0)))[1]
    assert found.lower_status == found.upper_status == ("open",) * 4 + ("found",)


def test_a_runaway_has_one_end():
    found = intervals(separated(default_rng(0)), indices=-1)[1]
    assert (found.lower_status, found.upper_status, list(found.indices)) == (
        ("found",),
        ("open",),
        [2],
    )


def test_a_parameter_on_its_bound_gets_a_limit_from_a_pickled_fit_too():
    model = no_signal(default_rng(0))
    fit, found = intervals(model, indices=[0])
    assert fit.x[0] == found.lower[0] == 0 and found.upper[0] > 0
    again = profile_intervals(model.fun, pickle.loads(pickle.dumps(fit)), indices=[0])
    assert again.lower_status == ("bound",) and again.upper == pytest.approx(found.upper, rel=1e-3)
    assert "bound" in str(found) and str(found).startswith("95%")


@pytest.mark.parametrize(("level", "errordef"), [(0.6827, 1.0), (0.999, 0.5), (0.95, 1e-6)])
@pytest.mark.parametrize("n", [1, 3, 30, 250])
def test_a_quadratic_has_the_normal_intervals(n, level, errordef):
    root = np.eye(n) + default_rng(n).normal(size=(n, n)) / (2 * np.sqrt(n))

    def fun(x, shift):
        residuals = root @ (x - shift)
        return errordef * (5 + residuals @ residuals), 2 * errordef * residuals @ root

    fit = trustrw(fun, np.zeros(n), (2.0,), jac=True)
    found = profile_intervals(fun, fit, (2.0,), True, indices=0, level=level, errordef=errordef)
    half = norm.ppf((1 + level) / 2) * np.linalg.norm(np.linalg.inv(root)[0])
    assert_allclose([2 - found.lower[0], found.upper[0] - 2], half, rtol=1e-3)


def test_a_symmetry_that_breaks_on_the_way_is_followed():
    """x[1] = 0 is stationary throughout, but a minimum only while |x[0]| < 1."""

    def fun(x):
        return x[0] ** 2 / 2 + (1 - x[0] ** 2) * x[1] ** 2 + 4 * x[1] ** 4

    def jac(x):
        return np.array([x[0] * (1 - 2 * x[1] ** 2), 2 * (1 - x[0] ** 2) * x[1] + 16 * x[1] ** 3])

    found = profile_intervals(fun, trustrw(fun, [0.0, 0.0], jac=jac), jac=jac, indices=0, level=0.9)
    end = found.upper[0]
    assert end**2 / 2 - (end**2 - 1) ** 2 / 16 == pytest.approx(chi2.ppf(0.9, 1) / 2, abs=1e-3)


def test_a_fixed_variable_is_its_own_interval():
    fit = trustrw(rosen, [0.5, 0.0], bounds=[(0.5, 0.5), (None, None)])
    found = profile_intervals(rosen, fit)
    assert found.lower[0] == found.upper[0] == 0.5 and found.upper_status == ("bound", "found")


def test_a_lower_point_is_returned_in_place_of_intervals():
    def fun(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 2

    fit = trustrw(fun, [1.0, 1.0])
    with pytest.warns(OptimizeWarning, match="better fit"):
        found = profile_intervals(fun, fit)
    assert fun(found.better_x) == found.better_fun < fit.fun - 0.01
    assert not found.success and np.isnan([found.lower, found.upper]).all()
    assert "lower than the fit" in str(found)


def test_an_unstated_edge_fails_that_end_alone():
    def fun(x):
        return (x[0] - 0.5) ** 2 / 2 + x[1] ** 2 if x[0] > 0 else np.nan

    found = profile_intervals(fun, trustrw(fun, [1.0, 1.0]), indices=0)
    assert found.lower_status == ("failed",) and np.isnan(found.lower[0])
    assert "bounds" in found.lower_reason[0] and found.upper == pytest.approx(2.46, abs=1e-3)


@pytest.mark.parametrize("kind", [plain, meeting_bounds])
@pytest.mark.parametrize("most", [3, 40, 90])
def test_a_budget_holds_for_the_whole_call(kind, most):
    model = kind(default_rng(0))
    fit, whole = intervals(model, "none")
    fun = Counted(model.fun)
    found = profile_intervals(fun, fit, options={"maxfev": most})
    assert found.nfev == fun.calls <= most < whole.nfev
    assert "evaluations" in found.upper_reason[-1] and not found.success
    known = np.isfinite(found.lower)
    assert_allclose(found.lower[known], whole.lower[known])


@pytest.mark.parametrize(
    ("options", "word"), [({"maxiter": 4}, "iterations"), ({"time_limit": 1e-9}, "time")]
)
def test_the_other_budgets_hold_too(options, word):
    found = intervals(plain(default_rng(0)), options=options)[1]
    assert word in found.upper_reason[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": lambda x: rosen(x) + 1}, "pass the fun and the args"),
        ({"result": trustrw(rosen, [0.0, 0.0], maxiter=1)}, "must have succeeded"),
        ({"result": [1.0, 1.0]}, "what minimize returned"),
        ({"level": 95}, "level must be between 0 and 1"),
        ({"errordef": 0}, "errordef must be a positive"),
        ({"indices": [2]}, "indices must be integers from -2 to 1"),
        ({"bounds": [(2, 3), (None, None)]}, r"must hold result.x, but x\[0\]"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        profile_intervals(**{"fun": rosen, "result": trustrw(rosen, [0.0, 0.0])} | changes)


@pytest.mark.parametrize(("form", "most"), [("jac", 7), ("none", 50)])
def test_a_regression_takes_a_few_gradients_for_each_end(form, most):
    outcome = run("intervals/logistic/9/years", form)
    assert outcome.verdict == "right" and outcome.cost.evaluations <= 18 * most
