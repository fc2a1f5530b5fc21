"""`hess_inv0`, standard errors, stale functions, and runs that are cut short."""

import pickle

import numpy as np
import pytest
from functions import Counted, logistic, logistic_data, solve
from numpy.random import default_rng
from numpy.testing import assert_allclose
from profiles import all_dummies, product, separated
from scipy import sparse
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from trustrw import trustrw

GIVEN = {"hess": {}, "jac": {"hess": None}, "none": {"hess": None, "jac": None}}
every_form = pytest.mark.parametrize("form", GIVEN)


def regression(n, rows=slice(None)):
    data, labels = logistic_data(20 * n, n)
    return logistic((data * np.logspace(-1.5, 1.5, n))[rows], labels[rows])


def resampled(n):
    return regression(n, default_rng(1).integers(20 * n, size=20 * n))


SEEDS = {
    "result": lambda fit: fit.hess_inv,
    "pickled": lambda fit: pickle.loads(pickle.dumps(fit)).hess_inv,
    "multiple": lambda fit: 0.9 * fit.hess_inv,
    "array": lambda fit: fit.hess_inv.todense(),
    "list": lambda fit: fit.hess_inv.todense().tolist(),
    "sparse": lambda fit: sparse.csr_array(fit.hess_inv.todense()),
    "operator": lambda fit: aslinearoperator(fit.hess_inv.todense()),
}


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("bounded", [False, True])
def test_a_refit_starts_from_what_was_learned(n, seed, bounded):
    bounds = [(0.1, 0.1), (0, None), *[(-1e3, 1e3)] * (n - 2)] if bounded else None
    fit = solve(regression(n), hess=None, bounds=bounds)
    again = resampled(n) | {"x0": fit.x, "hess": None, "bounds": bounds}
    cold, warm = solve(again), solve(again, hess_inv0=SEEDS[seed](fit))
    assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-12)
    assert warm.njev < 0.8 * cold.njev


@pytest.mark.parametrize("n", [5, 50, 1500])
@pytest.mark.parametrize("second", ["none", "hessp"])
def test_an_earlier_result_is_used_without_its_functions_even_if_singular(n, second):
    sizes = np.r_[0, np.logspace(0, 3, n - 1)]

    def problem(centre):
        given = {
            "fun": Counted(lambda x: sizes @ np.cosh(x - centre)),
            "jac": Counted(lambda x: sizes * np.sinh(x - centre)),
            "hessp": Counted(lambda x, v: sizes * np.cosh(x - centre) * v),
        }
        return {name: each for name, each in given.items() if name != "hessp" or second == name}

    first = problem(1.0)
    fit = trustrw(x0=np.zeros(n), **first)
    before = [each.calls for each in first.values()]
    warm = trustrw(x0=fit.x, hess_inv0=fit.hess_inv, **problem(1.1))
    assert warm.success and [each.calls for each in first.values()] == before
    assert_allclose(warm.x[1:], 1.1, atol=1e-6)


@every_form
@pytest.mark.parametrize("n", [4, 25])
@pytest.mark.parametrize("size", [-1.0, 0.0, 1e-30, 1e-8, 1e8, 1e30, "random"])
def test_a_poor_seed_changes_no_answer(n, size, form):
    seed = default_rng(0).normal(size=(n, n)) if size == "random" else size * np.eye(n)
    problem = regression(n)
    result = solve(problem, hess_inv0=seed, **GIVEN[form])
    assert result.success and result.fun == pytest.approx(solve(problem).fun, rel=1e-10)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"hess_inv0": np.eye(3)}, r"shape \(2, 2\)"),
        ({"hess_inv0": np.full((2, 2), np.nan)}, "finite"),
        ({"hess_inv0": "identity"}, "real numbers"),
        ({"hess_inv0": np.eye(2), "x_scale": [1, 2]}, "x_scale"),
    ],
)
def test_an_unusable_seed_is_ignored_with_a_warning(options, reason):
    with pytest.warns(OptimizeWarning, match=f"hess_inv0 is ignored.*{reason}"):
        assert trustrw(rosen, [0.0, 0.0], jac=rosen_der, **options).success


@pytest.mark.parametrize("n", [10, 1200])
def test_the_inverses_of_other_methods_serve(n):
    given = {"fun": lambda x: np.cosh(x - 1).sum(), "jac": lambda x: np.sinh(x - 1)}
    x0 = np.linspace(0, 2, n)
    for seed in (minimize(x0=x0, method="L-BFGS-B", **given).hess_inv, sparse.eye_array(n)):
        assert_allclose(trustrw(x0=x0, hess_inv0=seed, **given).x, 1, atol=1e-7)


def test_hess_inv_serves_as_an_array():
    result = trustrw(rosen, np.zeros(4), jac=rosen_der, hess=rosen_hess)
    expected, found = np.linalg.inv(rosen_hess(result.x)), result.hess_inv
    assert_allclose(result.standard_errors(), np.sqrt(expected.diagonal()))
    for multiple in (2 * found, found * 2, np.float64(2) * found, found / 0.5, -found * -2):
        assert_allclose(np.diag(multiple), 2 * expected.diagonal())
        assert_allclose(multiple.diagonal(), 2 * expected.diagonal())
    for key in (1, (1, 2), (-1, slice(1, 3)), np.ix_([0, 2], [3, 1]), ([0, 1], [2, 3]), ...):
        assert_allclose(found[key], expected[key])
    assert_allclose(found * np.ones(4), expected.sum(axis=1))


