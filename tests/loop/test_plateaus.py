"""Plateaus whose exit needs two variables to move, and variables that run away together."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.problems.tails import TAILED
from benchmarks.scoreboard.runs import run
from trustrw import trustrw
from trustrw._loop.policies import is_straight
from trustrw._plateaus.profile import Walk, walk_profile
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective
from trustrw._problem.point import Noise, Point
from trustrw._problem.problem import Problem
from trustrw._verdict.drift import _without_bystanders
from trustrw.subproblem.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def hidden_exit(p):
    """The log size p[0] can come back only if the idle tanh(p[1]) has the other sign."""
    size = np.exp(p[0])
    return 10 + size * size - 2 * size * np.tanh(p[1]) + size**2 * p[1] ** 2 / 50 + (p[2] - 1) ** 2


LEAST = minimize(hidden_exit, [0, 1, 1]).fun


@pytest.mark.parametrize("start", [[0, -2, 0], [-1, -3, 5], [-30, -4, 1]])
def test_a_plateau_is_left_though_an_idle_variable_blocks_the_way(start):
    result = trustrw(hidden_exit, start)
    assert result.success and result.fun == pytest.approx(LEAST) and not len(result.runaway)


def test_a_callback_sees_f_only_fall_and_every_iteration_that_counts():
    seen = []
    result = trustrw(hidden_exit, [-1, -3, 5], callback=lambda x: seen.append(hidden_exit(x)))
    assert len(seen) == result.nit and (np.diff(seen) < 1e-9).all()
    assert seen[-1] == pytest.approx(LEAST)


def test_a_budget_that_ends_the_second_run_leaves_the_first_a_success():
    whole = trustrw(hidden_exit, [-1, -3, 5])
    results = {
        most: trustrw(hidden_exit, [-1, -3, 5], maxfev=most)
        for most in range(20, whole.nfev + 9, 9)
    }
    assert all(result.nfev <= most for most, result in results.items())
    successes = [result.success for result in results.values()]
    assert successes == sorted(successes) and results[max(results)].fun == pytest.approx(LEAST)
    assert any(result.success and result.fun > LEAST + 0.1 for result in results.values())


def test_two_that_leave_on_a_line_are_named_and_the_rest_get_the_limits_errors():
    """A saturating response whose data are convex ends as a straight line through zero."""
    dose = np.linspace(0.2, 3, 30)
    y = 1 + dose + 0.05 * dose**2 + 0.01 * default_rng(0).normal(size=30)
    result = trustrw(
        lambda p: np.sum((p[0] + np.exp(p[1]) * dose / (np.exp(p[2]) + dose) - y) ** 2) / 2,
        [0.0, 1, 1],
    )
    design = np.c_[np.ones(30), dose]
    assert result.success and result.runaway.tolist() == [1, 2]
    errors = result.standard_errors(strict=False)
    assert errors[0] == pytest.approx(np.linalg.inv(design.T @ design)[0, 0] ** 0.5, rel=0.02)
    assert np.isinf(errors[1:]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_rotation_or_a_scaling_is_not_named_and_has_no_errors(seed):
    rng = default_rng(seed)
    table = rng.normal(size=(4, 3))
    result = trustrw(
        lambda x: np.sum((x[:8].reshape(4, 2) @ x[8:].reshape(2, 3) - table) ** 2),
        rng.normal(size=14),
    )
    assert result.success and result.fun == pytest.approx(np.linalg.svd(table)[1][-1] ** 2)
    assert not len(result.runaway) and np.isinf(result.standard_errors(strict=False)).all()


@pytest.mark.parametrize("form", ["hess", "jac"])
def test_thousands_of_groups_without_an_event_are_all_named_for_few_values(form):
    events = default_rng(0).binomial(4, 0.2, 4000)
    given = {"hess": lambda x: sparse.diags_array(4 * expit(x) * expit(-x))}
    result = trustrw(
        lambda x: events @ np.logaddexp(0, -x) + (4 - events) @ np.logaddexp(0, x),
        np.zeros(4000),
        jac=lambda x: (4 - events) * expit(x) - events * expit(-x),
        **(given if form == "hess" else {}),
    )
    is_limit = events % 4 == 0
    assert result.success and result.runaway.tolist() == np.flatnonzero(is_limit).tolist()
    assert result.nfev < is_limit.sum()
    others = events[~is_limit]
    assert_allclose(result.standard_errors()[~is_limit] ** -2, others * (1 - others / 4), rtol=1e-3)


@pytest.mark.parametrize("form", ["jac", "none"])
@pytest.mark.parametrize("seed", [6, 7])
@pytest.mark.parametrize("kind", TAILED)
def test_a_sharp_limit_or_a_curved_tail_is_a_success_with_its_runaways(kind, seed, form):
    model, seen = TAILED[kind](default_rng(seed)), []
    jac = model.jac if form == "jac" else None
    result = trustrw(model.fun, model.x0, jac=jac, callback=lambda x: seen.append(x))
    assert result.success and tuple(result.runaway) == model.runaway
    assert result.fun == pytest.approx(model.limit, abs=2e-4) and result.nit == len(seen)
    assert np.isinf(result.standard_errors(strict=False)[[*model.runaway]]).all()


@pytest.mark.parametrize("is_refit", [False, True])
def test_at_a_wall_only_the_variables_off_it_have_errors(is_refit):
    """The half-normal's log sd has the error 1/√(2n). The frontier rests on two data points."""
    model = TAILED["frontier"](default_rng(5))
    result = trustrw(model.fun, model.x0, jac=model.jac)
    if is_refit:
        result = trustrw(model.fun, result.x, jac=model.jac)
    assert result.success and result.runaway.tolist() == [2] and "kink in [0, 1]" in result.message
    assert_allclose(result.standard_errors(strict=False), [*[np.inf] * 3, 60**-0.5], rtol=1e-3)


