"""What the user's functions may return, and do to their arguments."""

import numpy as np
import pytest
from functions import (
    rosenbrock,
    solve,
)
from likelihoods import assert_at_minimum, may_overflow
from scipy.optimize import rosen, rosen_der, rosen_hess


@pytest.mark.parametrize("second", ["hess", "hessp"])
@pytest.mark.parametrize("n", [4, 30])
def test_shared_arrays_change_nothing(second, n):
    clean = rosenbrock(n)
    if second == "hessp":
        clean |= {"hess": None, "hessp": lambda x, v: rosen_hess(x) @ v}
    vector, matrix = np.empty(n), np.empty((n, n))

    def rude(function, buffer):
        def call(*arrays):
            value = function(*arrays)
            for array in (*arrays, vector, matrix):
                array.fill(np.nan)
            if buffer is None:
                return value
            buffer[...] = value
            return buffer

        return call

    buffers = {"fun": None, "jac": vector, second: matrix if second == "hess" else vector}
    result = solve(clean | {name: rude(clean[name], buffer) for name, buffer in buffers.items()})
    assert np.array_equal(result.x, solve(clean).x)


def series(values):
    return pytest.importorskip("pandas").Series(values)


def frame(values):
    return pytest.importorskip("pandas").DataFrame(values)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("scalar", "vector", "matrix"),
    [
        (lambda f: [f], list, np.ndarray.tolist),
        (np.matrix, np.matrix, np.matrix),
        (lambda f: series([f]), series, frame),
        (np.array, lambda g: g[:, None], np.asfortranarray),
    ],
)
def test_other_kinds_of_array(scalar, vector, matrix):
    problem = {"fun": lambda x: scalar(rosen(x)), "jac": lambda x: vector(rosen_der(x))}
    problem["x0"] = series([-1.2, 1.0])
    expected = solve(rosenbrock()).x
    assert np.array_equal(solve(problem, hess=lambda x: matrix(rosen_hess(x))).x, expected)
    np.testing.assert_allclose(solve(problem, hessp=lambda x, v: vector(rosen_hess(x) @ v)).x, 1)


@may_overflow
@pytest.mark.parametrize("pack", [tuple, list])
def test_items_after_the_value_and_gradient_are_ignored(pack):
    problem = rosenbrock()
    fun = problem["fun"]
    assert_at_minimum(
        solve(problem, fun=lambda x: pack([fun(x), problem["jac"](x), {}]), jac=True), 0
    )
