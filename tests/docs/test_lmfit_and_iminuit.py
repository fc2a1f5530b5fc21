"""What docs/hosts.md says of lmfit and iminuit."""

import copy

import numpy as np
import pytest
from functions import Counted
from numpy.testing import assert_allclose
from scipy import stats

from trustrw import profile_intervals, trustrw

YEARS = np.linspace(2000, 2020, 41)
READINGS = 3 + 0.1 * (YEARS - 2010) + 0.1 * np.random.default_rng(0).normal(size=41)


def fit_line(**derivatives):
    lmfit = pytest.importorskip("lmfit")
    params = lmfit.create_params(a=0.0, b=0.0)
    model = lmfit.Minimizer(lambda p: p["a"] + p["b"] * YEARS - READINGS, params, calc_covar=False)
    return model.scalar_minimize(method=trustrw, **derivatives)


def test_lmfit_drops_both_derivatives():
    jac, hess = Counted(np.zeros_like), Counted(np.diag)
    result = fit_line(jac=jac, hess=hess)
    assert result.success and jac.calls == hess.calls == 0


@pytest.mark.parametrize("use", [lambda result: result.standard_errors(), copy.deepcopy])
def test_lmfits_params_stay_at_the_fit(use):
    result = fit_line()
    fitted = result.params.valuesdict()
    use(result)
    assert result.params.valuesdict() == fitted


@pytest.mark.parametrize("has_hess", [False, True])
def test_minos_needs_hesse_for_a_parameter_at_its_limit(has_hess):
    iminuit = pytest.importorskip("iminuit")
    m = iminuit.Minuit(lambda a, b: (a + 1) ** 2 + (b - 1) ** 2, 1, 0)
    m.limits["a"], m.strategy = (0, None), int(has_hess)
    m.scipy(method=trustrw, hess=(lambda a, b: 2 * np.eye(2)) if has_hess else None)
    assert not m.minos("a").merrors["a"].is_valid
    assert m.hesse().minos("a").merrors["a"].upper == pytest.approx(2**0.5 - 1, rel=1e-2)


def test_an_unbinned_likelihood_has_an_errordef_of_one():
    cost = pytest.importorskip("iminuit.cost")
    sample = np.random.default_rng(0).normal(size=100)
    likelihood = cost.UnbinnedNLL(sample, lambda y, mean: stats.norm.pdf(y, mean))

    def fun(x):
        return likelihood(*x)

    result = trustrw(fun, [0.0])
    found = profile_intervals(fun, result, level=0.6827, errordef=1)
    assert_allclose([found.upper - result.x, 2**0.5 * result.standard_errors()], 0.1, rtol=1e-3)