@pytest.mark.parametrize("top", [300, None])
def test_a_refit_from_far_out_on_a_curve_is_no_symmetry(top):
    dose = np.linspace(0, 8, 30)
    y = 1 + (top * dose / (top + dose) if top else dose + dose**2 / 300)

    def loss(p):
        return 9 + np.sum((p[0] + p[1] * dose / (np.exp(p[2]) + dose) - y) ** 2)

    result = trustrw(loss, [1, 1e9, np.log(1e9)])
    assert result.success and result.runaway.tolist() == ([] if top else [1, 2])
    least = 0 if top else np.polyfit(dose, y, 1, full=True)[1][0]
    assert result.fun == pytest.approx(9 + least, abs=1e-6)


def lomax(y):
    def fun(p):
        shape, scale = np.exp(p)
        return -np.sum(np.log(shape) + shape * np.log(scale) - (shape + 1) * np.log(scale + y))

    def jac(p):
        shape, scale = np.exp(p)
        in_shape = 1 + shape * np.log(scale) - shape * np.log(scale + y)
        return -np.array([in_shape.sum(), np.sum(shape - (shape + 1) * scale / (scale + y))])

    return fun, jac


@pytest.mark.parametrize("seed", range(6))
def test_a_refit_from_where_a_joint_tail_cancels_comes_back_to_a_finite_minimum(seed):
    fun, jac = lomax(10 * default_rng(seed).pareto(3, 200))
    result = trustrw(fun, [17.0, 18.5], jac=jac)
    assert result.success and not len(result.runaway)
    assert result.fun == pytest.approx(minimize(fun, [1, 2], jac=jac).fun, abs=1e-6)


def test_a_poor_model_does_not_lead_to_where_f_has_cancelled_to_zero():
    y = 30 * default_rng(14).pareto(12, 50)
    fun, jac = lomax(y)
    result = trustrw(fun, [0.0, 0], jac=jac)
    assert result.success and result.fun == pytest.approx(50 + 50 * np.log(y.mean()), abs=1e-3)


