"""Results that version 0.1.0 pickled still open, whole."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from stored.recipes import FITS, FOLDER, SUBPROBLEMS

BY_DIFFERENCES = {"jac", "none", "bfgs", "large-jac", "large-paired"}
WITH_INVERSE = [name for name in FITS if name != "large-lambda"]


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_inverts(result, name):
    v = np.cos(np.arange(len(result.x)))
    tolerance = 1e-3 if name == "none" else 1e-5 if name in BY_DIFFERENCES else 1e-8
    assert_allclose(result.hess_inv @ rosen_hess_prod(result.x, v), v, atol=tolerance)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_has_its_fields(name):
    result = load(name)
    assert result.success and result.status == 0 and "success" in result.message
    assert_allclose(result.x, np.ones(FITS[name][0]), atol=1e-6)
    assert result.fun == pytest.approx(rosen(result.x), abs=1e-20)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-6)
    assert result.curvature_verified == (name not in BY_DIFFERENCES)
    assert min(result.nit, result.nfev, result.njev) > 0
    assert (result.nhev > 0) == ("hess" in result) == callable(FITS[name][1].get("hess"))
    assert result.nhessp > 0 or "hessp" not in FITS[name][1]
    assert "hess_inv" in repr(result)


@pytest.mark.parametrize("name", WITH_INVERSE)
def test_hess_inv_inverts(name):
    assert_inverts(load(name), name)


@pytest.mark.parametrize("name", WITH_INVERSE)
def test_a_fit_can_be_pickled_again(name):
    assert_inverts(pickle.loads(pickle.dumps(load(name))), name)


@pytest.mark.parametrize("name", ["dense", "sparse", "hessp", "jac", "none", "bfgs"])
def test_hess_inv_gives_its_matrix(name):
    result = load(name)
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(rosen_hess(result.x)), rtol=1e-3)


@pytest.mark.parametrize("name", ["dense", "sparse", "operator", "large-operator"])
def test_hess_multiplies(name):
    result = load(name)
    v = np.cos(np.arange(len(result.x)))
    assert sparse.issparse(result.hess) == (name == "sparse")
    assert_allclose(result.hess @ v, rosen_hess_prod(result.x, v), atol=1e-9)


def test_a_hessian_that_could_not_travel_says_so():
    result = load("large-lambda")
    with pytest.raises(RuntimeError, match="lost in pickling"):
        result.hess_inv @ result.x


@pytest.mark.parametrize(("name", "case"), [("easy", "easy"), ("hard", "hard2")])
def test_a_subproblem_result_has_its_fields(name, case):
    result, (hess, grad, radius) = load(name), SUBPROBLEMS[name]
    x = result.x
    assert result.success and result.case == case and "global minimiser" in result.message
    assert_allclose(hess @ x + result.multiplier * x, -grad, atol=1e-8)
    assert result.radius == radius == pytest.approx(np.linalg.norm(x))
    assert result.fun == pytest.approx(grad @ x + x @ hess @ x / 2)
    assert result.dual_bound == pytest.approx(result.fun) and result.residual < 1e-8
    assert (result.products, result.factorisations) == (0, 2)
    assert result.sensitivity.radius == pytest.approx(-result.multiplier * radius)


def test_the_easy_case_has_a_gradient():
    result = load("easy")
    assert result.minimum_norm is None
    assert_allclose(result.sensitivity.grad, result.x)


def test_the_hard_case_has_both_minimisers():
    result = load("hard")
    assert_allclose(result.minimum_norm, [0, -1 / 3, -1 / 4], atol=1e-12)
    for sensitivity in (result.sensitivity, load("sensitivity")):
        for sign in (1, -1):
            assert sensitivity.along(grad=[sign, 0, 0]) == pytest.approx(-abs(result.x[0]))
