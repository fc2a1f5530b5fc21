"""Standard errors and the log-determinant above n = 1,000, against a dense inverse."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from functions import (
    Counted,
    anharmonic,
    laplacian,
    mesh,
    quadratic,
    shuffled,
    solve,
    with_dense_rows,
)
from likelihoods import may_overflow
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import LinAlgError
from scipy.optimize import Bounds
from scipy.special import expit

from trustrw.subproblem.selected import inverse_diagonal

every_form = pytest.mark.parametrize("form", ["sparse", "hessp", "jac"])


def fit(problem, form, **options):
    result = (
        solve(problem, hess=None, **options) if form == "jac" else solve(problem, form, **options)
    )
    assert result.success
    return result


def true_hessian(problem, result):
    matrix = problem["hess"](result.x)
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def true_errors(matrix):
    scale = matrix.diagonal() ** -0.5
    return scale * np.sqrt(np.linalg.inv(matrix * scale * scale[:, None]).diagonal())


def panel(groups, covariates, seed=0):
    """Poisson counts with an effect for each group, and these columns of covariates."""
    rng, rows = np.random.default_rng(seed), len(covariates)
    members = sparse.eye_array(groups, format="csr")[np.arange(rows) % groups]
    design = sparse.hstack([members, sparse.csr_array(covariates)], format="csr")
    counts = 1 + rng.poisson(5, rows)
    return {
        "fun": lambda b: np.sum(np.exp(design @ b) - counts * (design @ b)),
        "jac": lambda b: design.T @ (np.exp(design @ b) - counts),
        "hess": lambda b: design.T @ sparse.diags_array(np.exp(design @ b)) @ design,
        "x0": np.zeros(design.shape[1]),
    }


@pytest.mark.parametrize("seed", range(12))
def test_selected_inversion_needs_no_order_and_no_full_pattern(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 400)
    lower = np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < 3 / n), -1) / 2 + np.eye(n)
    found = inverse_diagonal(sparse.csc_array(lower))
    assert_allclose(found, np.linalg.inv(lower @ lower.T).diagonal(), rtol=1e-8)


PATTERNS = {
    "chain": laplacian(1200, 1e-3),
    "grid": mesh(35),
    "plate": sparse.csr_array(mesh(35) @ mesh(35)),
    "bordered": shuffled(with_dense_rows(mesh(35), 2)),
}


@every_form
@pytest.mark.parametrize("name", PATTERNS)
def test_errors_and_logdet_come_from_a_sparse_factor(name, form):
    problem, _ = anharmonic(PATTERNS[name], 1e-4)
    jac = Counted(problem["jac"])
    result = fit(problem | {"jac": jac}, form)
    tracemalloc.start()
    errors, logdet = result.standard_errors(), result.hess_inv.logdet()
    peak = tracemalloc.get_traced_memory()[1] - sum(
        point.nbytes for point in jac.points[result.njev :]
    )
    tracemalloc.stop()
    matrix = true_hessian(problem, result)
    assert_allclose(errors, true_errors(matrix), rtol=1e-3)
    assert logdet == pytest.approx(-np.linalg.slogdet(matrix)[1], abs=1e-3)
    assert peak < matrix.nbytes and jac.calls < result.njev + 600


@pytest.mark.parametrize("form", ["sparse", "hessp"])
def test_so_do_those_of_a_few_hundred_variables(form):
    problem, _ = anharmonic(mesh(30), 1e-4)
    result = fit(problem, form)
    tracemalloc.start()
    errors, peak = result.standard_errors(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrix = true_hessian(problem, result)
    assert peak < matrix.nbytes
    for found in (errors, pickle.loads(pickle.dumps(result)).standard_errors()):
        assert_allclose(found, true_errors(matrix), rtol=1e-10)


@may_overflow
@every_form
@pytest.mark.parametrize("groups", [990, 1010])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1e6), (2000, 1.0), (1e5, 1e-3)])
def test_raw_covariates_are_as_regular_above_a_thousand_as_below(offset, unit, groups, form):
    problem = panel(groups, unit * (offset + np.repeat(np.arange(4.0), groups))[:, None])
    result = fit(problem, form)
    expected = true_errors(true_hessian(problem, result))
    assert result.hess_inv[-1, -1] == pytest.approx(expected[-1] ** 2, rel=0.01)
    assert_allclose(result.standard_errors(), expected, rtol=0.01)
    copy = pickle.loads(pickle.dumps(result)).hess_inv
    assert copy[-1, -1] == pytest.approx(expected[-1] ** 2, rel=0.01)


@every_form
@pytest.mark.parametrize("copies", [1, 5])
def test_a_large_singular_hessian_names_its_variables_and_gives_the_other_errors(copies, form):
    columns = np.random.default_rng(1).normal(size=(4400, copies + 1))
    regular, redundant = panel(1100, columns), panel(1100, np.c_[columns, 3 * columns[:, 1:]])
    expected = true_errors(true_hessian(regular, fit(regular, "sparse")))
    result = fit(redundant, form)
    for ask in (result.standard_errors, result.hess_inv.logdet):
        with pytest.raises(LinAlgError, match=r"singular.*\[1101, "):
            ask()
    for each in (result, pickle.loads(pickle.dumps(result))):
        errors = each.standard_errors(strict=False)
        assert np.isinf(errors[1101:]).all()
        assert_allclose(errors[:1101], expected[:1101], rtol=0.01)
    total = result.standard_errors(of=lambda b: b[1101] + 3 * b[1101 + copies])
    assert total == pytest.approx(expected[1101], rel=0.01)


@every_form
@pytest.mark.parametrize("top", [1.9, 0.6])
def test_variables_on_bounds_get_zero_whether_they_are_few_or_most(top, form):
    problem, _ = anharmonic(mesh(35, 0.5), 0.01)
    result = fit(problem, form, bounds=Bounds(-np.inf, top))
    free = result.active_mask == 0
    block = true_hessian(problem, result)[free][:, free]
    assert 0 < free.sum() < len(free) and not result.standard_errors()[~free].any()
    assert_allclose(result.standard_errors()[free], true_errors(block), rtol=1e-3)
    assert result.hess_inv.logdet() == pytest.approx(-np.linalg.slogdet(block)[1], abs=1e-3)


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_a_dense_hessian_that_does_not_fit_says_what_works(form):
    n, sizes = 1500, np.logspace(-3, 3, 1500)
    problem = {
        "fun": lambda x: ((z := x / sizes - 1) @ z + z.sum() ** 2 / n) / 2,
        "jac": lambda x: ((z := x / sizes - 1) + z.mean()) / sizes,
        "hessp": None if form == "jac" else lambda x, v: (v / sizes + np.mean(v / sizes)) / sizes,
        "x0": np.zeros(n),
    }
    jac, expected = Counted(problem["jac"]), sizes * np.sqrt(1 - 0.5 / n)
    result = solve(problem, jac=jac, memory=2e7)
    with pytest.raises(MemoryError, match=r"memory.*standard_errors\(of="):
        result.standard_errors()
    assert jac.calls < result.njev + 200
    assert_allclose(result.standard_errors(of=lambda x: x[::700]), expected[::700], rtol=1e-3)
    assert_allclose(solve(problem).standard_errors(), expected, rtol=1e-3)


def test_an_of_that_touches_few_variables_is_called_seldom():
    result = solve(quadratic(laplacian(5000, 1.0), np.ones(5000)))
    of = Counted(lambda x: x[[17, 4000]] - x[[18, 4001]])
    column = result.hess_inv[17]
    assert_allclose(
        result.standard_errors(of=of), np.sqrt(2 * (column[17] - column[18])), rtol=1e-6
    )
    assert of.calls < 200


@pytest.mark.parametrize("n", [5, 1200])
def test_an_indefinite_hessian_has_no_logdet(n):
    matrix = laplacian(n, 1.0) - sparse.diags_array(6.0 * (np.arange(n) == 2))
    result = solve(quadratic(matrix, np.ones(n)), maxiter=0)
    with pytest.raises(LinAlgError, match="indefinite"):
        result.hess_inv.logdet()
    assert_allclose(matrix @ (result.hess_inv @ np.ones(n)), 1)


@pytest.mark.parametrize("form", ["sparse", "hessp"])
@pytest.mark.parametrize("n", [30, 1200])
@pytest.mark.parametrize("fault", ["a ridge", "one entry", "none to speak of"])
def test_errors_are_the_true_hessians_where_hess_is_not(fault, n, form):
    matrix = laplacian(n, 0.5)
    extra = {"a ridge": np.full(n, 0.2), "one entry": 0.5 * (np.arange(n) == 7)}
    given = matrix + sparse.diags_array(extra.get(fault, np.full(n, 0.01)))
    result = fit(quadratic(matrix, np.ones(n)) | {"hess": lambda x: given}, form)
    expected = true_errors((matrix if fault in extra else given).toarray())
    assert_allclose(result.hess_inv.diagonal(), true_errors(given.toarray()) ** 2)
    if n < 1000:  # lambdas are not stored
        assert_allclose(pickle.loads(pickle.dumps(result)).standard_errors(), expected, rtol=0.01)
    assert_allclose(result.standard_errors(), expected, rtol=1e-4)
    assert result.standard_errors(of=lambda x: x[7]) == pytest.approx(expected[7], rel=1e-4)


class RidgedSpline:
    """A stiff spline through counts with a gap. Unlike lambdas, its functions can be pickled."""

    def __init__(self, n=1500):
        self.is_seen = abs(np.arange(n) - 700) > 100
        means = self.is_seen * np.exp(1 + np.sin(np.arange(n) / 200))
        self.counts, self.x0 = np.random.default_rng(2).poisson(means), np.zeros(n)
        self.bends = 1e3 * sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))

    def fun(self, x):
        return self.is_seen @ np.exp(x) - self.counts @ x + np.sum((self.bends @ x) ** 2) / 2

    def jac(self, x):
        return self.is_seen * np.exp(x) - self.counts + self.bends.T @ (self.bends @ x)

    def hess(self, x, ridge=0.01):
        return sparse.diags_array(self.is_seen * np.exp(x) + ridge) + self.bends.T @ self.bends


def test_a_stored_result_has_true_errors_where_hess_has_a_ridge_that_only_soft_modes_feel():
    spline = RidgedSpline()
    result = fit({name: getattr(spline, name) for name in ("fun", "jac", "hess", "x0")}, "sparse")
    copy = pickle.loads(pickle.dumps(result))
    expected = true_errors(spline.hess(result.x, ridge=0).toarray())
    assert abs(np.sqrt(copy.hess_inv.diagonal()) / expected - 1).max() > 0.03
    assert_allclose(copy.standard_errors(), expected, rtol=0.01)


def test_entries_that_cancel_at_the_start_count_in_the_errors_of_a_float32_fit():
    """Paired comparisons. At zero all games weigh alike, so a team with as many at home as away
    has no entry with the home advantage. At the fit it has a small one."""
    rng, teams, games = np.random.default_rng(0), 1200, 24_000
    home = rng.integers(0, teams - 5, games)  # five teams never play
    away = (home + rng.integers(1, 15, games)) % (teams - 5)
    covariates = np.c_[np.ones(games), rng.gamma(2, 3e5, games), rng.normal(0, 1e-5, games)]
    each = sparse.eye_array(teams, format="csr")
    design = sparse.hstack([each[home] - each[away], covariates], format="csr")
    wins = rng.random(games) < expit(design @ np.r_[rng.normal(0, 0.4, teams), 0.3, 2e-7, 1e4])
    prior = np.r_[np.ones(teams), 0, 0, 0]
    design32, wins32, prior32 = (part.astype(np.float32) for part in (design, wins, prior))

    def loss(x):
        odds = design32 @ (x := x.astype(np.float32))
        value = np.sum(np.logaddexp(0, odds) - wins32 * odds) + prior32 @ x**2 / 2
        return value, design32.T @ (expit(odds) - wins32) + prior32 * x

    def hessian(x):
        weights = sparse.diags_array(expit(design @ x) * expit(-design @ x))
        return (design.T @ weights @ design).toarray() + np.diag(prior)

    result = fit({"fun": loss, "jac": True, "x0": np.zeros(teams + 3)}, "jac")
    assert np.count_nonzero(hessian(0 * result.x)) < np.count_nonzero(hessian(result.x))
    assert_allclose(result.standard_errors(), true_errors(hessian(result.x)), rtol=0.01)


def test_noise_in_the_gradient_does_not_discredit_a_true_hess():
    matrix = laplacian(20, 0.5).toarray()
    problem = quadratic(matrix, np.ones(20))
    result = solve(problem, jac=lambda x: problem["jac"](x) + 1e-6 * np.sin(1e9 * x), gtol=1e-4)
    assert_allclose(result.standard_errors(), true_errors(matrix))


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("has_hess", [False, True])
def test_changed_data_are_noticed_where_the_fit_is_exact(start, has_hess):
    weights = np.array([1.0, 4.0, 9.0])
    problem = {"fun": lambda x: weights @ (x - 1) ** 2 / 2, "jac": lambda x: weights * (x - 1)}
    hess = (lambda x: np.diag(weights)) if has_hess else "3-point"
    results = [solve(problem, x0=np.full(3, start), hess=hess) for _ in range(2)]
    assert_allclose(results[0].standard_errors(), expected := weights**-0.5)
    weights *= 16
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            assert_allclose(results[1].standard_errors(), expected)
        except RuntimeError as error:
            assert not has_hess and "before changing the data" in str(error)
    assert len(caught) == has_hess


def test_complex_vectors_keep_their_imaginary_parts():
    matrix = laplacian(6, 1.0).toarray()
    hess_inv, v = solve(quadratic(matrix, np.ones(6))).hess_inv, np.arange(6) + 2j
    assert_allclose(matrix @ (hess_inv @ v), v)
    assert_allclose(matrix @ (hess_inv @ np.c_[v, 1j * v]), np.c_[v, 1j * v])


def test_a_value_of_a_variable_that_fun_ignores_has_no_error():
    matrix = sparse.block_diag([laplacian(1100, 1.0), [[0.0]]], format="csr")
    result = fit(quadratic(matrix, np.r_[np.ones(1100), 0]), "sparse")
    errors = result.standard_errors(strict=False, of=lambda x: [x[550], x[550] + x[-1]])
    assert_allclose(errors, [5**-0.25, np.inf])


def test_conjugate_gradients_that_have_not_converged_give_no_variance():
    n, matrix = 3000, laplacian(3000, 0.0)
    result = fit(quadratic(matrix, np.zeros(n), x0=np.zeros(n)), "hessp", subproblem="rw")
    assert result.hess_inv[1500, 1500] == pytest.approx(1501 * 1500 / (n + 1))


def test_a_sparse_hess_whose_factor_does_not_fit_still_gives_a_few_errors():
    matrix = mesh(35, 0.5)
    result = fit(quadratic(matrix, np.ones(35**2)), "sparse", memory=5e4, subproblem="rw")
    with pytest.raises(MemoryError, match="sparse factor"):
        result.standard_errors()
    errors = result.standard_errors(of=lambda x: x[::500])
    assert_allclose(errors, true_errors(matrix.toarray())[::500], rtol=1e-6)


@may_overflow
def test_a_soft_mode_that_noise_has_spoilt_is_measured_with_a_longer_step():
    problem = panel(1010, (3e4 + np.repeat(np.arange(4.0), 1010))[:, None])
    result = fit(problem | {"jac": lambda x: problem["jac"](x) + 1e-8 * np.sin(1e9 * x)}, "jac")
    assert_allclose(result.standard_errors(), true_errors(true_hessian(problem, result)), rtol=2e-3)


def test_one_mode_that_agrees_by_chance_does_not_end_the_correction_of_a_noisy_matrix():
    matrix = laplacian(1200, 1e-6)
    problem = quadratic(matrix, np.ones(1200), x0=np.ones(1200) + 1e-3)
    result = fit(problem | {"jac": lambda x: problem["jac"](x) + 1e-11 * np.sin(1e9 * x)}, "jac")
    assert_allclose(result.standard_errors(), true_errors(matrix.toarray()), rtol=0.03)
