"""`result.hess_inv`, and pickling a result."""

import pickle

import numpy as np
import pytest
from functions import FORMS, Counted, laplacian, logistic, logistic_data, quadratic, solve
from scipy.optimize import BFGS, rosen, rosen_der, rosen_hess_prod
from scipy.sparse.linalg import LinearOperator

DATA, LABELS = logistic_data(300, 15)
SIZES = np.logspace(-4, 4, 15)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pickled", [False, True])
def test_is_the_true_inverse_whatever_the_units(form, pickled):
    result = solve(logistic(DATA * SIZES, LABELS), form)
    if pickled:
        result = pickle.loads(pickle.dumps(result))
    expected = np.linalg.inv(logistic(DATA, LABELS)["hess"](result.x * SIZES))
    assert isinstance(result.hess_inv, LinearOperator)
    np.testing.assert_allclose(result.hess_inv.todense() * np.outer(SIZES, SIZES), expected)
    np.testing.assert_allclose(SIZES * (result.hess_inv.T @ SIZES), expected.sum(axis=1))


@pytest.mark.parametrize("changes", [{"hess": None}, {"hess": BFGS()}, {"hess": None, "jac": None}])
def test_comes_from_differences_when_there_is_no_hessian(changes):
    problem = logistic(DATA, LABELS)
    result = solve(problem, **changes)
    expected = np.linalg.inv(problem["hess"](result.x))
    np.testing.assert_allclose(result.hess_inv.todense(), expected, atol=1e-4 * expected.max())


def test_costs_nothing_until_used_and_keeps_its_own_x():
    problem = logistic(DATA, LABELS)
    hessp = Counted(lambda x, v: problem["hess"](x) @ v)
    result = solve(problem, hess=None, hessp=hessp, subproblem="rw")
    assert "hess_inv" in repr(result) and hessp.calls == result.nhessp
    expected = np.linalg.inv(problem["hess"](result.x))
    result.x[:] = 0
    np.testing.assert_allclose(result.hess_inv.todense(), expected)
    assert hessp.calls == result.nhessp  # the verdict had formed the matrix


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weight", [1.0, 2.3])
def test_a_singular_hessian_names_its_variables(form, weight):
    result = solve(logistic(np.column_stack([DATA, weight * DATA[:, 2]]), LABELS), form)
    with pytest.raises(np.linalg.LinAlgError, match=r"singular.*variables \[2, 15\]"):
        result.hess_inv.todense()


def test_a_large_operator_is_inverted_without_its_matrix():
    matrix, v = laplacian(3000, 1.0), np.cos(np.arange(3000))
    hessp = Counted(lambda x, v: matrix @ v)
    result = solve(quadratic(matrix, v), hess=None, hessp=hessp, subproblem="rw")
    np.testing.assert_allclose(matrix @ (result.hess_inv @ v), v, atol=1e-8)
    assert hessp.calls < result.nhessp + 100

    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.x, result.x)
    with pytest.raises(RuntimeError, match="lost in pickling"):
        copy.hess_inv @ v


def test_a_large_operator_travels_as_its_functions():
    problem = {"fun": rosen, "jac": rosen_der, "hessp": rosen_hess_prod}
    result = solve(problem, x0=np.full(1200, 1.01), subproblem="rw")
    v = np.ones(1200)
    solved = pickle.loads(pickle.dumps(result)).hess_inv @ v
    np.testing.assert_allclose(rosen_hess_prod(result.x, solved), v, atol=1e-7)
