"""Results that earlier versions pickled still open, whole."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from stored.names import LOADER, names_in
from stored.recipes import (
    BOUNDED,
    BOWLS,
    CUT_SHORT,
    DEGENERATE,
    LAYOUTS,
    SUBPROBLEMS,
    bowl,
    bowl_der,
    bowl_hess_prod,
)

from trustrw import profile_intervals, trustrw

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
latest_layouts = pytest.mark.parametrize("layout", list(LAYOUTS)[3:])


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
    stored = pickle.dumps(load(layout, name))
    assert {each for each in names_in(stored) if each.startswith("trustrw")} == {LOADER}
    assert_inverts(pickle.loads(stored), name)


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


@every_layout
def test_a_fit_whose_run_factorised_a_sparse_matrix_opens(layout):
    assert_inverts(load(layout, "factorised-jac"), "factorised-jac")


@every_layout
def test_a_report_of_wrong_derivatives_opens(layout):
    report = load(layout, "report")
    assert not report and report.mismatches[0].function == "jac" and "jac[0]" in str(report)


@pytest.mark.parametrize("name", [*CUT_SHORT, "interrupted"])
@latest_layouts
def test_a_run_that_was_cut_short_can_be_resumed(layout, name):
    first = load(layout, name)
    for each in (first, pickle.loads(pickle.dumps(first))):
        assert each.status in (5, 8) and each.jac @ (each.hess_inv @ each.jac) > 0
        if name == "cut-matrix":
            assert_allclose(each.standard_errors() ** 2, each.hess_inv.todense().diagonal())
        else:
            with pytest.raises(RuntimeError, match="cut short and then stored"):
                each.standard_errors()
    bounds = CUT_SHORT.get(name, (0, {}))[1].get("bounds")
    rest = trustrw(rosen, first.x, jac=rosen_der, bounds=bounds, hess_inv0=first.hess_inv)
    assert rest.success and rest.fun < first.fun
    if "hess" in first:
        assert_allclose(first.hess @ (first.hess_inv @ first.jac), first.jac, atol=1e-6)


@latest_layouts
def test_intervals_open(layout):
    found = load(layout, "intervals")
    assert found.success and str(found).startswith("95%") and found.nfev > 0
    assert_allclose([bowl(x) for x in (*found.lower_points, *found.upper_points)], 1.92, atol=1e-2)
    assert_allclose(found.upper, found.upper_points.diagonal())


@latest_layouts
def test_a_bounded_fit_still_gives_its_bounds_to_the_intervals(layout):
    found = profile_intervals(rosen, load(layout, "bounded-jac"), jac=rosen_der, indices=0)
    assert found.upper_status == ("bound",) and found.lower[0] < found.upper[0] == 0.9


@latest_layouts
def test_a_singular_fit_keeps_the_errors_that_it_has(layout):
    errors = load(layout, "singular").standard_errors(strict=False)
    assert_allclose(errors, [np.inf, np.inf, 0.5**0.5], rtol=1e-4)


@latest_layouts
def test_a_multiple_of_hess_inv_opens(layout):
    assert_allclose(load(layout, "multiple") @ (np.eye(3) + 1 / 3), 2 * np.eye(3), atol=1e-5)


@latest_layouts
def test_a_large_fit_keeps_its_eps(layout):
    v = np.ones(1001)
    assert_allclose(load(layout, "large-eps").hess_inv @ v, v / 2, rtol=1e-6)


WITHOUT_THE_LIVE_CLASSES = """
import pickle, sys
from pathlib import Path
from trustrw._interface import stored

for path, stand_ins in stored.OLD_NAMES.items():
    vars(sys.modules[f"trustrw.{path}"]).update(stand_ins)
for path in Path("stored").glob(sys.argv[1]):
    result = pickle.loads(path.read_bytes())
    print(f"{result.x @ (result.hess_inv @ result.x):.3g}")
"""


@pytest.mark.parametrize("name", ["factorised-jac", "bounded-large-jac", "cut-large", "large-eps"])
def test_old_pickles_do_not_need_the_classes_that_they_name(name):
    """Each stand-in takes its class's place, as it will once that is renamed."""
    tests = Path(__file__).parents[1]
    layouts = [each for each, (folder, _) in LAYOUTS.items() if any(folder.glob(f"{name}.pickle"))]
    results = [load(layout, name) for layout in layouts]
    expected = [f"{each.x @ (each.hess_inv @ each.x):.3g}" for each in results]
    script = f"import sys; sys.path.insert(0, {str(tests.parent)!r})" + WITHOUT_THE_LIVE_CLASSES
    command = [sys.executable, "-c", script, f"**/{name}.pickle"]
    found = subprocess.run(command, cwd=tests, capture_output=True, text=True, check=True).stdout
    assert len(expected) > 1 and sorted(found.split()) == sorted(expected)
