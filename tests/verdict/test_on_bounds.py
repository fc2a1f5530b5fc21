"""A bound is not evidence."""

import numpy as np
import pytest
from families import (
    assert_errors,
    assert_reaches,
    every_form,
    fit,
    generators,
    poisson_regression,
    three_ways_down,
    three_ways_down_slope,
    with_a_gradient,
)
from scipy.ndimage import gaussian_filter

from benchmarks.faults.functions import Smooth
from trustrw import trustrw


def flat_corner(power, side):
    """z[0] is on a bound at zero with no slope or curvature. The minimum is where it is `side`."""

    def value(z):
        u = side * z[0]
        return u ** (power + 1) / (power + 1) - u**power / power + np.sum(np.cosh(z[1:] - 1) - 1)

    def slope(z):
        u = side * z[0]
        return np.r_[side * u ** (power - 1) * (u - 1), np.sinh(z[1:] - 1)]

    return Smooth(value, slope)


@every_form
@pytest.mark.parametrize("power", [3, 4])
def test_a_bound_with_no_multiplier_is_searched_like_a_free_variable(power, form):
    for rng, side in zip(generators(4), [1, -1, 1, -1], strict=True):
        n = rng.integers(2, 7)
        ends = [np.full(n, -np.inf), np.full(n, np.inf)]
        ends[side < 0][0] = 0
        units = 10 ** rng.uniform(-2, 2, n)
        result = fit(flat_corner(power, side), np.zeros(n), form, *ends, units=units)
        assert_reaches(result, 1 / (power + 1) - 1 / power)


@every_form
def test_an_inactive_bound_changes_neither_answer_nor_errors(form):
    for rng in generators(5):
        function, truth = poisson_regression(rng, rng.integers(2, 5))
        lower = truth - 10 ** rng.uniform(-4, -1, len(truth))
        units = 10 ** rng.uniform(-3, 3, len(truth))
        result = fit(function, truth + 1, form, lower, units=units)
        assert_reaches(result, function.fun(truth))
        assert not result.active_mask.any()
        assert_errors(result, function.hess(truth) / np.outer(units, units), rtol=1e-2)


@with_a_gradient
def test_a_minimum_exactly_on_its_bounds_is_a_success(form):
    for rng, n in zip(generators(3), [6, 25, 70], strict=True):
        factor, best = rng.normal(size=(n // 2, n)) + 1, 10 ** rng.uniform(2, 4, n)
        best[rng.random(n) < 0.5] = 0
        hess = factor.T @ factor
        function = Smooth(
            lambda z, h=hess, b=hess @ best: z @ h @ z / 2 - b @ z,
            lambda z, h=hess, b=hess @ best: h @ z - b,
            lambda z, h=hess: h,
        )
        value = function.fun(best)
        result = fit(function, best + rng.uniform(0, 1e3, n), form, lower=0.0, maxiter=1000)
        assert_reaches(result, value, within=1e-10 * abs(value))


@every_form
def test_a_vanishing_multiplier_holds_no_variable(form):
    function, lower = Smooth(three_ways_down, three_ways_down_slope), np.r_[0, [-np.inf] * 3]
    for rng in generators(8):
        x0 = np.r_[0, 10 ** rng.uniform(-11, -7) * rng.normal(size=3)]
        assert_reaches(fit(function, x0, form, lower), -1 / 12)


def test_a_rise_that_bounds_explain_is_no_sign_of_a_hidden_valley():
    """The terms are 10¹¹ and cancel to zero, so f is coarse. Each flat line meets a bound."""
    for rng in generators(6):
        factor, best = rng.normal(size=(20, 44)), np.tile([0, 2e4], 22) * rng.uniform(0.5, 1, 44)
        factor[0] = 1
        hess = factor.T @ factor
        function = Smooth(
            lambda z, h=hess, b=hess @ best, c=best @ hess @ best: (z @ h @ z - 2 * b @ z + c) / 2,
            lambda z, h=hess, b=hess @ best: h @ z - b,
            lambda z, h=hess: h,
        )
        assert_reaches(fit(function, best + rng.uniform(0, 1e4, 44), "hess", lower=0.0), 0, 1e-3)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_line_that_a_bound_bends_is_no_kink(seed):
    """Of thousands of variables on a bound, some have a multiplier that counts as zero."""
    rng = np.random.default_rng(seed)

    def blur(x):
        return gaussian_filter(x.reshape(100, 100), 1.5, mode="wrap").ravel()

    counts = rng.poisson(blur(300.0 * (rng.random(10_000) < 0.03)) + 2)

    def deviance(x):
        means = blur(x) + 2
        return np.sum(means - counts * np.log(means)) + 5e-4 * x @ x, blur(
            1 - counts / means
        ) + 1e-3 * x

    result = trustrw(deviance, np.full(10_000, 5.0), jac=True, bounds=[(0, None)])
    assert result.success and abs(np.minimum(result.x, result.jac)).max() < 1e-5
