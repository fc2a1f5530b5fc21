"""`check_derivatives`."""

import numpy as np
import pytest
from functions import logistic, logistic_data
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from cutest_runs import load_problem
from trustrw import check_derivatives

X = np.array([0.3, -1.1, 2.0, 0.7])


def off(function, index, factor):
    def spoilt(x):
        value = function(x)
        value[index] *= factor
        return value

    return spoilt


@pytest.mark.parametrize("x", [X, np.zeros(4), np.ones(4), 1e5 * X, 1e-9 * X])
def test_right_derivatives_pass(x):
    report = check_derivatives(rosen, x, rosen_der, rosen_hess, rosen_hess_prod)
    assert report.ok and report and "match" in str(report)


@pytest.mark.parametrize("name", ["ARWHEAD", "BRYBND", "DIAGONAL3", "POWER", "SENSORS", "RAYDAN1"])
def test_no_false_alarm_on_the_built_in_problems(name):
    p = load_problem(f"{name}:30", "builtin", perturb=1)
    assert check_derivatives(p.fun, p.x0, p.jac, p.hess, p.hessp).mismatches == ()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("returned", [np.asarray, np.float64])
def test_no_false_alarm_on_raw_columns(dtype, returned):
    data, labels = logistic_data(200, 7)
    sizes = np.logspace(-3, 3, 7)
    problem = logistic((data * sizes).astype(dtype), labels.astype(dtype))
    fun, jac, hess = (
        lambda x, f=problem[key]: returned(f(x.astype(dtype))) for key in ("fun", "jac", "hess")
    )
    assert check_derivatives(fun, 0.1 / sizes, jac, hess).mismatches == ()


@pytest.mark.parametrize("factor", [-1, 0, 1.001, np.nan])
def test_names_the_wrong_gradient_entry(factor):
    report = check_derivatives(rosen, X, off(rosen_der, 2, factor), rosen_hess)
    (mismatch,) = report.mismatches
    assert (mismatch.function, mismatch.entry) == ("jac", (2,))
    assert mismatch.expected == pytest.approx(rosen_der(X)[2])
    assert not report and str(report).startswith("jac[2] is ")


@pytest.mark.parametrize("form", ["dense", "sparse", "hessp"])
def test_names_the_wrong_hessian_entry(form):
    wrong = off(rosen_hess, (1, 2), 1.01)
    second = {
        "dense": {"hess": wrong},
        "sparse": {"hess": lambda x: sparse.coo_array(wrong(x))},
        "hessp": {"hessp": lambda x, v: wrong(x) @ v},
    }[form]
    (mismatch,) = check_derivatives(rosen, X, rosen_der, **second).mismatches
    assert (mismatch.function, mismatch.entry) == (*second, (1, 2))


def test_finds_one_entry_among_thousands_in_few_calls():
    calls = []
    x = np.random.default_rng(0).uniform(0.5, 1.5, 20_000)
    report = check_derivatives(lambda x: calls.append(1) or rosen(x), x, off(rosen_der, 12345, 1.1))
    assert [mismatch.entry for mismatch in report.mismatches] == [(12345,)]
    assert len(calls) < 5000


def test_takes_args_and_jac_true():
    assert check_derivatives(lambda x, c: (c * x @ x, 2 * c * x), X, True, args=(3.0,))
    assert not check_derivatives(lambda x, c: (c * x @ x, c * x), X, True, args=(3.0,))


def test_needs_a_gradient():
    with pytest.raises(ValueError, match="jac must be callable or True, got None"):
        check_derivatives(rosen, X)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("constant", [0.0, 1e6])
def test_a_lost_factor_is_named_in_any_units(size, constant):
    def fun(x):
        return constant + np.log(x[0] / size) + size / x[0]

    def jac(x):
        return 1 / x - size / x**2

    assert check_derivatives(fun, [2 * size], jac)
    assert not check_derivatives(fun, [2 * size], lambda x: 2 * jac(x))