@pytest.mark.parametrize("budget", ["maxfev", "maxiter"])
def test_a_profile_keeps_to_the_budgets(budget):
    model = TAILED["emax"](default_rng(0))
    whole = trustrw(model.fun, model.x0, jac=model.jac)
    spent = {"maxfev": whole.nfev, "maxiter": whole.njev}[budget]
    for most in range(60, spent + 40, 20):
        result = trustrw(model.fun, model.x0, jac=model.jac, **{budget: most})
        assert result["nfev" if budget == "maxfev" else "nit"] <= most
        assert result.status in (0, 5 if budget == "maxfev" else 1)
    assert result.success


def test_a_curved_valley_with_its_minimum_far_out_is_no_limit():
    dose = np.linspace(0, 8, 30)
    y = 1 + 3000 * dose / (5000 + dose)
    fit = trustrw(
        lambda p: 9 + 1e8 * np.sum((p[0] + p[1] * dose / (np.exp(p[2]) + dose) - y) ** 2), [0, 1, 0]
    )
    assert fit.success and not len(fit.runaway)
    assert_allclose(fit.x, [1, 3000, np.log(5000)], rtol=1e-3)


@pytest.mark.parametrize("pull", [1.0, -1.0])
def test_a_refit_from_a_joint_runaway_names_it_or_comes_back(pull):
    """Only the sum of the first two matters, once the first is large."""

    def loss(p):
        fade = expit(-p[0])
        return 7 + (p[0] + p[1] - 1) ** 2 + pull * fade + 2 * fade**2

    result = trustrw(loss, [60.0, -58.5])
    assert result.success and result.fun == pytest.approx(7 if pull > 0 else 7 - 1 / 8)
    assert result.runaway.tolist() == ([0, 1] if pull > 0 else [])


def test_a_symmetry_in_tiny_units_costs_no_second_run():
    rng = default_rng(1)
    z, y = rng.normal(size=80), rng.integers(2, size=80)

    def calls(unit):
        def loss(p):
            scores = p[:2] + np.outer(z * unit, p[2:])
            return np.sum(np.logaddexp(*scores.T) - scores[range(80), y])

        result = trustrw(loss, np.zeros(4))
        assert result.success and not len(result.runaway)
        return result.nfev

    assert calls(1e9) < 3 * calls(1.0)


@pytest.mark.parametrize(
    ("name", "form", "options", "most"),
    [
        ("faults/1391", "jac", "defaults", 150),  # every variable is weak, as f is in tiny units
        ("faults/1540", "hess", "defaults", 60),  # f overflows ahead of a large offset
        ("faults/1892", "hess", "defaults", 50),  # it is only collinear
        ("faults/1341", "jac", "defaults", 250),  # a straight symmetry, far from zero
        ("limits/factor-analysis/25", "jac", "defaults", 450),  # a rotation beside held variances
        ("limits/variance-components/20", "jac", "defaults", 1200),  # cancellation is no edge
        ("limits/factor-analysis/13092", "jac", "defaults", 200),  # a stiff loading is at no wall
        ("faults/708460", "none", "defaults", 400),  # a monkey saddle's faint fall is no plateau
        ("faults/641", "jac", "fatol", 100),  # f is in huge units, and has no pole
        ("faults/506", "jac", "defaults", 150),  # the gradient's noise on a bound is no curvature
    ],
)
def test_what_only_looks_like_a_tail_or_a_wall_is_an_ordinary_success(name, form, options, most):
    outcome = run(name, form, options)
    assert outcome.verdict == "right" and not outcome.faults and outcome.cost.evaluations < most


def test_a_profile_that_never_falls_is_no_tail():
    x0 = np.array([0.0, 1])
    problem = Problem(Objective(lambda x: 5.0, None, (), Space(), Workspace(2)), x0)

    def refit(x, _):
        return Point(x, 5.0, x, 0.0, problem.levels(5.0, Noise()))

    assert walk_profile(problem, refit(np.array([-40.0, 1]), 0), Walk(x0, 0, -1.0), refit) == {}


@pytest.mark.parametrize(("seed", "form"), [(601276, "hessp"), (602728, "hess")])
def test_a_hessian_that_is_nan_where_a_refit_starts_is_not_blamed_on_x0(seed, form):
    outcome = run(f"faults/{seed}", form)
    assert outcome.verdict == "right" and not outcome.faults


