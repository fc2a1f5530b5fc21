"""The thesis's literal RW and the surveyed methods, held to the default methods' standard."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from spectra import KINDS, assert_global_minimiser, build, cauchy_value, model, optimal_value

from trustrw import Subproblem, solve_trs, trustrw
from trustrw.subproblem.hessian import as_hessian
from trustrw.subproblem.methods import reference_solver
from trustrw.subproblem.reference import arpack, grt, more_sorensen, ssm
from trustrw.subproblem.step import Accuracy
from trustrw.subproblem.workspace import Workspace

DIRECT = ["more-sorensen", "grt"]
GLOBAL = [*DIRECT, "rw-classic", "ssm"]
KRYLOV = ["gltr", "steihaug"]
METHODS = GLOBAL + KRYLOV
MATRIX_FREE = [method for method in METHODS if method not in DIRECT]
SWITCHES = ["scaling", "shift_and_deflation", "polynomial_interpolation", "approximate_eigenvalues"]

seeded = settings(derandomize=True, deadline=None, max_examples=60)
problems = st.builds(build, st.sampled_from(KINDS), st.integers(1, 45), st.integers(0, 10**6))


def assert_useful(step, hess, grad, radius):
    """Feasible, truthful about its value, and as good as the Cauchy point."""
    rounding = 1e-12 * (np.linalg.norm(grad) + np.linalg.norm(hess) * radius) * radius
    assert np.linalg.norm(step.x) <= radius * (1 + 1e-12)
    assert abs(step.fun - model(hess, grad, step.x)) <= rounding
    assert step.fun <= cauchy_value(hess, grad, radius) + rounding


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", GLOBAL)
def test_global_methods_solve_every_kind(method, kind):
    for n in (1, 2, 7, 35):
        problem = build(kind, n, seed=n)
        assert_global_minimiser(solve_trs(*problem, method), *problem)


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(problem=problems)
def test_success_is_true_and_failure_is_useful(method, problem):
    result = solve_trs(*problem, method)
    assert_useful(result, *problem)
    if result.success:
        assert_global_minimiser(result, *problem)


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(problem=problems, forcing=st.sampled_from([0.5, 1e-3]))
def test_inexact_steps_on_a_scaled_hessian(method, problem, forcing):
    hess, grad, radius = problem
    scale = np.geomspace(0.1, 10, len(grad))
    hessian = as_hessian(hess / np.outer(scale, scale), Workspace(len(grad)), "hess")
    hessian.scale = scale
    accuracy = Accuracy(forcing * np.linalg.norm(grad), certify=False, slack=0.1)
    step = reference_solver(method, hessian, grad).solve(radius, accuracy)
    assert_useful(step, *problem)
    if step.certified:
        assert (
            np.linalg.eigvalsh(hess)[0] + step.multiplier
            >= -0.2 * abs(step.fun) / radius**2 - 1e-12
        )


@pytest.mark.parametrize("method", GLOBAL)
@pytest.mark.parametrize("kind", ["interior", "easy", "hard2", "multiple"])
def test_the_case_is_named(method, kind):
    result = solve_trs(*build(kind, 30, seed=1), method)
    assert result.case == ("hard2" if kind == "multiple" else kind)
    assert (result.minimum_norm is not None) == (result.case == "hard2")


def test_classic_recognises_hard_case_1():
    assert solve_trs(*build("hard1", 30, seed=1), "rw-classic").case == "hard1"


@pytest.mark.parametrize("method", GLOBAL)
@pytest.mark.parametrize(("size", "length"), [(1e-40, 1.0), (1e40, 1e-20), (1.0, 1e20)])
@pytest.mark.parametrize("kind", ["easy", "hard2"])
def test_units_do_not_matter(method, size, length, kind):
    hess, grad, radius = build(kind, 25, seed=2)
    result = solve_trs(hess * size, grad * size * length, radius * length, method)
    assert result.success
    assert result.fun / size / length**2 == pytest.approx(optimal_value(hess, grad, radius), 1e-7)


@pytest.mark.parametrize("switch", SWITCHES)
def test_each_switch_changes_the_cost_and_not_the_answer(switch):
    costs = []
    for kind in ("easy", "convex", "hard1", "hard2", "near-hard", "multiple"):
        problem = build(kind, 60, seed=3)
        off = solve_trs(*problem, "rw-classic", **{switch: False})
        assert_global_minimiser(off, *problem)
        costs.append(off.products - solve_trs(*problem, "rw-classic").products)
    assert any(costs)


def test_bad_switches_are_named():
    problem = build("easy", 3, seed=0)
    with pytest.raises(TypeError, match=r"no option 'scale'.*'scaling'"):
        solve_trs(*problem, "rw-classic", scale=False)
    with pytest.raises(TypeError, match="'gltr' takes no option 'scaling'"):
        solve_trs(*problem, "gltr", scaling=False)
    with pytest.raises(ValueError, match="scaling must be True or False"):
        solve_trs(*problem, "rw-classic", scaling="no")


@pytest.mark.parametrize("method", KRYLOV)
@pytest.mark.parametrize("kind", ["hard2", "zero-gradient"])
def test_krylov_methods_do_not_claim_the_hard_case(method, kind):
    result = solve_trs(*build(kind, 30, seed=0), method)
    assert not result.success
    assert result.dual_bound == -np.inf


@pytest.mark.parametrize(
    ("method", "kind"), [("gltr", "easy"), ("gltr", "hard1"), *((m, "interior") for m in KRYLOV)]
)
def test_krylov_methods_solve_what_they_can_see(method, kind):
    problem = build(kind, 30, seed=0)
    assert_global_minimiser(solve_trs(*problem, method), *problem)


def test_steihaug_admits_a_boundary_point_that_is_not_optimal():
    result = solve_trs(*build("easy", 30, seed=0), "steihaug")
    assert not result.success
    assert "misses the tolerance" in result.message


@pytest.mark.parametrize(
    ("method", "module", "limit"),
    [
        ("rw-classic", arpack, "MAX_CYCLES"),
        ("ssm", ssm, "MAX_ITERATIONS"),
        *((method, more_sorensen, "MAX_FACTORISATIONS") for method in DIRECT),
    ],
)
def test_a_method_that_runs_out_says_so(monkeypatch, method, module, limit):
    monkeypatch.setattr(module, limit, 1)
    problem = build("hard2", 150, seed=0)
    result = solve_trs(*problem, method)
    assert not result.success
    assert_useful(result, *problem)


@pytest.mark.parametrize("method", DIRECT)
def test_direct_methods_need_a_matrix(method):
    with pytest.raises(ValueError, match=f"'{method}' needs the Hessian as a dense or sparse"):
        solve_trs(lambda v: v, [1.0, 2.0], 1.0, method)


@pytest.mark.parametrize("method", GLOBAL)
def test_sparse_hard_case(method):
    hess = sparse.diags_array([1.0, -1.0, 1.0], offsets=[-1, 0, 1], shape=(80, 80), format="csr")
    grad = np.ones(80)  # symmetric, while the lowest eigenvector is antisymmetric
    result = solve_trs(hess, grad, 50.0, method)
    assert_global_minimiser(result, hess.toarray(), grad, 50.0)
    assert result.case == "hard2"


@pytest.mark.parametrize("method", MATRIX_FREE)
def test_products_are_counted_and_checked(method):
    hess, grad, radius = build("easy", 30, seed=0)
    calls = []
    result = solve_trs(lambda v: calls.append(1) or hess @ v, grad, radius, method)
    assert (result.products, result.factorisations) == (len(calls), 0)
    with pytest.raises(ValueError, match="hess gave NaN or infinity"):
        solve_trs(lambda v: v * np.nan, grad, radius, method)


@pytest.mark.parametrize("method", METHODS)
def test_repeated_solves_are_identical(method):
    degenerate = np.diag(np.repeat([-1.0, 2.0], 15)), np.repeat([0.0, 1.0], 15), 5.0
    for problem in (build("multiple", 30, seed=0), degenerate):
        first, second = (solve_trs(*problem, method) for _ in range(2))
        assert np.array_equal(first.x, second.x)
        assert first.products == second.products


@pytest.mark.parametrize("method", GLOBAL)
@pytest.mark.parametrize("kind", ["easy", "convex", "hard2"])
def test_any_order_of_radii(method, kind):
    hess, grad, radius = build(kind, 40, seed=4)
    subproblem = Subproblem(hess, grad, method)
    for factor in (1, 0.25, 0.01, 30, 1):
        assert_global_minimiser(subproblem.solve(factor * radius), hess, grad, factor * radius)


@pytest.mark.parametrize("scaling", [True, False])
def test_classic_warm_start_saves_products(scaling):
    hess, grad, radius = build("easy", 100, seed=0)
    subproblem = Subproblem(hess, grad, "rw-classic", scaling=scaling)
    cold = subproblem.solve(radius).products
    assert subproblem.solve(radius).products < cold / 4
    smaller = solve_trs(hess, grad, radius / 2, "rw-classic", scaling=scaling)
    assert subproblem.solve(radius / 2).products < smaller.products


def test_secular_derivatives_match_differences():
    values, grad = np.array([1.0, 2.0, 5.0]), np.array([1.0, -2.0, 3.0])
    shifts = np.linspace(-0.02, 0.02, 7)
    fit = np.polynomial.polynomial.polyfit(
        shifts, [sum((grad / (values + d)) ** 2) for d in shifts], 6
    )
    derivatives = grt.secular_derivatives(lambda v: v / values, -grad / values)
    assert derivatives == pytest.approx(fit[1:4] * [1, 2, 6], rel=1e-5)


def test_grt_needs_fewer_factorisations_than_more_sorensen():
    newton, taylor = (
        sum(solve_trs(*build("convex", 30, seed), method).factorisations for seed in range(10))
        for method in DIRECT
    )
    assert taylor < newton


@pytest.mark.parametrize("inexact", [True, False])
@pytest.mark.parametrize(
    ("method", "form"), [*((m, "hess") for m in METHODS), *((m, "hessp") for m in MATRIX_FREE)]
)
def test_minimize_rosenbrock(method, form, inexact):
    second = {form: rosen_hess if form == "hess" else rosen_hess_prod}
    options = {"subproblem": method, "inexact": inexact}
    x0 = np.linspace(0, 2, 24)
    result = minimize(rosen, x0, jac=rosen_der, method=trustrw, options=options, **second)
    assert result.success, result.message
    assert result.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("x0", [[0.0, 0.0], [1.0, 0.0]])
def test_minimize_leaves_a_saddle(method, x0):
    result = minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        x0,
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
        method=trustrw,
        options={"subproblem": method},
    )
    assert result.success, result.message
    assert abs(result.x) == pytest.approx([0, 1], abs=1e-6)


def test_the_default_path_imports_no_reference_method():
    script = (
        "import sys, trustrw\n"
        "trustrw.solve_trs([[1.0]], [1.0], 0.5).sensitivity\n"
        "print([name for name in sys.modules if 'subproblem.reference' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
