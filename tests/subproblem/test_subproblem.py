"""`solve_trs` and `Subproblem`, judged by the optimality conditions and a dense oracle."""

import subprocess
import sys

import numpy as np
import pytest
from functions import laplacian, shuffled
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, cg
from spectra import (
    KINDS,
    assert_global_minimiser,
    build,
    cauchy_value,
    lowest_eigenvalue,
    model,
    random_symmetric,
)

from trustrw import Subproblem, solve_trs

METHODS = ["auto", "rw", "rotation"]
seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
sizes = st.sampled_from([1, 2, 3, 8, 30, 100])
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(sizes, seeds, st.floats(-12, 12), st.none() | st.floats(-8, 8))
def test_finds_the_global_minimiser(method, kind, n, seed, log_scale, log_radius):
    hess, grad, radius = build(kind, n, seed)
    hess, grad = hess * 10**log_scale, grad * 10**log_scale
    radius = radius if log_radius is None else 10**log_radius
    subproblem = Subproblem(hess, grad, method)
    for factor in (1, 0.3, 3):
        assert_global_minimiser(subproblem.solve(factor * radius), hess, grad, factor * radius)


@pytest.mark.parametrize("method", ["rw", "rotation"])
@settings(seeded, max_examples=80)
@given(st.sampled_from(KINDS), sizes, seeds)
def test_equality_constrained_problem(method, kind, n, seed):
    hess, grad, radius = build(kind, n, seed)
    result = solve_trs(hess, grad, radius, method, equality=True)
    assert_global_minimiser(result, hess, grad, radius, equality=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [12, 150])
@pytest.mark.parametrize("kind", ["interior", "easy", "hard2", "multiple"])
def test_names_the_case(method, n, kind):
    for seed in range(5):
        result = solve_trs(*build(kind, n, seed), method)
        assert result.case == kind.replace("multiple", "hard2")
        assert (result.minimum_norm is not None) == (result.case == "hard2")


def test_rotation_knows_hard_case_1():
    assert solve_trs(*build("hard1", 10, 0), "rotation").case == "hard1"


SPARSE = [
    getattr(sparse, f"{layout}_{kind}")
    for layout in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
    for kind in ("matrix", "array")
]


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, aslinearoperator, lambda h: h.dot, np.asfortranarray, *SPARSE]
)
def test_takes_any_form_of_hessian(convert):
    hess, grad, radius = build("hard2", 20, 1)
    assert_global_minimiser(solve_trs(convert(hess), grad, radius), hess, grad, radius)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("n", [5, 250])
def test_symmetrises_and_leaves_the_input_alone(convert, n):
    hess, grad, radius = build("easy", n, 2)
    lopsided = convert(np.triu(2 * hess) - np.diag(np.diag(hess)))
    before, grad_before = lopsided.copy(), grad.copy()
    assert_global_minimiser(solve_trs(lopsided, grad, radius), hess, grad, radius)
    assert abs(lopsided - before).max() == 0
    assert np.array_equal(grad, grad_before)


@pytest.mark.parametrize("kind", ["easy", "interior", "hard2"])
def test_a_smaller_radius_costs_no_product(kind):
    hess, grad, radius = build(kind, 300, 3)
    calls = []
    subproblem = Subproblem(lambda v: calls.append(1) or hess @ v, grad)
    assert subproblem.solve(radius).products == len(calls) < 300
    before = len(calls)
    second = subproblem.solve(radius / 4)
    assert_global_minimiser(second, hess, grad, radius / 4)
    assert second.products == len(calls) - before == 0


@pytest.mark.parametrize("kind", ["convex", "hard2", "near-hard"])
def test_recomputes_what_the_memory_budget_drops(kind):
    hess, grad, radius = build(kind, 200, 4)
    free, tight = (solve_trs(hess.dot, grad, radius, memory=m) for m in (np.inf, 5 * 8 * 200))
    assert_global_minimiser(tight, hess, grad, radius)
    assert tight.products > free.products


@pytest.mark.parametrize("shape", ["band", "shuffled", "arrow", "dense"])
@pytest.mark.parametrize("shift", [1e-6, -0.5])
def test_factorises_when_products_are_slow(shape, shift):
    n, rng = 400, np.random.default_rng(5)
    hess = laplacian(n, shift)
    if shape == "shuffled":
        order = rng.permutation(n)
        hess = hess[order][:, order]
    elif shape == "arrow":
        spike = sparse.csr_array(([1e-7] * n, ([0] * n, range(n))), shape=(n, n))
        hess = hess + spike + spike.T
    dense, grad = hess.toarray(), rng.standard_normal(n)
    result = solve_trs(dense if shape == "dense" else hess, grad, 1e4)
    assert_global_minimiser(result, dense, grad, 1e4)
    assert result.factorisations > 0
    assert result.products < solve_trs(hess, grad, 1e4, "rw").products / 2


