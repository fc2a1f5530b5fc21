"""The outer loop: saddles, warm starts, the hard case, rounding and the ways of stopping."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from functions import FORMS, Counted, as_matrix, quadratic, rosenbrock, saddle, solve
from hypothesis import given, settings
from hypothesis import strategies as st

from cutest_runs import load_problem
from trustrw._loop.policies import next_radius, reduction_ratio
from trustrw._loop.progress import Progress
from trustrw._loop.stepper import Move


@pytest.mark.parametrize("n", [2, 50, 5000])
@pytest.mark.parametrize("start", [0.0, 1.0], ids=["on it", "leading into it"])
@pytest.mark.parametrize("curvature", [-1.0, -1e-3])
@pytest.mark.parametrize("gtol", [None, 1e-8])
def test_leaves_a_saddle_without_a_matrix(n, start, curvature, gtol):
    result = solve(saddle(n, curvature, start), gtol=gtol)
    assert result.success and result.curvature_verified
    assert result.fun == pytest.approx(-(curvature**2) / 4, rel=1e-6)


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("n", [2, 100])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_leaves_a_saddle_with_a_matrix(form, n, start):
    assert solve(as_matrix(saddle(n, start=start)), form).fun == pytest.approx(-0.25)


@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize("n", [2, 100])
@pytest.mark.parametrize("stiffness", [1e10, 1e18])
def test_a_stiff_variable_hides_no_saddle(form, n, stiffness):
    values = np.linspace(1, 2, n)
    values[0], values[-1] = -1, stiffness
    problem = {
        "fun": lambda x: 0.5 * values @ x**2 + np.sum(x**4) / 4,
        "jac": lambda x: values * x + x**3,
        "hess": lambda x: np.diag(values + 3 * x**2),
        "x0": np.zeros(n),
    }
    assert solve(problem, form).fun == pytest.approx(-0.25)


def test_the_check_can_be_turned_off():
    result = solve(saddle(50), check_curvature=False)
    assert (result.success, result.fun, result.curvature_verified) == (True, 0, False)
    assert "not verified" in result.message


@pytest.mark.parametrize("form", ["dense", "hessp"])
def test_a_rejected_step_costs_no_derivative(form):
    counted = {k: Counted(v) if callable(v) else v for k, v in rosenbrock(30).items()}
    totals = []

    def callback(intermediate_result):
        totals.append((intermediate_result.ratio, counted["jac"].calls, counted["hess"].calls))

    solve(counted, form, callback=callback, subproblem="rw", x_scale=None, gtol=1e-5)
    rejected = [i for i, (ratio, _, _) in enumerate(totals) if ratio <= 1e-3 and i > 0]
    assert rejected
    for i in rejected:
        assert totals[i][1] == totals[i - 1][1]
        assert form == "hessp" or totals[i + 1][2] == totals[i][2]


def test_the_hard_case_update_takes_the_short_step_and_then_escapes():
    problem = {
        "fun": lambda x: (x[0] - 3) ** 2 - 0.005 * x[1] ** 2 + x[1] ** 4 / 4,
        "jac": lambda x: np.array([2 * (x[0] - 3), -0.01 * x[1] + x[1] ** 3]),
        "hess": lambda x: np.diag([2, -0.01 + 3 * x[1] ** 2]),
        "x0": np.zeros(2),
    }
    first_trials = {}
    for hard_case in ("minimum-norm", "boundary"):
        fun = Counted(problem["fun"])
        result = solve(problem, fun=fun, hard_case=hard_case, initial_trust_radius=5)
        np.testing.assert_allclose(abs(result.x), [3, 0.1])
        first_trials[hard_case] = fun.points[1]
    np.testing.assert_allclose(first_trials["minimum-norm"], [6 / 2.01, 0])
    assert np.linalg.norm(first_trials["boundary"]) == pytest.approx(5)


@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize("plus", [1e6, 1e12])
def test_converges_below_the_resolution_of_f(form, plus):
    result = solve(rosenbrock(12, plus=plus), form, gtol=1e-10)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-9)


@pytest.mark.parametrize("second", ["hess", "hessp"])
def test_converges_where_f_cancels_to_zero(second):
    problem = load_problem("ARWHEAD:500", "builtin")
    arguments = {"fun": problem.fun, "jac": problem.jac, second: getattr(problem, second)}
    assert solve(arguments, x0=problem.x0, gtol=1e-12).success


def test_an_unreachable_gtol_is_no_success():
    centre = np.array([1e8 / 3, 1e8 / 7])
    problem = {"fun": lambda x: np.sum((3 * x - centre - 1e-9) ** 2), "x0": np.zeros(2)}
    problem |= {"jac": lambda x: 6 * (3 * x - centre - 1e-9), "hess": lambda x: 18 * np.eye(2)}
    result = solve(problem, gtol=1e-12)
    assert (result.success, result.status) == (False, 2)
    assert "Rounding error" in result.message and result.nit < 30
    np.testing.assert_allclose(result.x, centre / 3)


@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize("power", [4, 6, 10])
@pytest.mark.parametrize(("centre", "plus"), [(0, 0), (2, 0), (0, 1)])
@pytest.mark.parametrize("n", [1, 20])
def test_singular_minima_end(form, power, centre, plus, n):
    problem = {
        "fun": lambda x: np.sum((x - centre) ** power) + plus,
        "jac": lambda x: power * (x - centre) ** (power - 1),
        "hess": lambda x: np.diag(power * (power - 1) * (x - centre) ** (power - 2)),
        "x0": np.linspace(3.3, 5, n),
    }
    result = solve(problem, form)
    assert result.success and result.nit < 250
    assert np.sum((result.x - centre) ** power) < 1e-16


UNBOUNDED = {
    "linear": (lambda x: x.sum(), lambda x: np.ones(2), lambda x: np.zeros((2, 2))),
    "concave": (lambda x: -x @ x, lambda x: -2 * x, lambda x: -2 * np.eye(2)),
    "valley": (
        lambda x: x.sum() + (x[0] - x[1]) ** 2,
        lambda x: 1 + 2 * (x - x[::-1]),
        lambda x: np.array([[2, -2], [-2, 2]]),
    ),
    "exponential": (
        lambda x: -np.exp(x).sum(),
        lambda x: -np.exp(x),
        lambda x: -np.diag(np.exp(x)),
    ),
    "logarithm": (lambda x: -np.log(x).sum(), lambda x: -1 / x, lambda x: np.diag(x**-2)),
}


@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.parametrize("subproblem", ["auto", "rw"])
def test_an_unbounded_problem_ends_quickly(name, subproblem):
    problem = dict(zip(("fun", "jac", "hess"), UNBOUNDED[name], strict=True))
    with np.errstate(over="ignore"):
        result = solve(problem, x0=[1.0, 2.0], subproblem=subproblem)
    assert (result.success, result.status) == (False, 4)
    assert result.nit < 60 and np.isfinite(result.fun)


def test_a_far_minimum_is_not_unbounded():
    result = solve(quadratic(np.diag([1.0, 1e-6]), np.array([1.0, 1e15])))
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1e15])


def test_extrapolation_speeds_up_a_singular_problem():
    problem = {"fun": lambda x: np.sum(x**4), "jac": lambda x: 4 * x**3, "x0": [100.0, 50.0]}
    problem["hess"] = lambda x: np.diag(12 * x**2)
    result = solve(problem, gtol=1e-10)
    assert result.success and abs(result.x).max() < 1e-3
    assert result.nit <= 4  # plain Newton takes 32


@settings(max_examples=300, derandomize=True, database=None)
@given(st.floats(), st.floats(), st.floats(1e-100, 1e100), st.floats(0, 1e100))
def test_the_ratio_and_the_radius_are_always_defined(actual, predicted, length, slope):
    ratio = reduction_ratio(actual, predicted)
    radius = next_radius(length, length, ratio, slope, actual)
    assert not math.isnan(ratio) and 0 < radius < math.inf
    if not (math.isfinite(actual) and predicted > 0):
        assert ratio == -math.inf and radius < length


@pytest.mark.parametrize(("ratio", "multiplier", "idle"), [(1, 1, 1), (1e6, 0, 1), (1e6, 1, 0)])
def test_a_step_that_f_cannot_show_is_idle_unless_the_region_held_back_a_plunge(
    ratio, multiplier, idle
):
    levels = SimpleNamespace(resolution=1e-15, suspect=1e-6)
    point = SimpleNamespace(x=np.ones(1), f=1.0, grad_norm=1e-30, levels=levels)
    progress = Progress(point)
    progress.record(Move(np.ones(1), 1.0, -1e-30, "easy", multiplier), ratio, point)
    assert progress.idle == idle
