"""The walk's rules, each on a profile that it would get wrong without that rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import chi2

from trustrw import profile_intervals, trustrw
from trustrw._inference import ends
from trustrw._inference.likelihood import Likelihood
from trustrw._verdict.status import Status

RISE = chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("reach", [300, 1000])
def test_a_long_shelf_is_not_taken_for_an_open_end(reach):
    def profile(t):
        return -np.expm1(-t * t) + (t / reach) ** 8

    def loss(p):
        return profile(p[0]) + (p[1] - 1) ** 2

    found = profile_intervals(loss, trustrw(loss, [0.3, 0.0]), indices=0)
    end = brentq(lambda t: profile(t) - RISE, 0, 2 * reach)
    assert_allclose([found.lower[0], found.upper[0]], [-end, end], rtol=1e-3)


def test_refits_that_fail_at_the_same_value_from_two_starts_give_an_end(monkeypatch):
    def loss(p):
        return p[0] ** 2 / 2 + (p[1] - np.sinh(p[0])) ** 2

    def unsure(*args, refit=Likelihood.refit):
        result = refit(*args)
        result.update(success=False, status=Status.MAXFEV)
        return result

    fit = trustrw(loss, [1.0, 1.0])
    monkeypatch.setattr(ends, "_direct", lambda likelihood: None)
    monkeypatch.setattr(Likelihood, "refit", unsure)
    found, end = profile_intervals(loss, fit, indices=0), np.sqrt(2 * RISE)
    assert_allclose([found.lower[0], found.upper[0]], [-end, end], rtol=1e-3)


@pytest.mark.parametrize("centre", [-0.5, 0.5])
def test_the_walk_steps_over_a_formula_that_is_undefined_only_at_zero(centre):
    def profile(power):  # Box and Cox's transform is 0/0 there
        return np.log1p((np.expm1(power) / power - np.expm1(centre) / centre) ** 2 * 40) * 0.7

    def loss(p):
        return profile(p[0]) + (p[1] - 1) ** 2

    found = profile_intervals(loss, trustrw(loss, [1.1 * centre, 0.0]), indices=0)
    right = [brentq(lambda t: profile(t) - RISE, centre, far) for far in (-9, 9)]
    assert_allclose([found.lower[0], found.upper[0]], right, rtol=1e-3)


def test_a_function_of_one_variable_that_turns_back_ends_at_its_peak():
    def loss(p):
        return p @ p / 2

    found = profile_intervals(loss, trustrw(loss, [1.0, 1.0]), of=lambda p: -((p[0] - 1.7) ** 2))
    assert found.upper_status == ("bound",) and found.upper[0] == pytest.approx(0, abs=1e-9)
