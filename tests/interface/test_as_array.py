"""NumPy takes `hess_inv` as it takes BFGS's array, and it stays a `LinearOperator`."""

import pickle
import warnings

import numpy as np
import pytest
from functions import Counted, laplacian, quadratic, solve
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from trustrw import trustrw

N = 3
A = np.arange(1.0, 10).reshape(N, N)
S = np.array([0.5, 2.0, 3.0])

AS_FOR_AN_ARRAY = """
    np.isfinite(H); np.sqrt(abs(H)); np.multiply(A, H); np.multiply(H, H); np.matmul(A, H)
    np.max(H); np.min(H, axis=0); np.sum(H); np.mean(H); np.round(H, 2); np.trace(H); np.all(H)
    np.add(A, H, out=A.copy()); np.outer(H, S); np.linalg.inv(H); np.allclose(H, H.T); np.size(H)
    H + A; A + H; H - A; A - H; H + 1; 1 - H; H + A.tolist(); H - A.tolist(); sum([H, H]); +H
    H / np.outer(S, S); A / H; 1 / H; H / S; H / (2 * H); H > 0.5; A <= H; len(H); H.size
    H.tolist(); H.copy(); H.max(); H.round(3); H.ravel(); H.astype("f4"); H.reshape(1, -1)
    (2 * H).tolist(); (H + H.T) / 2 + A; abs(H - 3 * H).max(); (H + H)[0]; (H + H).diagonal()
    A @ H; H @ A; S @ H @ S; H @ S.tolist(); np.float64(2) * H + A; H @ A[:, :0]
"""


@pytest.fixture(scope="module", params=["fresh", "pickled"])
def fit(request):
    result = trustrw(rosen, np.zeros(N), jac=rosen_der, hess=rosen_hess)
    result = pickle.loads(pickle.dumps(result)) if request.param == "pickled" else result
    return result.hess_inv, np.linalg.inv(rosen_hess(result.x))


@pytest.mark.parametrize(
    "expression", [each.strip() for each in AS_FOR_AN_ARRAY.strip().replace("\n", ";").split(";")]
)
def test_an_expression_gives_what_it_gives_for_the_array(expression, fit):
    found, expected = (eval(expression, {"np": np, "A": A, "S": S, "H": each}) for each in fit)
    assert np.shape(found) == np.shape(expected)
    assert_allclose(np.asarray(found, float), np.asarray(expected, float), atol=1e-6)


def test_the_operators_of_a_linear_operator_keep_their_meaning(fit):
    found, expected = fit
    assert_allclose(found * A, expected @ A)
    assert_allclose(A * found, A @ expected)
    assert_allclose(S * found, S @ expected)
    for operator, matrix in [
        (found * found, expected @ expected),
        (found**2, expected @ expected),
        (found - 3 * found, -2 * expected),
        (found + aslinearoperator(A), expected + A),
        (aslinearoperator(A) - found, A - expected),
    ]:
        assert isinstance(operator, LinearOperator)
        assert_allclose(operator @ S, matrix @ S)
    assert found == found.T and found in {found} and found != 2 * found


@pytest.mark.parametrize("shape", [(2, N, 4), (N, N, N), (2, 1, N, 1)])
def test_stacks_are_multiplied_as_by_an_array(shape):
    def hess(x):
        return aslinearoperator(rosen_hess(x))

    result = trustrw(rosen, np.zeros(N), jac=rosen_der, hess=hess, maxiter=1, subproblem="rw")
    matrix, stack = rosen_hess(result.x), np.random.default_rng(0).normal(size=shape)
    rows, inverse = stack.swapaxes(-1, -2), np.linalg.inv(matrix)
    pairs = [(result.hess, matrix), (result.hess_inv, inverse), (2 * result.hess_inv, 2 * inverse)]
    for operator, expected in pairs:
        assert_allclose(operator @ stack, expected @ stack)
        assert_allclose(rows @ operator, rows @ expected)
        with pytest.raises(ValueError, match="mismatch"):
            operator @ np.ones((N, N + 1, N))
        if hasattr(LinearOperator, "rdot"):  # from SciPy 1.18, its own methods take stacks
            assert_allclose(operator.matmat(stack), expected @ stack)
            assert_allclose(operator.matvec(rows), rows @ expected)
            assert_allclose(operator.rdot(rows), rows @ expected)


LARGE = 1100
MATRIX = laplacian(LARGE, 1.0)


def large_fit():
    hessp = Counted(lambda x, v: MATRIX @ v)
    return solve(quadratic(MATRIX, np.ones(LARGE)), hess=None, hessp=hessp, subproblem="rw"), hessp


def test_products_with_a_large_operator_form_no_matrix():
    (result, hessp), v = large_fit(), np.cos(np.arange(LARGE))
    found = result.hess_inv
    with warnings.catch_warnings(action="error"):
        for image in (v @ found, v * found, (np.float64(2) * found - found) @ v):
            assert_allclose(MATRIX @ image, v, atol=1e-8)
        assert_allclose(MATRIX @ found[0], np.eye(1, LARGE)[0], atol=1e-8)
    assert hessp.calls < result.nhessp + LARGE / 2


@pytest.mark.parametrize("use", [np.isfinite, np.diag, lambda h: 2 * h + 1, lambda h: h.tolist()])
def test_a_large_operator_warns_before_it_is_made_dense(use):
    result, hessp = large_fit()
    with warnings.catch_warnings(action="error"), pytest.raises(OptimizeWarning, match="todense"):
        use(result.hess_inv)
    assert hessp.calls == result.nhessp


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_inverse_of_a_large_matrix_warns_only_if_that_is_sparse(is_sparse):
    matrix = sparse.csr_array(MATRIX) if is_sparse else MATRIX.toarray()
    found = solve(quadratic(MATRIX, np.ones(LARGE)), hess=lambda x: matrix).hess_inv
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_allclose(np.diag(found), found.todense().diagonal())
    assert [each.category for each in caught] == [OptimizeWarning] * is_sparse
