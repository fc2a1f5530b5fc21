"""Stiff problems from a gradient alone, where a matrix from differences is noisy."""

import numpy as np
import pytest
from functions import laplacian, solve
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.scoreboard import twins


@pytest.mark.parametrize("n", [300, 1000, 2000])
def test_a_steel_beam_in_si_units_takes_the_textbook_shape(n):
    length, rigidity, load = 6.0, 2.1e11 * 8e-6, 2.5e3
    h = length / (n + 1)
    bend, s = laplacian(n) / h**2, h * np.arange(1, n + 1)
    beam = {
        "fun": lambda w: h * (rigidity * np.sum((bend @ w) ** 2) / 2 - load * w.sum()),
        "jac": lambda w: h * (rigidity * (bend @ (bend @ w)) - load),
        "x0": np.zeros(n),
    }
    result, sag = solve(beam), load * s * (length**3 - 2 * length * s**2 + s**3) / (24 * rigidity)
    assert result.success and result.njev < 500
    assert_allclose(result.x, sag, atol=1e-4 * sag.max())


@pytest.mark.parametrize(
    ("n", "order", "weight"), [(1500, 2, 1e8), (1500, 2, 1e10), (1500, 3, 1e9), (10_000, 2, 1e11)]
)
def test_a_stiff_smoother_reaches_its_minimum(n, order, weight):
    rough = sparse.eye_array(n, format="csr")
    for _ in range(order):
        rough = rough[1:] - rough[:-1]
    series = np.cos(np.arange(n) / 200) + np.random.default_rng(order).normal(0, 0.3, n)
    smoother = {
        "fun": lambda x: (np.sum((x - series) ** 2) + weight * np.sum((rough @ x) ** 2)) / 2,
        "jac": lambda x: x - series + weight * (rough.T @ (rough @ x)),
        "x0": series,
    }
    matrix, answer = sparse.csc_array(sparse.eye_array(n) + weight * rough.T @ rough), np.zeros(n)
    for _ in range(4):
        answer -= spsolve(matrix, smoother["jac"](answer))
    result = solve(smoother)
    assert result.success and result.njev < 600
    assert_allclose(result.x, answer, atol=1e-5)


@pytest.mark.parametrize("n", [900, 2500])
@pytest.mark.parametrize("seed", "01")
def test_a_float32_plate_gets_as_low_as_float32_can_tell(n, seed):
    case = twins.make_case("plate", n, seed)
    result = solve({"fun": case.raw.fun, "jac": case.raw.jac, "x0": case.x0})
    assert result.success and result.njev < 600
    assert case.referee(result, 0)[0].verdict == "right"
    assert_allclose(result.x, case.clean.minimiser(), atol=0.01)
