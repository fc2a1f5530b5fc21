"""Bounds, judged by the optimality conditions and by independent answers."""

from itertools import product

import numpy as np
import pytest
from functions import (
    Counted,
    laplacian,
    logistic,
    logistic_data,
    quadratic,
    rosenbrock,
    solve,
    with_spectrum,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, lsq_linear, nnls

from trustrw import check_derivatives, trustrw

inf = np.inf
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)

EXACT = ["dense", "sparse", "operator", "hessp"]
APPROXIMATE = {
    "cs": lambda: {"hess": "cs"},
    "2-point": lambda: {"hess": "2-point"},
    "3-point": lambda: {"hess": "3-point"},
    "bfgs": lambda: {"hess": BFGS()},
    "sr1": lambda: {"hess": SR1()},
    "jac": lambda: {"hess": None},
    "none": lambda: {"hess": None, "jac": None},
}
every_form = pytest.mark.parametrize("form", [*EXACT, *APPROXIMATE])
main_forms = pytest.mark.parametrize("form", ["dense", "hessp", "jac", "none"])


def guarded(problem, lower, upper):
    """The problem, with functions that fail the test if they are called outside the box."""

    def guard(function):
        def inside(x, *rest):
            assert np.all((lower <= x.real) & (x.real <= upper)), f"{x} is outside the box"
            return function(x, *rest)

        return inside

    return {name: guard(item) if callable(item) else item for name, item in problem.items()}


def solve_in(problem, lower, upper, form="dense", **changes):
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    if form in APPROXIMATE:
        changes |= APPROXIMATE[form]()
    return solve(guarded(problem, lower, upper), form, bounds=Bounds(lower, upper), **changes)


def projected_gradient(problem, x, lower, upper):
    return np.linalg.norm(x - np.clip(x - problem["jac"](x), lower, upper))


def assert_optimal(result, problem, lower, upper, tolerance=1e-7):
    """First and second order, and a mask that agrees with x and with the multipliers."""
    x, mask = result.x, result.active_mask
    lower, upper = np.broadcast_to(lower, x.shape), np.broadcast_to(upper, x.shape)
    assert result.success, result.message
    assert np.all((lower <= x) & (x <= upper))
    assert projected_gradient(problem, x, lower, upper) <= tolerance
    assert mask.dtype.kind == "i" and set(mask) <= {-1, 0, 1}
    assert_array_equal(x[mask < 0], lower[mask < 0])
    assert_array_equal(x[mask > 0], upper[mask > 0])
    grad = problem["jac"](x)
    held = (abs(grad) > 10 * tolerance) & (lower < upper)
    assert_array_equal(mask[held], -np.sign(grad[held]))
    free = (lower < x) & (x < upper)
    assert np.all(np.linalg.eigvalsh(problem["hess"](x)[np.ix_(free, free)]) > -1e-6)


def linear_fit(data, y):
    return {
        "fun": lambda x: 0.5 * np.sum((data @ x - y) ** 2),
        "jac": lambda x: data.T @ (data @ x - y),
        "hess": lambda x: data.T @ data,
        "x0": np.zeros(data.shape[1]),
    }


def best_on_any_face(matrix, centre, lower, upper):
    """A convex quadratic's minimum: the best feasible stationary point of the box's 3ⁿ faces."""
    points = []
    for face in map(np.array, product([-1, 0, 1], repeat=len(centre))):
        x, free = np.choose(face + 1, [lower, centre, upper]), face == 0
        x[free] -= np.linalg.solve(matrix[np.ix_(free, free)], (matrix @ (x - centre))[free])
        if np.all((lower <= x) & (x <= upper)):
            points.append(x)
    return min(points, key=quadratic(matrix, centre)["fun"])


BOWL = quadratic(np.diag([1.0, 2.0, 3.0]), np.array([-2.0, 0.5, 3.0]))

CHAIN = rosenbrock(5)
CHAIN_BOX = np.array([-inf, 0.3, 0.6, -1, 0.4]), np.array([0.7, 0.9, 0.6, inf, 2])
"""The first variable ends on its upper bound, the third is fixed, and the last on its lower."""