def test_a_matrix_with_unsorted_rows_serves_a_second_radius():
    hess, grad = shuffled(laplacian(400, -1e-3)), np.random.default_rng(0).standard_normal(400)
    subproblem = Subproblem(hess, grad)
    assert not hess.has_sorted_indices and subproblem.solve(1e5).factorisations
    for radius in (1e3, 1e6):
        assert_global_minimiser(subproblem.solve(radius), hess.toarray(), grad, radius)


def test_does_not_factorise_when_products_are_quick():
    assert solve_trs(*build("easy", 500, 6)[:2], 0.1).factorisations == 0


@pytest.mark.parametrize("method", METHODS)
def test_says_so_when_the_tolerance_is_missed(method):
    hess, grad, radius = build("easy", 30, 7)
    result = solve_trs(hess, grad, radius, method, tol=1e-30)
    assert not result.success
    assert "misses the tolerance" in result.message
    assert np.linalg.norm(result.x) <= radius * (1 + 1e-12)
    assert model(hess, grad, result.x) <= cauchy_value(hess, grad, radius)


def test_an_asymmetric_operator_is_no_success():
    hess, grad, radius = build("easy", 30, 8)
    result = solve_trs((hess + 0.01 * np.tri(30)).dot, grad, radius)
    assert not result.success
    assert np.linalg.norm(result.x) <= radius * (1 + 1e-12)


def checked_products(hess, grad, radius, lowest):
    result = solve_trs(hess, grad, radius, "rw")
    residual = hess @ result.x + result.multiplier * result.x + grad
    assert result.success
    assert np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(grad)
    assert np.linalg.norm(result.x) == pytest.approx(radius, rel=1e-8)
    assert result.multiplier + lowest >= -1e-7
    return result.products


@pytest.fixture(scope="module")
def large():
    hess = random_symmetric(10_000, np.random.default_rng(9))
    return hess, lowest_eigenvalue(hess)


def test_products_on_the_easy_family(large):
    rng = np.random.default_rng(10)
    small = [random_symmetric(100, rng) for _ in range(10)]
    small = [(hess, np.linalg.eigvalsh(hess.toarray())[0]) for hess in small]
    for family in (small, [large] * 5):
        counts = [
            checked_products(hess, rng.standard_normal(hess.shape[0]), abs(rng.normal()), lowest)
            for hess, lowest in family
        ]
        assert np.mean(counts) <= 30


def test_products_in_hard_case_2(large):
    hess, lowest = large
    x = np.random.default_rng(11).standard_normal(10_000)
    assert checked_products(hess, lowest * x - hess @ x, 1.1 * np.linalg.norm(x), lowest) <= 700


@pytest.mark.parametrize("multiplicity", [1, 20, 1000])
def test_products_at_any_multiplicity(large, multiplicity):
    block, lowest = large[0], large[1] - 1
    grad = np.random.default_rng(12).standard_normal(10_000)
    radius = 1.1 * np.linalg.norm(cg(block - lowest * sparse.eye_array(10_000), grad)[0])
    hess = sparse.block_diag([block, lowest * sparse.eye_array(multiplicity)], format="csr")
    assert checked_products(hess, np.append(grad, np.zeros(multiplicity)), radius, lowest) <= 200


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hess": np.eye(3)}, r"hess must have shape \(2, 2\), got shape \(3, 3\)"),
        ({"hess": 1j * np.eye(2)}, "hess must hold real numbers, got complex"),
        ({"hess": np.full((2, 2), np.nan)}, "hess gave NaN"),
        ({"hess": lambda v: np.nan * v}, "hess gave NaN"),
        ({"hess": lambda v: v[:1]}, r"product from hess must have shape \(2,\)"),
        ({"hess": lambda v: v, "method": "rotation"}, "needs the Hessian as a dense or sparse"),
        ({"grad": [1, np.inf]}, r"grad must be finite, got grad\[1\] = inf"),
        ({"grad": []}, "grad must be a non-empty vector"),
        ({"radius": 0}, "radius must be a positive finite number, got 0"),
        ({"radius": np.nan}, "radius must be a positive"),
        ({"tol": -1}, "tol must be a positive"),
        ({"method": "dogleg"}, "method must be one of 'auto', .* got 'dogleg'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_trs(**{"hess": np.eye(2), "grad": [1, 2], "radius": 1} | changes)


def test_the_default_path_imports_no_reference_method():
    code = (
        "import sys, trustrw; trustrw.solve_trs([[1.0]], [1.0], 0.5);"
        "sys.exit(any('subproblem.reference' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
