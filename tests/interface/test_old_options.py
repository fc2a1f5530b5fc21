"""Scripts written for SciPy's own methods, in which only `method=` has changed."""

import inspect
import warnings

import numpy as np
import pytest
from functions import Counted, logistic, logistic_data, rosenbrock, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import OptimizeWarning, least_squares, minimize, rosen

from trustrw import trustrw

pytestmark = pytest.mark.filterwarnings("error")

METHODS = [
    optimize._optimize._minimize_bfgs,
    optimize._optimize._minimize_newtoncg,
    optimize._lbfgsb_py._minimize_lbfgsb,
    optimize._trustregion._minimize_trust_region,
    optimize._trustregion_constr._minimize_trustregion_constr,
]
ARGUMENTS = "fun x0 args jac grad hess hessp bounds constraints callback subproblem unknown_options"
SCIPYS = {n for m in METHODS for n in inspect.signature(m).parameters} - set(ARGUMENTS.split())

TIMES = np.linspace(0, 5, 40)
READINGS = 2 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.02, 40)


def residuals(p):
    return p[0] * np.exp(-p[1] * TIMES) - READINGS


def jacobian(p):
    return np.exp(-p[1] * TIMES)[:, None] * np.column_stack([np.ones(40), -p[0] * TIMES])


def without_hessian(problem, jac=True):
    return problem | {"hess": None} | ({} if jac else {"jac": None})


def assert_same(result, expected):
    assert_array_equal(result.x, expected.x)
    assert (result.status, result.nit, result.nfev) == (
        expected.status,
        expected.nit,
        expected.nfev,
    )


@pytest.mark.parametrize("name", sorted(SCIPYS))
def test_each_of_scipys_options_has_a_meaning_or_its_own_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = {name: 0.1 if name == "eta" else 1}
        result = minimize(**rosenbrock(), method=trustrw, options=options)
    if caught:
        [warning] = caught
        assert warning.category is OptimizeWarning and warning.filename == __file__
        assert str(warning.message).startswith(f"The option {name} is ignored: ")
        assert_same(result, solve(rosenbrock()))


def test_ignored_and_unknown_options_are_told_apart():
    with pytest.warns(OptimizeWarning) as caught:
        solve(rosenbrock(), ftol=1e-9, colour="red", hess_inv0=np.eye(3))
    hess_inv0, ftol, unknown = (str(warning.message) for warning in caught)
    assert "gtol" in ftol and "shape (2, 2)" in hess_inv0
    assert unknown == "Unknown solver options: colour"


def test_none_is_silent():
    assert_same(solve(rosenbrock(), **dict.fromkeys(SCIPYS)), solve(rosenbrock()))


@pytest.mark.parametrize("norm", [2, np.inf])
def test_gtol_holds_in_the_norms_that_the_2_norm_bounds(norm):
    result = solve(rosenbrock(10), gtol=1e-3, norm=norm)
    assert result.success and np.linalg.norm(result.jac, norm) <= 1e-3


@pytest.mark.parametrize(
    ("old", "ours", "value"),
    [("maxfun", "maxfev", 10), ("initial_tr_radius", "initial_trust_radius", 0.01)],
)
def test_another_name_counts_unless_ours_is_given(old, ours, value):
    expected = solve(rosenbrock(), **{ours: value})
    assert expected.nit != solve(rosenbrock()).nit
    assert_same(solve(rosenbrock(), **{old: value}), expected)
    assert_same(solve(rosenbrock(), **{ours: value, old: 1000}), expected)


def test_limits_need_not_be_whole():
    assert solve(rosenbrock(), maxiter=2.5).nit == 3
    assert solve(rosenbrock(), maxfun=10.5).nfev == 10
    assert solve(rosenbrock(), maxiter=np.inf, maxfun=1e4).success


@pytest.mark.parametrize("name", ["disp", "iprint", "verbose"])
@pytest.mark.parametrize("level", [-1, 0, 1, 99])
def test_only_a_positive_level_prints(name, level, capsys):
    solve(rosenbrock(), **{name: level})
    assert bool(capsys.readouterr().out) == (level > 0)


def test_np_diag_gives_the_variances():
    result = solve(without_hessian(rosenbrock()))
    assert_allclose(np.diag(result.hess_inv), [0.5, 2.005], rtol=1e-4)


@pytest.mark.parametrize("eps", [1e-8, np.sqrt(np.finfo(float).eps), 0])
def test_scipys_default_eps_changes_nothing_even_in_small_units(eps):
    problem = {"fun": lambda x: rosen(1e9 * x), "x0": [-1.2e-9, 1e-9]}
    result = solve(problem, eps=eps)
    assert_same(result, solve(problem))
    assert_allclose(result.x, 1e-9, rtol=1e-5)


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("step", [{"eps": 1e-10}, {"eps": 1e-6}, {"finite_diff_rel_step": 1e-8}])
def test_a_short_least_step_does_no_harm(jac, step):
    result = solve(without_hessian(rosenbrock(5), jac), **step)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-6)


def four_decimals(x):
    return x.round(4)


def six_digits(x):
    return np.array([float(f"{entry:.5e}") for entry in x])


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("n", [6, 30])
@pytest.mark.parametrize(
    ("rounded", "step"),
    [(four_decimals, {"eps": 1e-4}), (six_digits, {"finite_diff_rel_step": 1e-3})],
)
def test_a_model_that_rounds_its_inputs(jac, n, rounded, step):
    smooth = logistic(*logistic_data(300, n))
    problem = {"fun": lambda x: smooth["fun"](rounded(x)), "x0": np.full(n, 0.1)}
    if jac:
        problem["jac"] = lambda x: smooth["jac"](rounded(x))
    result, best = solve(problem, maxfev=5000, **step), solve(smooth)
    assert_allclose(result.x, best.x, atol=3e-4)
    assert_allclose(np.diag(result.hess_inv), np.diag(best.hess_inv), rtol=0.02)
    assert result.success


def test_each_variable_has_its_own_least_step_within_the_bounds():
    fun, x0 = Counted(lambda p: np.sum(residuals(p) ** 2)), np.array([1.0, 0.6])
    solve({"fun": fun, "x0": x0}, bounds=[(0, 3), (0, 0.6)], eps=[1e-2, 1e-3])
    moves = np.array(fun.points) - x0
    assert_allclose(moves[np.count_nonzero(moves, axis=1) == 1][:2], np.diag([1e-2, -1e-3]))
    assert moves[:, 1].max() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": [1, 2, 3]}, r"eps must have shape \(2,\)"),
        ({"finite_diff_rel_step": np.nan}, "finite_diff_rel_step must be finite"),
        ({"maxfun": 0}, "maxfun must be a number of at least 1"),
    ],
)
def test_bad_values_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve(rosenbrock(), **options)


@pytest.mark.parametrize("x0", [[1.0, 1.0], [5.0, 0.1], [0.5, 3.0]])
def test_gauss_newtons_matrix_gives_the_covariance_of_curve_fit(x0):
    result = minimize(
        lambda p: 0.5 * residuals(p) @ residuals(p),
        x0,
        jac=lambda p: jacobian(p).T @ residuals(p),
        hess=lambda p: jacobian(p).T @ jacobian(p),
        method=trustrw,
    )
    tight = {"xtol": 1e-14, "ftol": 1e-14}
    assert result.success
    assert_allclose(result.x, least_squares(residuals, x0, jacobian, **tight).x, rtol=1e-7)
    _, covariance = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), TIMES, READINGS)
    assert_allclose(2 * result.fun / (40 - 2) * result.hess_inv.todense(), covariance, rtol=1e-4)