# The forms that bounds take.


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0, 1), (0, 1), (0, 1)], [0, 0.5, 1]),
        (((0, None), (None, None), (None, 1)), [0, 0.5, 1]),
        ([[-inf, -3], [1, inf], [-inf, inf]], [-3, 1, 3]),
        (np.array([[0, 1]] * 3), [0, 0.5, 1]),
        ([(np.array([0.0]), np.array([1.0]))] * 3, [0, 0.5, 1]),
        ([(0, 1)], [0, 0.5, 1]),
        (Bounds(0, 1), [0, 0.5, 1]),
        (Bounds(ub=0), [-2, 0, 0]),
        (Bounds([-1, 1, -inf], 2), [-1, 1, 2]),
        (Bounds([0, 0, 0], [1, 1, 1], keep_feasible=True), [0, 0.5, 1]),
    ],
)
def test_bounds_are_taken_as_l_bfgs_b_takes_them(bounds, expected):
    assert_allclose(solve(BOWL, bounds=bounds).x, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("bounds", "index"),
    [
        ([(0, 1), (0, 1), (5, 4)], "2"),
        (Bounds([0, 7, 0], [5, 5, 5]), "1"),
        ([(0, 5), (np.nan, 5), (0, 5)], "1"),
        (Bounds(0, [5, 5, np.nan]), "2"),
    ],
)
def test_crossed_or_nan_ends_are_named(bounds, index):
    with pytest.raises(ValueError, match=rf"\b{index}\b"):
        solve(BOWL, bounds=bounds)


@pytest.mark.parametrize("bounds", [[(0, 1)] * 2, [(0, 1)] * 4, Bounds([0, 0], [1, 1])])
def test_a_wrong_length_is_refused(bounds):
    with pytest.raises(ValueError, match="bounds"):
        solve(BOWL, bounds=bounds)


@pytest.mark.parametrize(
    "constraints", [{"type": "ineq", "fun": np.sum}, [LinearConstraint(np.ones(3), 0, 1)]]
)
def test_other_constraints_are_still_refused(constraints):
    with pytest.raises(ValueError, match="constraints"):
        optimize.minimize(**BOWL, method=trustrw, bounds=Bounds(0, 1), constraints=constraints)


def test_a_start_outside_is_moved_in_and_no_argument_is_changed():
    x0, bounds, fun = np.array([-5.0, 0.25, 9.0]), Bounds(np.zeros(3), 1.0), Counted(BOWL["fun"])
    assert solve(BOWL, fun=fun, x0=x0, bounds=bounds).success
    assert_array_equal(fun.points[0], [0, 0.25, 1])
    assert_array_equal([x0, bounds.lb, bounds.ub], [[-5, 0.25, 9], [0, 0, 0], [1, 1, 1]])


@every_form
def test_every_variable_may_be_fixed(form):
    point = np.array([1.0, -1.0, 0.1])
    result = solve_in(BOWL, point, point, form)
    assert result.success and result.fun == BOWL["fun"](point) and result.active_mask.all()
    assert_array_equal(result.x, point)
    assert_array_equal(result.hess_inv.todense(), np.zeros((3, 3)))


@every_form
@pytest.mark.parametrize("bounds", [Bounds(), [(None, None)] * 5, [(-inf, inf)] * 5], ids=str)
def test_bounds_that_are_all_infinite_change_no_step(bounds, form):
    def steps(**extra):
        fun = Counted(CHAIN["fun"])
        result = solve(CHAIN, form, fun=fun, maxiter=8, **APPROXIMATE.get(form, dict)(), **extra)
        assert_array_equal(result.active_mask, np.zeros(5))
        return fun.points

    assert_array_equal(steps(bounds=bounds), steps())


# Independent answers.


@quick
@given(seeds, st.integers(1, 12), st.sampled_from(EXACT))
def test_nonnegative_least_squares(seed, n, form):
    rng = np.random.default_rng(seed)
    data, y = rng.standard_normal((n + 5, n)), rng.standard_normal(n + 5)
    result = solve_in(linear_fit(data, y), 0, inf, form)
    expected = nnls(data, y)[0]
    assert_optimal(result, linear_fit(data, y), 0, inf)
    assert_allclose(result.x, expected, atol=1e-7)
    assert_array_equal(result.x == 0, expected == 0)


