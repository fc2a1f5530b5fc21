"""Round numbers, wrong slopes, exact zeros and huge variables must not mislead the ending."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

from trustrw import trustrw


@pytest.mark.parametrize("penalty", [1e6, 1e10, 2.0**40, 1e10 + 0.1])
def test_a_round_penalty_is_not_taken_for_float32(penalty):
    t = np.arange(5.0)

    def loss(p):
        misfit = 8 * np.exp(-0.4 * t) - p[0] * np.exp(-p[1] * t)
        return 1e6 + penalty if p.min() < 0 else 1e6 + misfit @ misfit

    fit = minimize(loss, [0.0, 0.0], method=trustrw)
    assert fit.success
    assert_allclose(fit.x, [8, 0.4], rtol=1e-3)


@pytest.mark.parametrize("n", [1, 2, 7, 40])
def test_a_wrong_slope_holds_no_bound(n):
    centre, signs = np.r_[1.0, -np.ones(n - 1)], np.r_[-1.0, np.ones(n - 1)]

    def fit(signs):
        return minimize(
            lambda x: np.sum((x - centre) ** 2),
            np.zeros(n),
            jac=lambda x: 2 * (x - centre) * signs,
            hess=lambda x: 2 * np.eye(n),
            bounds=[(0, 5)] * n,
            method=trustrw,
        )

    assert (wrong := fit(signs)).status == 2 and "check_derivatives" in wrong.message
    assert (right := fit(1.0)).success and right.fun == pytest.approx(n - 1)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_a_refit_from_a_minimum_of_zero_succeeds(seed, jac):
    first = minimize(rosen, default_rng(seed).normal(size=2 + seed % 2), jac=jac, method=trustrw)
    again = minimize(rosen, first.x, jac=jac, method=trustrw)
    assert first.success and again.success
    assert_allclose(again.x, 1, rtol=1e-7)


@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_huge_variable_that_stays_put_costs_nothing(is_fixed):
    def calls(huge):
        fit = minimize(
            lambda x: rosen(x[:2]),
            [-1.2, 1, huge],
            jac=lambda x: np.r_[rosen_der(x[:2]), 0],
            bounds=[(None, None)] * 2 + [(huge, huge)] if is_fixed else None,
            method=trustrw,
        )
        assert fit.success and fit.fun < 1e-18
        return fit.nfev

    assert calls(3e15) < 1.5 * calls(0.0)


def test_three_decays_are_fitted_from_values_in_few_calls():
    """Lanczos's test. f is tiny for most of a long curved valley."""
    t, right = np.arange(24) / 20, np.array([0.0951, 1, 0.8607, 3, 1.5576, 5])

    def model(p):
        return p[::2] @ np.exp(-np.outer(p[1::2], t))

    y, start = model(right), [0.5, 0.7, 3.6, 4.2, 4, 6.3]
    fit = minimize(lambda p: np.sum((model(p) - y) ** 2), start, method=trustrw)
    assert fit.success and fit.nfev < 6500
    assert_allclose(fit.x, right, rtol=1e-4)