def fading(p):
    return 5 + np.exp(p[0]) + (p[1] - 1) ** 2


@pytest.mark.parametrize("start", [0.0, 2, -3, -10, -25])
def test_no_variable_is_held_under_gtol_as_its_slope_would_go_untested(start):
    def jac(p):
        return np.array([np.exp(p[0]), 2 * p[1] - 2])

    for second in {}, {"hess": lambda p: np.diag([np.exp(p[0]), 2])}:
        result = trustrw(fading, [start, 0], jac=jac, gtol=1e-17, **second)
        assert result.success and not len(result.runaway) and np.exp(result.x[0]) <= 1e-17


def test_a_callback_can_stop_the_run_from_an_edge_and_keeps_its_lower_point():
    def stop(intermediate_result):
        if intermediate_result.fun < 9.9:
            raise StopIteration

    result = trustrw(hidden_exit, [-30, -4, 1], callback=stop)
    assert result.status == 99 and LEAST <= result.fun == hidden_exit(result.x) < 9.9


def test_a_crowd_of_unused_variables_is_not_named():
    def jac(x):
        return np.r_[np.exp(x[0]), 2 * x[1] - 2, np.zeros(80)]

    result = trustrw(fading, np.r_[0, 0, np.full(80, 5.0)], jac=jac)
    assert result.success and result.runaway.tolist() == [0] and (result.x[2:] == 5).all()


def test_a_shallow_minimum_far_out_on_a_curve_is_no_runaway():
    def loss(p):
        return 9 + (p[0] * np.exp(-p[1]) - 1) ** 2 + 1e-7 * np.log(p[0] / 1e4) ** 2

    result = trustrw(loss, [1e4, np.log(1e4)])
    assert result.success and not len(result.runaway) and result.fun == pytest.approx(9, abs=1e-9)


def test_a_profile_stops_at_a_bound_on_its_way():
    model = TAILED["emax"](default_rng(0))
    bounds = [(None, None), (None, 3e4), (None, None)]
    result = trustrw(model.fun, model.x0, jac=model.jac, bounds=bounds)
    assert result.success and result.x[1] == 3e4 and not len(result.runaway)


@pytest.mark.parametrize(("height", "is_limit"), [(0.0, True), (0.01, False)])
def test_a_profile_that_levels_off_above_the_runs_end_is_not_its_limit(height, is_limit):
    x0 = np.array([0.0, 1])
    problem = Problem(Objective(fading, None, (), Space(), Workspace(2)), x0)

    def refit(x, _):
        return Point(x, f := fading(x), x, 0.0, problem.levels(f, Noise()))

    end = refit(np.array([-40.0, 1]), 0)._replace(f=5 - height)
    assert bool(walk_profile(problem, end, Walk(x0, 0, -1.0), refit)) == is_limit


def test_a_straight_step_that_gains_next_to_nothing_shows_no_endless_fall():
    assert is_straight(1.0, 3.0, 3.0, fall=20.0) and not is_straight(1.0, 3e-9, 3e-9, fall=20.0)


def test_a_variable_that_moves_only_by_rounding_has_no_part_in_a_drift():
    """The second is in tiny units, and the third has next to no curvature. Both do drift."""
    travel, scale = np.array([30.0, 30, 1e-9, 1e-12]), np.array([1, 1e-10, 1e10, 1])
    reduced = SimpleNamespace(travel=travel, scale=scale, embed=lambda step: step * scale)
    assert np.flatnonzero(_without_bystanders(reduced, travel)).tolist() == [0, 1, 2]


def test_a_variable_with_a_far_bound_ahead_is_no_runaway():
    result = trustrw(fading, [0.0, 0], bounds=[(-1e6, None), (None, None)])
    assert result.success and result.fun == pytest.approx(5, abs=1e-10) and not len(result.runaway)


def test_a_shelf_with_a_fall_beyond_it_is_no_limit():
    result = trustrw(lambda p: fading(p) - 3 * expit(-p[0] - 120), [0.0, 0])
    assert result.success and result.fun == pytest.approx(2)