@quick
@given(seeds, st.integers(1, 10), st.sampled_from(["dense", "hessp", "jac"]), st.integers(0, 6))
def test_least_squares_in_a_box_whatever_the_units(seed, n, form, decades):
    rng = np.random.default_rng(seed)
    data, y = rng.standard_normal((3 * n, n)), 3 * rng.standard_normal(3 * n)
    lower, upper = np.sort(rng.standard_normal((2, n)), axis=0)
    lower[rng.random(n) < 0.2], upper[rng.random(n) < 0.2] = -inf, inf
    expected = lsq_linear(data, y, (lower, upper), "bvls", tol=1e-14)
    units = 10 ** rng.uniform(-decades, decades, n)
    result = solve_in(linear_fit(data / units, y), lower * units, upper * units, form)
    assert result.success, result.message
    assert_allclose(result.x / units, expected.x, atol=1e-6)
    assert_array_equal(result.active_mask, expected.active_mask)


@quick
@given(seeds, st.integers(1, 4), st.sampled_from([*EXACT, "jac", "none"]))
def test_the_best_of_every_face(seed, n, form):
    rng = np.random.default_rng(seed)
    matrix, centre = with_spectrum(10 ** rng.uniform(-1, 2, n), seed), rng.standard_normal(n)
    lower, upper = np.sort(rng.standard_normal((2, n)), axis=0)
    upper = np.where(rng.random(n) < 0.2, lower, upper)
    result = solve_in(quadratic(matrix, centre, 2 * rng.standard_normal(n)), lower, upper, form)
    assert result.success, result.message
    assert_allclose(result.x, best_on_any_face(matrix, centre, lower, upper), atol=1e-6)


@quick
@given(seeds, st.integers(1, 8), st.sampled_from([*EXACT, "jac"]))
def test_an_indefinite_quadratic_ends_at_a_local_minimum(seed, n, form):
    rng = np.random.default_rng(seed)
    problem = quadratic(with_spectrum(rng.uniform(-3, 3, n), seed), np.zeros(n))
    lower, upper = -rng.uniform(0.1, 2, n), rng.uniform(0.1, 2, n)
    assert_optimal(solve_in(problem, lower, upper, form), problem, lower, upper)


# Derivatives, options and budgets.


@every_form
def test_every_form_of_derivative(form):
    result = solve_in(CHAIN, *CHAIN_BOX, form)
    assert_optimal(result, CHAIN, *CHAIN_BOX, tolerance=1e-4 if form == "none" else 1e-6)
    assert_array_equal(result.active_mask[[0, 1, 3, 4]], [1, 0, 0, -1])
    assert result.active_mask[2] != 0


def test_a_function_that_returns_its_gradient():
    paired = CHAIN | {"fun": lambda x: (CHAIN["fun"](x), CHAIN["jac"](x)), "jac": True}
    assert_optimal(solve_in(paired, *CHAIN_BOX, "jac"), CHAIN, *CHAIN_BOX, tolerance=1e-6)


