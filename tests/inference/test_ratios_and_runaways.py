"""Poles, plateaus, overflows and the ends of ranges, against answers in closed form."""

import math
import pickle

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, gammaln
from scipy.stats import chi2

from benchmarks.problems.profiles import draw
from trustrw import profile_intervals, trustrw

RISE = chi2.ppf(0.95, 1) / 2
RADIUS = np.sqrt(2 * RISE)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def ends(found, k=0):
    return [found.lower[k], found.upper[k]], (found.lower_status[k], found.upper_status[k])


def of_normals(centre, of, bounds=None):
    """Independent estimates with unit errors, so that the points within the rise are a ball."""

    def loss(p):
        return np.sum((p - centre) ** 2) / 2

    return ends(profile_intervals(loss, trustrw(loss, np.ones(len(centre)), bounds=bounds), of=of))


@pytest.mark.parametrize("top", [-4.0, 3.0, 8.0])
@pytest.mark.parametrize("bottom", [0.05, 1.0, 1.9, 2.1])
def test_a_ratio_has_fiellers_interval_on_its_own_side_of_the_pole(top, bottom):
    low, high = np.sort(np.roots([bottom**2 - 2 * RISE, -2 * top * bottom, top**2 - 2 * RISE]))
    if bottom < RADIUS:
        low, high = (high, np.inf) if top > 0 else (-np.inf, low)
    values, statuses = of_normals([top, bottom], lambda p: p[0] / p[1])
    assert_allclose(values, [low, high], rtol=2e-3)
    assert statuses == tuple("found" if np.isfinite(end) else "open" for end in (low, high))


@pytest.mark.parametrize("pole", [0.0, 3.0])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("gap", [0.01, 1.0])
def test_a_reciprocal_is_open_at_its_pole(pole, power, gap):
    values, statuses = of_normals([pole + gap, 1.0], lambda p: (p[0] - pole) ** -power)
    assert_allclose(values, [(gap + RADIUS) ** -power, np.inf], rtol=1e-3)
    assert statuses == ("found", "open")


@pytest.mark.parametrize(
    ("of", "centre", "highest"),
    [
        (lambda p: np.hypot(*p), [0.6, -0.8], 1 + RADIUS),
        (lambda p: np.hypot(p[0] + p[1], p[0] - p[1]), [0.6, -0.8], (1 + RADIUS) * 2**0.5),
        (lambda p: p[0] ** 2, [1.2, 5.0], (1.2 + RADIUS) ** 2),
        (lambda p: abs(p[0] - p[1]), [7.0, 6.0], 1 + RADIUS * 2**0.5),
    ],
)
def test_the_end_of_a_range_is_a_bound(of, centre, highest):
    values, statuses = of_normals(centre, of)
    assert_allclose(values, [0, highest], rtol=1e-3, atol=1e-9)
    assert statuses == ("bound", "found")


def test_a_product_leaves_the_corner_in_which_it_has_no_slope():
    values, statuses = of_normals([-0.3, -0.3], np.prod, [(0, None)] * 2)
    assert_allclose(values, [0, (np.sqrt(RISE + 0.09) - 0.3) ** 2], rtol=1e-3)
    assert statuses == ("bound", "found")


def test_a_sum_is_handed_from_a_variable_that_meets_its_bound_to_another():
    values, _ = of_normals([0.2, 3.0], np.sum, [(0, None)] * 2)
    assert_allclose(values, [3 - np.sqrt(2 * RISE - 0.04), 3.2 + RADIUS * 2**0.5], rtol=1e-3)


def test_a_logarithm_is_open_at_zero_and_may_refuse_it():
    values, statuses = of_normals([1.0, 0.0], lambda p: math.log(p[0]), [(0, None), (None, None)])
    assert_allclose(values, [-np.inf, np.log(1 + RADIUS)], rtol=1e-3)
    assert statuses == ("open", "found")


def no_failures(p):
    """Nine successes in nine trials, with a logit that runs away, beside a regular parameter."""
    return 9 * np.logaddexp(0, -p[0]) + (p[1] - 2) ** 2 / 2


def unsaturated(p):
    """The top and the half dose run away together, since the response bends the wrong way."""
    dose = np.arange(1.0, 7.0)
    return np.sum((p[1] * dose / (p[0] + dose) - dose - dose**2 / 30) ** 2) / 0.5


def least_logit():
    return -np.log(np.expm1(RISE / 9))


def least_half_dose():
    def rise(half):
        return minimize_scalar(lambda top: unsaturated([half, top])).fun

    return brentq(lambda half: rise(half) - rise(1e7) - RISE, 1, 1e3)


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    ("loss", "least"), [(no_failures, least_logit), (unsaturated, least_half_dose)]
)
@pytest.mark.parametrize(
    "link",
    [np.positive, np.sqrt, np.log, np.arctan, lambda u: expit(u / 9), lambda u: 7 - np.exp(-u / 9)],
)
def test_a_monotone_function_of_a_runaway_has_the_image_of_its_interval(
    link, loss, least, is_named
):
    fit = trustrw(loss, [3.0, 3.0])
    fit.runaway = fit.runaway if is_named else []
    values, statuses = ends(profile_intervals(loss, fit, of=lambda p: link(p[0])))
    assert_allclose(values, [link(least()), link(np.inf)], rtol=2e-3)
    assert statuses == ("found", "open" if link(np.inf) == np.inf else "bound")


