"""Ends beside walls, on plateaus, in odd units and in noise, against answers found otherwise."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import brentq, curve_fit, least_squares, minimize
from scipy.special import gammaln
from scipy.stats import chi2, t

from benchmarks.problems.profiles import FAMILIES
from benchmarks.scoreboard import run
from benchmarks.scoreboard.profiles import make_case
from benchmarks.scoreboard.watched import Watched
from trustrw import profile_intervals, trustrw

RISE = chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def intervals(fun, x0, bounds=None, **keywords):
    return profile_intervals(fun, minimize(fun, x0, bounds=bounds, method=trustrw), **keywords)


@pytest.mark.parametrize("subject", ["variables", "derived"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("seed", "form"), [(0, "jac"), (1, "none"), (5, "jac"), (6, "none")])
def test_seeded_families_agree_with_a_slow_profile(family, subject, seed, form):
    outcome = run(f"profiles/{family}/{seed}/{subject}", form)
    assert not outcome.faults, outcome


@pytest.mark.parametrize(
    "case",
    ["burr/208", "burr/219", "separation/5007", "empty-cell/210", "separation/27", "weak-ratio/11"],
)
def test_derived_ends_beside_failed_refits_and_saturation_agree_too(case):
    outcome = run(f"profiles/{case}/derived", "none")
    assert not outcome.faults, outcome


def test_the_slow_profile_sees_a_short_end_and_a_false_open_one():
    case = make_case("wall", "0")
    result = case.task(Watched(case, np.inf), True, False)
    ends = result.ends
    assert case.referee(result)[0].verdict == "right"
    ends.upper[2] -= 0.02 * (ends.upper[2] - ends.x[2])
    assert "upper 2 is short" in case.referee(result)[1]["wrong ends"]
    ends.upper[2], vars(ends)["upper_status"] = np.inf, ("found", "found", "open")
    assert "skipped" in case.referee(result)[1]["wrong ends"]


def test_the_judge_sees_an_end_that_leaves_out_its_estimate_or_a_seen_point():
    case = make_case("wall", "0")
    result = case.task(Watched(case, np.inf), True, False)
    result.ends.upper[2] = result.ends.x[2] - 0.01
    wrong = case.referee(result)[1]["wrong ends"]
    assert "upper 2 leaves out its estimate" in wrong and "was seen within the rise" in wrong


@pytest.mark.parametrize("stiffness", [1e2, 1e6, 1e10])
def test_a_variable_that_leaves_its_wall_lengthens_the_interval(stiffness):
    def loss(p):
        return ((p[0] + p[1] - 2) ** 2 + (p[1] - 2.2) ** 2) / 2 + stiffness * min(p[0], 0) ** 2

    fit = minimize(loss, [1.0, 1.0], method=trustrw)
    lower = profile_intervals(loss, fit, indices=1).lower[0]
    assert lower == pytest.approx(2.2 - np.sqrt(2 * (fit.fun + RISE)), abs=1e-3)


@pytest.mark.parametrize("unit", [1e-25, 1.0, 1e25])
def test_an_upper_limit_has_no_units(unit):
    def loss(p):  # no count is above its background
        return p[0] / unit

    found = intervals(loss, [unit], [(0, None)])
    assert found.lower_status == ("bound",)
    assert found.upper[0] == pytest.approx(RISE * unit, rel=1e-3)


def test_rounding_far_out_is_neither_a_better_fit_nor_an_end():
    y = default_rng(3).negative_binomial(8, 0.6, 25)

    def loss(p):
        mean, size = np.exp(p)
        shares = size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))
        return -np.sum(gammaln(y + size) - gammaln(size) + shares)

    fit = minimize(loss, [1.0, 1.0], method=trustrw)
    assert 0 < y.sum() * (1 - np.log(y.mean())) - fit.fun < RISE  # Poisson's is within the rise
    found = profile_intervals(loss, fit)
    assert found.better_x is None and found.upper_status == ("found", "open")
    lower = brentq(lambda v: loss([fit.x[0], v]) - fit.fun - RISE, -3, fit.x[1])
    assert found.lower[1] == pytest.approx(lower, abs=1e-3)


@pytest.mark.parametrize("hides_dtype", [False, True])
def test_the_accuracy_follows_the_noise_of_float32(hides_dtype):
    y = default_rng(1).normal(3, 2, 30_000).astype("f4")

    def loss(p):
        mean, variance = p.astype("f4")
        value = np.sum(np.log(variance) + (y - mean) ** 2 / variance) / 2
        return float(value) if hides_dtype else value

    found = intervals(loss, [2.0, 3.0], [(None, None), (0.01, None)])
    half = 1.96 * np.array([y.std(), y.var() * 2**0.5]) / len(y) ** 0.5
    assert_allclose(found.upper - found.lower, 2 * half, rtol=0.01)


def test_an_end_that_fails_has_a_bounded_cost():
    """Rounding decides whether the walk sees the two exponentials trade places. If it does, each
    interval must hold that point too, and so spans a ridge."""
    outcome = run("profiles/two-exponentials/104/variables", "none")
    wrong = filter(None, outcome.remarks.get("wrong ends", "").split("; "))
    assert all("open, skipped a rise" in each for each in wrong)
    assert outcome.verdict in ("right", "failed") or "wrong ends" in outcome.remarks
    assert outcome.cost.evaluations < 8 * 50 * 185 / 3


@pytest.mark.parametrize("multiple", [0.5, 1.0, 1e9])
def test_dof_gives_the_intervals_of_students_t(multiple):
    rng = default_rng(0)
    design = np.c_[np.ones(7), rng.normal(size=7)]
    y = design @ [1, 2] + 0.01 * rng.normal(size=7)
    best, covariance = curve_fit(lambda _, *p: design @ p, design, y, [0, 0])
    found = intervals(lambda p: multiple * np.sum((design @ p - y) ** 2), [0.0, 0.0], dof=5)
    half = t.ppf(0.975, 5) * np.sqrt(covariance.diagonal())
    assert_allclose([best - found.lower, found.upper - best], [half, half], rtol=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"dof": 3, "errordef": 0.5}, "not both"), ({"dof": 0}, "dof must be a positive"),
     ({"dof": 3}, "positive sum of squares")],
)  # fmt: skip
def test_a_bad_dof_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        intervals(lambda p: p @ p - 1, [1.0], **keywords)


def test_a_result_of_least_squares_is_told_what_to_do():
    with pytest.raises(ValueError, match=r"least_squares.*dof="):
        profile_intervals(lambda p: p - [1, 2], least_squares(lambda p: p - [1, 2], [0, 0]))


def test_a_loose_fit_is_converged_and_not_refused():
    def loss(p):
        return np.sum(np.exp(p) - 3 * p)

    right = intervals(loss, [0.0, 0.0])
    loose = minimize(loss, np.log([3, 3]) + 0.05, method="BFGS", tol=1)
    found = profile_intervals(loss, loose)
    assert loose.fun > loss(right.x) + 5e-3 and found.better_x is None
    assert_allclose(found.upper, right.upper, atol=3e-3)