@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize(
    "options",
    [
        {"x_scale": None},
        {"x_scale": [0.1, 30, 1, 3, 0.7]},
        {"preconditioner": with_spectrum(np.logspace(-3, -1, 5))},
        {"preconditioner": lambda x: np.diag(1 / (1 + abs(optimize.rosen_hess(x).diagonal())))},
        {"max_trust_radius": 0.02},
        {"initial_trust_radius": 1e6},
        {"inexact": False},
        {"check_curvature": False},
        {"subproblem": "rw", "memory": 120},
        {"subproblem": "steihaug"},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_option(options, form):
    assert_optimal(solve_in(CHAIN, *CHAIN_BOX, form, **options), CHAIN, *CHAIN_BOX, 1e-6)


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_a_model_large_and_uneven_enough_to_learn_a_metric(form):
    data, labels = logistic_data(400, 80)
    units = np.logspace(-1, 1.5, 80)
    problem = logistic((data + 0.5 * data[:, :1]) * units, labels)
    box = -0.2 / units, 0.2 / units
    result = solve_in(problem, *box, form)
    assert_optimal(result, problem, *box, tolerance=1e-5)
    assert set(result.active_mask) == {-1, 0, 1}


@main_forms
@pytest.mark.parametrize(
    ("budget", "status"), [({"maxiter": 1}, 1), ({"maxfev": 2}, 5), ({"time_limit": 1e-9}, 6)]
)
def test_a_budget_ends_inside_the_box(budget, status, form):
    result = solve_in(CHAIN, *CHAIN_BOX, form, **budget)
    assert result.status == status and result.active_mask.shape == (5,)
    assert_array_equal(result.x, np.clip(result.x, *CHAIN_BOX))
    assert result.fun == CHAIN["fun"](result.x) <= CHAIN["fun"](np.clip(CHAIN["x0"], *CHAIN_BOX))


def test_a_callback_sees_whole_feasible_points_and_can_stop_the_run():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.x.copy())
        assert intermediate_result.fun == CHAIN["fun"](seen[-1])
        if len(seen) == 2:
            raise StopIteration

    result = solve_in(CHAIN, *CHAIN_BOX, callback=callback, return_all=True)
    assert result.status == 99
    assert_array_equal(result.x, seen[-1])
    points = [*seen, *result.allvecs]
    assert_array_equal(points, np.clip(points, *CHAIN_BOX))


@pytest.mark.parametrize("gtol", [1e-1, 1e-4, 1e-9])
def test_gtol_bounds_the_projected_gradient(gtol):
    result = solve_in(CHAIN, *CHAIN_BOX, gtol=gtol)
    assert result.success and projected_gradient(CHAIN, result.x, *CHAIN_BOX) <= gtol
    assert_allclose(result.jac, CHAIN["jac"](result.x))
    assert np.linalg.norm(result.jac) > 1


# Nothing is called outside the box.


@main_forms
@pytest.mark.parametrize("width", [1e-3, 1e-8, 1e-13])
def test_a_box_narrower_than_a_difference_step(width, form):
    lower, upper = np.array([1, -inf, 1]), np.array([1 + width, inf, 1 + width])
    result = solve_in(BOWL, lower, upper, form)
    assert result.success
    assert result.fun == pytest.approx(BOWL["fun"](np.array([1, 0.5, 1 + width])), abs=1e-11)
    assert result.hess_inv.todense()[1, 1] == pytest.approx(0.5, rel=1e-3)


@main_forms
def test_a_minimum_just_inside_a_bound(form):
    result = solve_in(BOWL, [-2 - 1e-5, -inf, -inf], [inf, inf, 3 + 1e-5], form)
    assert result.success and not result.active_mask.any()
    assert_allclose(result.hess_inv.todense(), np.diag([1, 1 / 2, 1 / 3]), atol=1e-3)


@main_forms
def test_a_slope_is_followed_to_a_distant_bound(form):
    slope = np.array([1.0, -2.0])
    problem = {
        "fun": lambda x: slope @ x,
        "jac": lambda x: slope,
        "hess": lambda x: np.zeros((2, 2)),
        "x0": np.zeros(2),
    }
    result = solve_in(problem, -1e7, 0.1, form, maxiter=200)
    assert_optimal(result, problem, -1e7, 0.1)
    assert not result.runaway.size
    assert solve_in(problem, -inf, 0.1, form).status == 4


@main_forms
def test_a_bound_stops_a_runaway(form):
    problem = logistic(np.array([[-1.0], [2.0]]), np.array([0.0, 1.0]))
    result = solve_in(problem, -10, 10, form)
    assert result.success and result.x[0] == 10 and not result.runaway.size


@main_forms
def test_noise_is_measured_inside_the_box(form):
    noisy = CHAIN | {"fun": lambda x: np.float32(CHAIN["fun"](x))}
    result = solve_in(noisy, *CHAIN_BOX, form)
    assert result.success
    assert_allclose(result.x, solve_in(CHAIN, *CHAIN_BOX).x, atol=2e-3)


@main_forms
def test_a_function_that_is_infinite_on_its_bounds(form):
    """Binomial probabilities, two of which lie very near an end."""
    wins, losses = np.array([1.0, 30, 9999]), np.array([9999.0, 70, 1])

    @np.errstate(divide="ignore")
    def fun(p):
        return -wins @ np.log(p) - losses @ np.log1p(-p)

    problem = {
        "fun": fun,
        "jac": np.errstate(divide="ignore")(lambda p: losses / (1 - p) - wins / p),
        "hess": np.errstate(divide="ignore")(
            lambda p: np.diag(wins / p**2 + losses / (1 - p) ** 2)
        ),
        "x0": np.full(3, 0.5),
    }
    result = solve_in(problem, 0, 1, form)
    assert result.success and not result.active_mask.any()
    assert_allclose(result.x / (1 - result.x), wins / losses, rtol=1e-4)


@pytest.mark.parametrize("x", [[0.7, 0.3, 0.6, -1, 2], [0.7 - 1e-9, 0.5, 0.6, 0.2, 0.4 + 1e-9]])
def test_derivatives_are_checked_inside_the_box(x):
    def check(**changes):
        given = guarded(CHAIN | changes, *CHAIN_BOX)
        return check_derivatives(
            given["fun"], x, given["jac"], given["hess"], bounds=Bounds(*CHAIN_BOX)
        )

    assert check()
    report = check(jac=lambda x: CHAIN["jac"](x) + np.eye(5)[4])
    assert [(each.function, each.entry) for each in report.mismatches] == [("jac", (4,))]


# Second order.


@pytest.mark.parametrize("form", [*EXACT, "jac"])
@pytest.mark.parametrize(
    ("matrix", "centre", "lower", "upper", "value"),
    [
        ([[1, 0], [0, -1]], [-1, 0], [0, -1], [1, 1], 0.0),
        ([[1, 0], [0, -1]], [0, 0], [0, 0], [1, 1], -0.5),
        ([[1, 0], [0, -1]], [0, 0], [-1, -1], [0, 0], -0.5),
        ([[1, -2], [-2, 1]], [0, 0], [0, 0], [1, 1], -1.0),
        ([[1, 2], [2, 1]], [0, 0], [0, -1], [1, 0], -1.0),
    ],
    ids=["face", "lower-corner", "upper-corner", "diagonal", "mixed-corner"],
)
def test_a_saddle_at_the_start_is_escaped(matrix, centre, lower, upper, value, form):
    problem = quadratic(np.array(matrix, dtype=float), np.array(centre, dtype=float))
    result = solve_in(problem, lower, upper, form)
    assert_optimal(result, problem, lower, upper)
    assert result.fun == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("form", EXACT)
def test_negative_curvature_that_points_out_of_the_box_is_no_failure(form):
    result = solve_in(quadratic(np.array([[1.0, 2], [2, 1]]), np.zeros(2)), 0, 1, form)
    assert result.success
    assert_array_equal(result.x, [0, 0])


@pytest.mark.parametrize("form", EXACT)
def test_curvature_is_verified_on_the_free_variables(form):
    problem = quadratic(np.diag([-1.0, 2.0]), np.array([-1.0, 0.5]))
    result = solve_in(problem, 0, 1, form)
    assert result.success and result.curvature_verified
    assert_allclose(result.x, [1, 0.5])


@main_forms
def test_a_faint_multiplier_of_the_wrong_sign_frees_its_variable(form):
    problem = quadratic(np.diag([1e6, 1e-12]), np.array([1.0, 1e3]))
    result = solve_in(problem, 0, inf, form)
    assert result.success
    assert_allclose(result.x, [1, 1e3], rtol=1e-4)


@every_form
def test_hess_inv_inverts_the_free_block(form):
    result = solve_in(CHAIN, *CHAIN_BOX, form)
    block, expected = np.ix_([1, 3], [1, 3]), np.zeros((5, 5))
    expected[block] = np.linalg.inv(CHAIN["hess"](result.x)[block])
    found = result.hess_inv.todense()
    assert_allclose(found, expected, atol=1e-3 * expected.max())
    assert not found[[0, 2, 4]].any() and not found[:, [0, 2, 4]].any()
    assert_allclose(result.hess_inv @ np.ones(5), found.sum(axis=1))


def test_fixing_a_redundant_parameter_gives_the_others_a_covariance():
    problem = linear_fit(np.array([[1.0, 1], [2, 2]]), np.ones(2))
    result = solve_in(problem, [0.1, -inf], [0.1, inf])
    assert_allclose(result.hess_inv.todense(), [[0, 0], [0, 0.2]])


# Size.


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_thousands_of_bounds_change_in_one_iteration(name):
    n = 10_000
    matrix, centre = laplacian(n, 0.5), np.sin(np.arange(n) / 40)
    problem = quadratic(matrix, centre, x0=-centre)
    changes = {"hess": None, "hessp": lambda x, v: matrix @ v} if name == "hessp" else {}
    result = solve_in(problem | changes, 0, inf)
    assert result.success and result.nit <= 25
    assert projected_gradient(problem, result.x, 0, inf) < 1e-8
    free = result.active_mask == 0
    assert 0.4 * n < free.sum() < 0.6 * n
    solved = result.hess_inv @ np.ones(n)
    assert not solved[~free].any()
    assert_allclose((matrix @ solved)[free], 1, rtol=1e-6)
