"""The metric that is learned from products, and long solves that outgrow their memory."""

import tracemalloc

import numpy as np
import pytest
from functions import laplacian, quadratic, saddle, solve, with_spectrum
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve

from cutest_runs import load_problem
from trustrw import solve_trs, trustrw
from trustrw._metric.dense import DenseLearned
from trustrw._metric.learned import Learned
from trustrw._metric.metric import Metric
from trustrw.subproblem.workspace import Workspace


def taught(n, batches, capacity):
    """A metric after three random pairs at a time, with the last pair and its own matrix."""
    rng, matrix = np.random.default_rng(n), with_spectrum(np.logspace(0, 3, n))
    metric = Learned.starting_from(Metric(), n)
    for steps in rng.standard_normal((batches, 3, n)):
        metric = metric.updated([(step, matrix @ step) for step in steps], capacity)
    return metric, steps[-1], matrix @ steps[-1], np.array([*map(metric.precondition, np.eye(n))])


@pytest.mark.parametrize("capacity", [4, 7, 100])
def test_it_is_positive_definite_and_meets_the_last_secant(capacity):
    metric, step, change, inverse = taught(12, 5, capacity)
    assert len(metric.steps) == min(capacity, 15)
    assert_allclose(inverse, inverse.T, atol=1e-12)
    assert np.linalg.eigvalsh(inverse)[0] > 0
    assert_allclose(inverse @ change, step, atol=1e-9)
    v = np.arange(12.0)
    assert metric.length(v) == pytest.approx(np.sqrt(v @ np.linalg.solve(inverse, v)))


def test_a_pair_without_positive_curvature_teaches_nothing():
    metric, step, change, _ = taught(6, 1, 10)
    for useless in (-change, 0 * change, np.nan * change):
        assert metric.updated([(step, useless)], 10) is metric


@pytest.mark.parametrize("earlier", [0, 2])
@pytest.mark.parametrize(("decades", "capacity"), [(2, 100), (2, 9), (7, 100)])
def test_the_product_form_is_the_compact_one(decades, capacity, earlier):
    """It outgrows its rows, or its capacity, or the condition that a Cholesky factor may have."""
    rng, matrix = np.random.default_rng(0), with_spectrum(np.logspace(0, decades, 4))
    compact = Learned.starting_from(Metric(), 4).updated(
        [(step, matrix @ step) for step in rng.standard_normal((earlier, 4))], capacity
    )
    dense, v = DenseLearned.of(compact), np.arange(4.0)
    for _ in range(20):
        step = compact.precondition(rng.standard_normal(4))
        compact, dense = (
            each.updated([(step, matrix @ step)], capacity, 1.5) for each in (compact, dense)
        )
        assert_allclose(dense.precondition(v), compact.precondition(v), rtol=1e-6)
    assert isinstance(dense, DenseLearned) == (capacity > 20)
    assert_allclose(dense.steps, compact.steps)
    assert_allclose(dense.changes, compact.changes)
    assert dense.length(v) == pytest.approx(compact.length(v), rel=1e-5)
    assert_allclose(dense.hessian_matrix(), compact.hessian_matrix(), rtol=1e-5)
    both = [(step, matrix @ step) for step in np.eye(4)[:2]]
    after = (each.updated(both, capacity).precondition(v) for each in (dense, compact))
    assert_allclose(*after, rtol=1e-5)


@pytest.mark.parametrize("is_dense", [False, True])
def test_the_curvature_check_starts_from_a_vector_that_is_isotropic_in_the_metric(is_dense):
    metric, _, _, inverse = taught(5, 2, 10)
    metric = DenseLearned.of(metric) if is_dense else metric
    workspace, rng, draws = Workspace(5), np.random.default_rng(0), []
    for _ in range(4000):
        workspace.gaussian = rng.standard_normal(5)
        workspace.other_gaussian = rng.standard_normal
        draws.append(metric._draw(workspace))
    white = np.array(draws) @ np.linalg.cholesky(inverse)
    assert_allclose(white.T @ white / len(white), np.eye(5), atol=0.08)


def work(name, method=trustrw, products=True, **options):
    problem = load_problem(name)
    options["gtol"] = 1e-7 * np.linalg.norm(problem.jac(problem.x0))
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(1) or function(*arguments)

    hessp = counted(problem.hessp) if products else None
    result = minimize(
        problem.fun, problem.x0, jac=counted(problem.jac), hessp=hessp, method=method,
        options=options,
    )  # fmt: skip
    assert result.success
    return len(calls)


@pytest.mark.parametrize("name", ["LOGISTIC", "POISSON", "TRADE"])
def test_learning_halves_the_work_on_raw_columns(name):
    assert work(name) < 0.5 * min(work(name, x_scale=None), work(name, "trust-ncg"))


@pytest.mark.parametrize("name", ["LOGISTIC", "GRAVIMETRY", "MIXTURE"])
def test_a_gradient_alone_costs_little_more_than_products(name):
    assert work(name, products=False) < 1.25 * work(name)


@pytest.mark.parametrize("curvature", [-1.0, -1e-3])
def test_a_learned_metric_hides_no_saddle(curvature):
    result = solve(saddle(400, curvature, start=1.0))
    assert result.curvature_verified
    assert result.fun == pytest.approx(-(curvature**2) / 4, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_products_that_contradict_themselves_raise_nothing(seed):
    rng, values = np.random.default_rng(seed), np.linspace(0, 1, 300) ** 4

    def hessp(x, v):
        return values * v + 1e-4 * np.linalg.norm(v) * rng.standard_normal(300)

    problem = quadratic(np.diag(values), np.zeros(300))
    result = solve(problem, hess=None, hessp=hessp, gtol=1e-6)
    assert result.fun == 0 and result.status in (0, 2)


def test_it_stays_within_the_budget():
    problem, memory = load_problem("TRADE"), 2**20
    peaks = []
    for x_scale in (None, "auto"):
        tracemalloc.start()
        minimize(
            problem.fun, problem.x0, jac=problem.jac, hessp=problem.hessp, method=trustrw,
            options={"memory": memory, "x_scale": x_scale, "maxiter": 15},
        )  # fmt: skip
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + memory


def test_an_interior_step_recomputes_no_dropped_vector():
    matrix, grad = laplacian(3000, 0.01), np.cos(np.arange(3000.0) ** 2)
    roomy, tight = (
        solve_trs(matrix.dot, grad, 1e6, method="rw", memory=8 * 3000 * vectors)
        for vectors in (1000, 10)
    )
    assert tight.success and tight.products < 1.1 * roomy.products
    assert_allclose(tight.x, spsolve(matrix, -grad), atol=1e-5)


def test_short_solves_do_not_restart_for_ever():
    side = 40
    order = np.random.default_rng(0).permutation(side * side)
    matrix = laplacian(side * side, 1e-5)[order][:, order]
    result = solve(quadratic(matrix, np.ones(side * side)), "hessp", gtol=1e-9)
    assert result.success and result.nit < 60