@pytest.mark.parametrize("form", ["jac", "none"])
@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("kind", [all_dummies, product, separated])
def test_a_singular_fit_has_errors_for_what_the_data_determine(kind, form, pickled):
    """The reference holds a redundant variable fixed, which leaves the others' errors alone."""
    for seed in range(3):
        model = kind(default_rng(seed))
        given = {"jac": model.jac, "hess": model.hess} | GIVEN[form]
        result = trustrw(model.fun, model.x0, **given)
        result = pickle.loads(pickle.dumps(result)) if pickled else result
        held, flat = {all_dummies: (0, [0, 1, 2, 3]), product: (0, [0, 1]), separated: (2, [2])}[
            kind
        ]
        rest = np.delete(np.arange(len(result.x)), held)
        expected = np.full(len(result.x), np.inf)
        expected[rest] = np.linalg.inv(model.hess(result.x)[np.ix_(rest, rest)]).diagonal() ** 0.5
        expected[flat] = np.inf
        assert_allclose(result.standard_errors(strict=False), expected, rtol=2e-3)
        if kind is not separated:
            with pytest.raises(np.linalg.LinAlgError, match=str(flat).replace("[", r"\[")):
                result.standard_errors()


def test_so_has_one_with_an_exact_hessian_beside_a_curved_valley():
    def hess(x):
        cross = 2 * x[0] * x[1] - 3
        return np.array([[x[1] ** 2, cross, 0], [cross, x[0] ** 2, 0], [0, 0, 4]])

    result = trustrw(
        lambda x: 1 + (x[0] * x[1] - 3) ** 2 / 2 + 2 * x[2] ** 2,
        [1.0, 2.0, 1.0],
        jac=lambda x: np.r_[(x[0] * x[1] - 3) * x[1::-1], 4 * x[2]],
        hess=hess,
    )
    assert_allclose(result.standard_errors(strict=False), [np.inf, np.inf, 0.5])


def test_a_fixed_variable_has_no_slope_by_differences():
    result = trustrw(rosen, [0.0, 0.0], bounds=[(0, 0), (None, None)])
    assert np.isnan(result.jac[0]) and abs(result.jac[1]) < 1e-5


@pytest.mark.parametrize("n", [30, 1200])
def test_changed_data_give_an_error_and_never_the_wrong_errors(n):
    data, v = {"weight": 1.0}, np.ones(n)
    result = trustrw(
        lambda x: data["weight"] * np.cosh(x - 1).sum(),
        np.zeros(n),
        jac=lambda x: data["weight"] * np.sinh(x - 1),
        hessp=lambda x, v: data["weight"] * np.cosh(x - 1) * v,
        subproblem="rw",
    )
    if n > 1000:
        assert_allclose(result.hess_inv @ v, v)
    data["weight"] = 1.001
    with pytest.raises(RuntimeError, match="is now"):
        result.hess_inv @ v
    assert pickle.loads(pickle.dumps(result)).success
    data["weight"] = 1.0
    assert_allclose(result.hess_inv @ v, v)


def failing_after(calls, function, error):
    counted = Counted(function)

    def fun(x):
        if counted.calls >= calls:
            raise error
        return counted(x)

    return fun, counted


@every_form
@pytest.mark.parametrize("kind", [KeyboardInterrupt, OSError, StopIteration])
@pytest.mark.parametrize("calls", [1, 2, 7, 15])
def test_an_exception_carries_the_best_result(calls, kind, form):
    fun, counted = failing_after(calls, rosen, error := kind("the disk is full"))
    with pytest.raises(kind) as caught:
        trustrw(fun, np.zeros(3), **{"jac": rosen_der, "hess": rosen_hess} | GIVEN[form])
    assert caught.value is error and "hess_inv0" in error.__notes__[0]
    result = pickle.loads(pickle.dumps(error.trustrw_result))
    assert result.status == 8 and not result.success and kind.__name__ in result.message
    assert result.fun == rosen(result.x) <= rosen(np.zeros(3))
    assert result.nfev == counted.calls + 1 and result.hess_inv.todense().shape == (3, 3)


@pytest.mark.parametrize("n", [10, 60, 1500])
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_run_that_was_cut_short_is_stored_for_free_and_goes_on(n, share):
    sizes = np.logspace(0, 2, n)
    mixing = sparse.diags_array([sizes, 0.3 * sizes[1:]], offsets=[0, 1]) + sparse.eye_array(
        n, k=n // 2
    )

    def both(x):
        z = mixing @ (x - 1) / 30
        return np.cosh(z).sum(), mixing.T @ np.sinh(z) / 30

    fun = Counted(both)
    whole = trustrw(both, np.zeros(n), jac=True)
    first = trustrw(fun, np.zeros(n), jac=True, maxfev=int(share * whole.nfev))
    stored = pickle.loads(pickle.dumps(first))
    assert stored.status == 5 and fun.calls == first.nfev
    assert first.jac @ (stored.hess_inv @ first.jac) > 0
    rest = trustrw(both, stored.x, jac=True, hess_inv0=stored.hess_inv)
    assert rest.success and first.nfev + rest.nfev <= 1.35 * whole.nfev


def rounded_bowl(x):
    return np.sum((x.round(3) - 1) ** 2)


def test_a_pickled_result_keeps_its_eps():
    result = trustrw(rounded_bowl, np.zeros(1001), eps=1e-3, maxiter=3)
    v = np.ones(1001)
    assert_allclose(pickle.loads(pickle.dumps(result)).hess_inv @ v, v / 2, rtol=1e-6)