@pytest.mark.parametrize("sign", [1, -1])
def test_odds_that_run_away_have_the_interval_of_their_logarithm(sign):
    def rise(total):
        return minimize_scalar(lambda part: no_failures([total - part, part])).fun - RISE

    fit = trustrw(no_failures, [0.0, 0.0])
    values, statuses = ends(profile_intervals(no_failures, fit, of=lambda p: np.exp(sign * sum(p))))
    assert_allclose(values, np.sort(np.exp(sign * np.array([brentq(rise, 0, 9), np.inf]))), 1e-3)
    assert statuses == (("found", "open") if sign > 0 else ("bound", "found"))


@pytest.mark.parametrize("bend", [-0.01, -0.02, -0.03])
def test_no_step_lands_on_the_branch_beyond_a_curves_poles(bend):
    dose = np.arange(1.0, 7.0)

    def loss(p):
        return np.sum((p[1] * dose / (p[0] + dose) - dose - bend * dose**2) ** 2) / 0.5

    def rise(half):
        return minimize_scalar(lambda top: loss([half, top])).fun - fit.fun

    fit = trustrw(loss, [3.0, 3.0])
    assert rise(-1e3) < RISE
    least = brentq(lambda half: rise(half) - RISE, 1, fit.x[0])
    assert_allclose(ends(profile_intervals(loss, fit))[0], [least, np.inf], rtol=2e-3)


@pytest.mark.parametrize("seed", [2, 4, 12, 30, 32])
def test_an_overflow_on_a_level_profile_leaves_the_end_open(seed):
    model = draw("burr", seed)
    found = profile_intervals(model.fun, trustrw(model.fun, model.start), indices=[0, 2])
    assert found.lower_status == ("found", "found") and found.upper_status == ("open", "open")


@pytest.mark.parametrize("seed", range(4))
def test_rounding_on_a_level_profile_leaves_the_end_open(seed):
    counts = default_rng(seed).binomial(12, 0.25, 150)  # steadier than Poisson's

    def loss(p):
        mean, size = np.exp(p)
        shares = counts * np.log(mean / (size + mean)) + size * np.log(size / (size + mean))
        return -np.sum(gammaln(counts + size) - gammaln(size) + shares)

    fit = trustrw(loss, [1.0, 1.0])
    least = brentq(lambda v: loss([np.log(counts.mean()), v]) - fit.fun - RISE, 0, 10)
    assert_allclose(ends(profile_intervals(loss, fit), 1)[0], [least, np.inf], rtol=1e-3)
    values, statuses = ends(profile_intervals(loss, fit, of=lambda p: np.exp(-p[1])))
    assert_allclose(values, [0, np.exp(-least)], rtol=2e-3)
    assert statuses == ("bound", "found")


def hooked(p):
    """A valley that turns back, so that p[0] first has a local extreme and later a larger one."""
    return p[1] ** 2 / 2 + 50 * (p[0] - np.sin(4 * p[1]) * (1 + p[1] ** 2)) ** 2


@pytest.mark.parametrize("of", [None, lambda p: [p[0] + p[1] / 100, p[1]]])
def test_an_interval_goes_on_from_a_point_that_was_seen_beyond_it(of):
    seen, values = [], of or np.asarray

    def loss(p):
        seen.extend([values(p.copy())] * bool(hooked(p) < RISE - 1e-3))
        value = hooked(p)
        p.fill(0)  # a loss may overwrite its argument
        return value

    found = profile_intervals(loss, trustrw(hooked, [0.0, 0.0]), of=of)
    assert (found.lower <= np.min(seen, axis=0)).all()
    assert (found.upper >= np.max(seen, axis=0)).all()
    t = np.linspace(-RADIUS, RADIUS, 10_001)[1:-1]
    edge = np.sin(4 * t) * (1 + t**2) + np.sqrt((RISE - t**2 / 2) / 50)
    assert found.upper[0] == pytest.approx(values([edge, t])[0].max(), rel=1e-3)


def test_the_clock_is_read_while_of_is_differenced():
    def loss(p):
        return p @ p / 2

    def of(p):
        calls.append(None)
        return p.mean()

    calls, fit = [], trustrw(loss, np.ones(500), jac=np.positive)
    clock = lambda: len(calls)  # noqa: E731
    with pytest.MonkeyPatch.context() as patch:
        for module in ("subproblem.workspace", "_inference.likelihood"):
            patch.setattr(f"trustrw.{module}.monotonic", clock)
        found = profile_intervals(loss, fit, jac=np.positive, of=of, options={"time_limit": 50})
    assert 50 <= len(calls) <= 55 and "time" in found.lower_reason[0]


def test_calls_are_counted_while_a_quantity_is_held():
    def loss(p):
        calls.append(None)
        return np.sum((p - [0.6, -0.8]) ** 2) / 2

    calls = []
    fit = trustrw(loss, [1.0, 1.0])
    for most in (40, 100_000):
        calls.clear()
        found = profile_intervals(loss, fit, of=np.linalg.norm, options={"maxfev": most})
        assert found.nfev == len(calls) <= most and found.success == (most > 40)


def pickling_map(function, items):
    return [pickle.loads(pickle.dumps(function))(item) for item in items]


def test_workers_change_no_end():
    fit = trustrw(unsaturated, [3.0, 3.0])
    found = profile_intervals(unsaturated, fit, indices=0, options={"workers": pickling_map})
    assert_allclose(ends(found)[0], [least_half_dose(), np.inf], rtol=2e-3)
