"""One estimate of f's noise sizes the differences, and says which changes count."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.optimize import nnls
from scipy.special import gammaln

from trustrw import trustrw


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("n", [2, 6])
def test_random_noise_does_not_hold_a_run_at_its_start(n, noise):
    for rng in map(default_rng, range(3)):
        weights = 10 ** rng.uniform(0, 2, n)
        result = trustrw(
            lambda x, w=weights, r=rng: w @ (x - 3) ** 2 + noise * r.normal(), np.ones(n)
        )
        assert weights @ (result.x - 3) ** 2 < 100 * noise


@pytest.mark.parametrize("floor", [-16, -18, -20])
def test_noise_on_a_bound_is_no_reason_to_stay_there(floor):
    """The log of a negative binomial's dispersion. Near its floor, gammaln's terms cancel."""
    successes = 0
    for rng in map(default_rng, range(4)):
        y = rng.negative_binomial(4, 0.15, 20)

        def fun(x, y=y):
            size, mean = np.exp(-x[0]), y.mean()
            ways = gammaln(y + size) - gammaln(size) + size * np.log(size)
            return -np.sum(ways + y * np.log(mean) - (y + size) * np.log(mean + size))

        result = trustrw(fun, [floor], bounds=[(floor, 3)])
        best = min(fun([x]) for x in np.linspace(-4, 1, 200))
        assert not result.success or result.fun <= best + 1e-6
        successes += result.success
    assert successes >= 3


def test_the_rounding_of_a_large_variable_is_noise_and_ends_the_run():
    """A line that is one part in 10⁷ wide. Its centre has few digits left to move by."""
    rng = default_rng(3)
    frequencies = 5e9 + np.linspace(-3e3, 3e3, 61)

    def shape(p):
        return p[1] / (1 + ((frequencies / p[0] - 1) * p[2]) ** 2)

    y = shape([5e9, 1, 1e7]) + 0.01 * rng.normal(size=61)

    def jac(p):
        return [np.sum((shape(p + 1e-60j * e) - y) ** 2).imag * 1e64 for e in np.eye(3)]

    def hess(p):
        columns = np.array([shape(p + 1e-60j * e).imag * 1e60 for e in np.eye(3)])
        return 2e4 * columns @ columns.T

    result = trustrw(
        lambda p: 1e4 * np.sum((shape(p) - y) ** 2), [5e9 + 100, 0.8, 8e6], jac=jac, hess=hess
    )
    assert result.success and result.nfev < 150


def test_a_value_that_cancels_to_zero_may_come_out_negative():
    for rng in map(default_rng, range(30, 45)):
        design = rng.normal(size=(4, 7))
        y = design @ rng.random(7)
        gram, pull = design.T @ design, design.T @ y
        result = trustrw(
            lambda x, g=gram, p=pull, y=y: x @ g @ x - 2 * p @ x + y @ y,
            nnls(design, y)[0] + 1e-6 * rng.random(7),
            jac=lambda x, g=gram, p=pull: 2 * (g @ x - p),
            hess=lambda x, g=gram: 2 * g,
            bounds=[(0, None)] * 7,
        )
        assert result.success and abs(result.fun) < 1e-11


def test_a_solvers_downward_jump_is_taken():
    """f drops by 1 across a line that the way to the minimum crosses late."""

    def fun(x):
        return 50 * (x[0] - 2) ** 2 + 0.1 * (x[1] - 8) ** 2 + (x[1] < 3)

    result = trustrw(fun, [0.0, 0.0])
    assert result.success and result.x == pytest.approx([2, 8], abs=1e-5)
