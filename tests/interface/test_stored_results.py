"""Results that earlier versions pickled still open, whole."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from stored.recipes import (
    BOUNDED,
    BOWLS,
    DEGENERATE,
    LAYOUTS,
    SUBPROBLEMS,
    bowl,
    bowl_der,
    bowl_hess_prod,
)

BY_DIFFERENCES = {"jac", "none", "bfgs", "paired"}
REGULAR = [
    (layout, name)
    for layout, (_, fits) in LAYOUTS.items()
    for name in fits
    if name not in DEGENERATE
]
WITH_INVERSE = [(layout, name) for layout, name in REGULAR if name != "large-lambda"]

every_layout = pytest.mark.parametrize("layout", LAYOUTS)
later_layouts = pytest.mark.parametrize("layout", list(LAYOUTS)[1:])


def load(layout, name):
    stored = (LAYOUTS[layout][0] / f"{name}.pickle").read_bytes()
    if b"numpy.random" in stored and np.__version__.startswith("1."):
        pytest.skip("NumPy 1 cannot open a random generator that NumPy 2 pickled")
    return pickle.loads(stored)


def form(name):
    return name.split("-")[-1]


def functions(name):
    return (
        (bowl, bowl_der, bowl_hess_prod) if name in BOWLS else (rosen, rosen_der, rosen_hess_prod)
    )


def active_mask(name, n):
    return np.r_[1, np.zeros(n - 2), -1] * (name in BOUNDED)


def assert_inverts(result, name):
    n, hessp = len(result.x), functions(name)[2]
    v = np.cos(np.arange(n)) * (active_mask(name, n) == 0)
    tolerance = 1e-2 if form(name) == "none" else 1e-5 if form(name) in BY_DIFFERENCES else 1e-8
    assert_allclose(result.hess_inv @ hessp(result.x, v), v, atol=tolerance)


@pytest.mark.parametrize(("layout", "name"), REGULAR)
def test_a_fit_has_its_fields(layout, name):
    result, (n, given), (fun, jac, _) = (
        load(layout, name),
        LAYOUTS[layout][1][name],
        functions(name),
    )
    assert result.success and result.status == 0 and "success" in result.message
    if name not in BOUNDED:
        assert_allclose(result.x, np.ones(n), atol=1e-6)
    assert result.fun == pytest.approx(fun(result.x), abs=1e-20, rel=1e-14)
    assert_allclose(result.jac, jac(result.x), atol=1e-6)
    assert result.curvature_verified == (form(name) not in BY_DIFFERENCES)
    assert min(result.nit, result.nfev) > 0
    assert (result.njev > 0) == (layout == "first" or "jac" in given)
    assert (result.nhev > 0) == ("hess" in result) == callable(given.get("hess"))
    assert result.nhessp > 0 or "hessp" not in given
    assert "hess_inv" in repr(result)


@pytest.mark.parametrize(("layout", "name"), WITH_INVERSE)
def test_hess_inv_inverts(layout, name):
    assert_inverts(load(layout, name), name)


@pytest.mark.parametrize(("layout", "name"), WITH_INVERSE)
def test_a_fit_can_be_pickled_again(layout, name):
    assert_inverts(pickle.loads(pickle.dumps(load(layout, name))), name)


@pytest.mark.parametrize("name", BOUNDED)
@later_layouts
def test_a_bounded_fit_keeps_its_active_bounds(layout, name):
    result = load(layout, name)
    assert list(result.x[[0, -1]]) == [0.9, 1.5]
    assert_allclose(rosen_der(result.x)[1:-1], 0, atol=1e-5)
    assert np.array_equal(result.active_mask, active_mask(name, len(result.x)))
    assert not (result.hess_inv @ result.x)[[0, -1]].any()


@later_layouts
def test_a_singular_fit_names_its_flat_variables(layout):
    result = load(layout, "singular")
    assert result.success and result.fun == pytest.approx(1)
    for each in (result, pickle.loads(pickle.dumps(result))):
        with pytest.raises(np.linalg.LinAlgError, match=r"\[0, 1\]"):
            each.hess_inv.todense()


@later_layouts
def test_a_runaway_is_still_named(layout):
    result = load(layout, "runaway")
    assert result.success and list(result.runaway) == [1] and "[1]" in result.message
    assert result.x[0] == pytest.approx(2) and result.fun == pytest.approx(1)


@pytest.mark.parametrize("name", ["dense", "sparse", "hessp", "jac", "none", "bfgs"])
@every_layout
def test_hess_inv_gives_its_matrix(layout, name):
    result = load(layout, name)
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(rosen_hess(result.x)), rtol=1e-3)


@pytest.mark.parametrize("name", ["dense", "sparse", "operator", "large-operator"])
@every_layout
def test_hess_multiplies(layout, name):
    result = load(layout, name)
    v = np.cos(np.arange(len(result.x)))
    assert sparse.issparse(result.hess) == (name == "sparse")
    assert_allclose(result.hess @ v, rosen_hess_prod(result.x, v), atol=1e-9)


@every_layout
def test_a_hessian_that_could_not_travel_says_so(layout):
    result = load(layout, "large-lambda")
    with pytest.raises(RuntimeError, match="lost in pickling"):
        result.hess_inv @ result.x


@pytest.mark.parametrize(("name", "case"), [("easy", "easy"), ("hard", "hard2")])
@every_layout
def test_a_subproblem_result_has_its_fields(layout, name, case):
    result, (hess, grad, radius) = load(layout, name), SUBPROBLEMS[name]
    x = result.x
    assert result.success and result.case == case and "global minimiser" in result.message
    assert_allclose(hess @ x + result.multiplier * x, -grad, atol=1e-8)
    assert result.radius == radius == pytest.approx(np.linalg.norm(x))
    assert result.fun == pytest.approx(grad @ x + x @ hess @ x / 2)
    assert result.dual_bound == pytest.approx(result.fun) and result.residual < 1e-8
    assert (result.products, result.factorisations) == (0, 2)
    assert result.sensitivity.radius == pytest.approx(-result.multiplier * radius)


@every_layout
def test_the_easy_case_has_a_gradient(layout):
    result = load(layout, "easy")
    assert result.minimum_norm is None
    assert_allclose(result.sensitivity.grad, result.x)


@every_layout
def test_the_hard_case_has_both_minimisers(layout):
    result = load(layout, "hard")
    assert_allclose(result.minimum_norm, [0, -1 / 3, -1 / 4], atol=1e-12)
    for sensitivity in (result.sensitivity, load(layout, "sensitivity")):
        for sign in (1, -1):
            assert sensitivity.along(grad=[sign, 0, 0]) == pytest.approx(-abs(result.x[0]))
