"""Scaling, preconditioners, banded operators and the memory budget."""

import tracemalloc

import numpy as np
import pytest
from functions import Counted, laplacian, mesh, quadratic, rosenbrock, saddle, solve, with_spectrum
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

SIZES = np.logspace(-2, 2, 300)
UNEVEN = with_spectrum(np.linspace(1, 3, 300)) / np.outer(SIZES, SIZES)


def products(**options):
    result = solve(quadratic(UNEVEN, SIZES), "hessp", **options)
    assert result.success
    np.testing.assert_allclose(result.x, SIZES, rtol=1e-6)
    return result.nhessp


def test_scaling_saves_products_and_known_sizes_save_more():
    off = products(x_scale=None, subproblem="rw")
    assert products(x_scale=SIZES) < products() < off / 5


@pytest.mark.parametrize(
    "wrap", [np.array, sparse.csr_array, aslinearoperator, lambda m: lambda x: aslinearoperator(m)]
)
def test_a_preconditioner_saves_products(wrap):
    assert products(preconditioner=wrap(np.diag(SIZES**2))) < 80


@pytest.mark.parametrize("options", [{"x_scale": [1, 100]}, {"preconditioner": np.diag([1, 1e4])}])
def test_the_radius_is_in_the_scaled_norm(options):
    fun = Counted(rosenbrock()["fun"])
    assert solve(rosenbrock(), fun=fun, initial_trust_radius=1e-4, **options).success
    assert np.linalg.norm((fun.points[1] - fun.points[0]) / [1, 100]) == pytest.approx(1e-4)


@pytest.mark.parametrize("inexact", [True, False])
def test_a_preconditioner_hides_no_saddle(inexact):
    preconditioner = with_spectrum(np.logspace(-2, 0, 60))
    result = solve(saddle(60, start=1.0), preconditioner=preconditioner, inexact=inexact)
    assert result.success and result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize("multiple", [1e-6, 1.0, 1e6])
def test_the_verdict_uses_any_multiple_of_a_good_preconditioner(multiple):
    plate = mesh(40) @ mesh(40)
    inverse = multiple * LinearOperator(plate.shape, splu(plate.tocsc()).solve, dtype=float)
    result = solve(quadratic(plate, np.ones(1600)), "hessp", preconditioner=inverse)
    assert result.success and result.curvature_verified and result.nhessp < 100
    np.testing.assert_allclose(result.x, 1, rtol=1e-7)


def test_a_banded_operator_is_factorised_unless_rw_is_asked_for():
    problem = quadratic(laplacian(2000, 1e-4), np.sin(np.arange(2000)) + 1)
    auto, rw = (solve(problem, "hessp", gtol=1e-8, subproblem=name) for name in ("auto", "rw"))
    assert auto.success and rw.success
    assert auto.nhessp < 80 and rw.nhessp > 1000


def test_a_band_that_widens_is_not_trusted():
    n = 300
    base = laplacian(n, 1e-3)

    def excess(x):
        return max(x[0] + x[-1] - 1.5, 0.0)

    ends = np.zeros(n)
    ends[[0, -1]] = 1
    problem = {
        "fun": lambda x: 0.5 * (x - 1) @ (base @ (x - 1)) + excess(x) ** 3,
        "jac": lambda x: base @ (x - 1) + 3 * excess(x) ** 2 * ends,
        "hessp": lambda x, v: base @ v + 6 * excess(x) * (ends @ v) * ends,
        "x0": np.full(n, -30.0),
    }
    result = solve(problem, gtol=1e-10, max_trust_radius=50)
    assert result.success and excess(result.x) > 0
    np.testing.assert_allclose(problem["hessp"](result.x, result.hess_inv @ ends), ends, atol=1e-9)


def test_memory_stays_within_the_budget():
    n = 20_000
    problem = quadratic(laplacian(n, 1e-3), np.random.default_rng(0).standard_normal(n))
    peaks = []
    for vectors in (10, 1000):
        tracemalloc.start()
        result = solve(problem, "hessp", gtol=1e-6, subproblem="rw", memory=8 * n * vectors)
        peaks.append(tracemalloc.get_traced_memory()[1] / (8 * n))
        tracemalloc.stop()
        assert result.success and result.curvature_verified
    assert peaks[0] < 45 and peaks[1] > 150
