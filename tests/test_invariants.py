"""The verdict's seven promises, each on seeded families of inputs whose answers are known."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, OptimizeWarning, least_squares, minimize, nnls
from scipy.special import digamma, expit, gammaln, xlogy

import trustrw
from benchmarks.faults.functions import Smooth, squares
from trustrw._curvature.audit import audit
from trustrw._curvature.kinds import choose_curvature
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective, UnusableHessian
from trustrw._problem.point import Noise
from trustrw.subproblem.hessian import as_hessian
from trustrw.subproblem.workspace import Workspace

FORMS = {"hess": ["jac", "hess"], "hessp": ["jac", "hessp"], "jac": ["jac"], "none": []}
every_form = pytest.mark.parametrize("form", FORMS)
with_a_gradient = pytest.mark.parametrize("form", ["hess", "hessp", "jac"])
by_differences = pytest.mark.parametrize("form", ["jac", "none"])
may_drop_the_hessian = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def generators(count):
    return [default_rng(seed) for seed in range(count)]


def fit(function, x0, form, lower=-np.inf, upper=np.inf, units=1.0, **options):
    """Solve for x·units within a budget. The result's `z` is its x in the function's own units."""
    units = units * np.ones(len(x0))
    bounds = Bounds(lower * units, upper * units)
    given = {
        "fun": lambda x: function.fun(x / units),
        "jac": lambda x: function.jac(x / units) / units,
        "hess": lambda x: function.hess(x / units) / units / units[:, None],
        "hessp": lambda x, v: function.hessp(x / units, v / units) / units,
    }
    arguments = {name: watched(given[name], bounds) for name in ["fun", *FORMS[form]]}
    options = {"maxiter": 400, "maxfev": 5000} | options
    result = minimize(x0=x0 * units, method=trustrw, bounds=bounds, options=options, **arguments)
    result.z = result.x / units
    return result


def watched(function, bounds):
    def call(x, *rest):
        assert (bounds.lb <= x).all() and (x <= bounds.ub).all(), f"a call outside the box, at {x}"
        with np.errstate(all="ignore"):
            return function(x, *rest)

    return call


def assert_reaches(result, value, within=1e-7):
    assert result.success, result.message
    assert result.fun == pytest.approx(value, abs=within, rel=0)
    assert not len(result.runaway), result.message


def assert_errors(result, hessian, rtol):
    variances = result.hess_inv.todense().diagonal()
    assert_allclose(np.sqrt(variances), np.sqrt(np.linalg.inv(hessian).diagonal()), rtol=rtol)


def poisson_regression(rng, n):
    """Its counts are their own means, so the truth is the answer."""
    design = np.c_[np.ones(30), rng.uniform(-1, 1, (30, n - 1))]
    truth = rng.uniform(0.3, 1, n)
    y = np.exp(design @ truth)
    function = Smooth(
        lambda z: np.sum(np.exp(design @ z) - y * (design @ z)),
        lambda z: (np.exp(design @ z) - y) @ design,
    )
    return function, truth


def decay(t):
    return lambda z: (
        z[0] * np.exp(-z[1] * t),
        np.array([1 + 0 * t, -z[0] * t]) * np.exp(-z[1] * t),
    )


# 1. The point returned is the point judged.


def line_on_a_background(y):
    """A normal line, in its centre and log σ, on a flat background."""

    def parts(z):
        u = (y - z[0]) * np.exp(-z[1])
        return u, np.exp(-z[1] - u * u / 2)

    def slope(z):
        u, density = parts(z)
        shares = density / (density + 0.2)
        return [-np.sum(shares * u) * np.exp(-z[1]), np.sum(shares - shares * u * u)]

    return Smooth(lambda z: -np.log(parts(z)[1] + 0.2).sum(), slope)


@may_drop_the_hessian
@every_form
def test_a_collapse_lends_its_success_to_no_point(form):
    for rng in generators(5):
        y = rng.uniform(0, 10, 9)
        function, x0 = line_on_a_background(y), np.array([y[0] + 0.01, rng.uniform(-4, -2)])
        units = 2.0 ** rng.integers(-20, 20, 2)
        result = fit(function, x0, form, units=units, maxiter=150, maxfev=1500)
        with np.errstate(all="ignore"):
            assert result.fun == function.fun(result.z) <= function.fun(x0)
        if result.success:  # a line that is narrow and on a datum can always be narrower
            assert result.z[1] > -12 or abs(y - result.z[0]).min() > 5 * np.exp(result.z[1])
            assert abs(function.jac(result.z)).max() < 1e-3


def beta_binomial(y, trials):
    """In the logit of the mean and the log of the precision. Its terms cancel as that grows."""

    def shapes(z):
        return expit(z[0]) * np.exp(z[1]), expit(-z[0]) * np.exp(z[1])

    def value(z):
        a, b = shapes(z)
        seen = gammaln(a + y) + gammaln(b + trials - y) - gammaln(a + b + trials)
        return np.sum(gammaln(a) + gammaln(b) - gammaln(a + b) - seen)

    def slope(z):
        a, b = shapes(z)
        shared = digamma(a + b + trials) - digamma(a + b)
        in_a = np.sum(digamma(a) - digamma(a + y) + shared)
        in_b = np.sum(digamma(b) - digamma(b + trials - y) + shared)
        return [(in_a - in_b) * a * expit(-z[0]), a * in_a + b * in_b]

    return Smooth(value, slope)


@by_differences
def test_a_runaway_stops_where_f_can_still_be_trusted(form):
    for rng in generators(10):
        y = rng.integers(3, 7, 40) + rng.integers(8)  # less spread than a binomial's
        result = fit(beta_binomial(y, 20), rng.normal(size=2), form, maxfev=2000)
        share = y.mean() / 20
        infimum = -y.sum() * np.log(share) - (20 - y).sum() * np.log1p(-share)
        assert expit(result.x[0]) == pytest.approx(share, abs=1e-3), result.message
        assert result.fun == pytest.approx(infimum, abs=1e-2), result.message


# 2. Only f can excuse a slope.


def root_less_line(best):
    return Smooth(
        lambda z: np.sum(z - 2 * np.sqrt(best * z)),
        lambda z: 1 - np.sqrt(best / z),
        lambda z: np.diag(0.5 * np.sqrt(best) / z**1.5),
    )


def divergence(best):
    return Smooth(
        lambda z: np.sum(xlogy(z, z / best) - z),
        lambda z: np.log(z / best),
        lambda z: np.diag(1 / z),
    )


@may_drop_the_hessian
@every_form
@pytest.mark.parametrize("family", [root_less_line, divergence])
def test_a_huge_curvature_on_a_floor_excuses_no_slope(family, form):
    for rng in generators(4):
        best, floor = rng.uniform(0.5, 3, rng.integers(1, 5)), 10 ** rng.uniform(-60, -20)
        x0 = np.where(rng.random(len(best)) < 0.5, floor, 30 * best)
        assert_reaches(fit(family(best), x0, form, lower=floor), -best.sum())


def power_and_line(power, tilt):
    return Smooth(
        lambda z: np.sum(z**power / power + tilt * z),
        lambda z: z ** (power - 1) + tilt,
        lambda z: np.diag((power - 1) * z ** (power - 2)),
    )


@may_drop_the_hessian
@every_form
def test_infinite_curvature_on_a_bound_neither_holds_nor_repels(form):
    for rng in generators(4):
        power, tilt = rng.uniform(1.3, 1.7), rng.uniform(0.5, 1.5, 3) * [1, -1, -1]
        function, best = power_and_line(power, tilt), np.maximum(-tilt, 0) ** (1 / (power - 1))
        result = fit(function, rng.uniform(5, 50, 3), form, lower=0.0)
        assert_reaches(result, function.fun(best))
        assert result.x[0] == 0


@may_drop_the_hessian
def test_one_overstated_curvature_excuses_no_slope():
    for rng in generators(5):
        function, truth = poisson_regression(rng, 3)
        excess = np.diag(rng.permutation([10 ** rng.uniform(15, 40), 0, 0]))
        wrong = replace(function, curvature=lambda z, f=function, e=excess: f.hess(z) + e)
        assert_reaches(fit(wrong, np.zeros(3), "hess"), function.fun(truth))


# 3. A bound is not evidence.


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
def test_running_out_of_room_is_no_runaway(form):
    for rng in generators(5):
        gains, sources = rng.uniform(0.5, 2, 4), rng.uniform(0.5, 2, 3)

        def readings(z):
            in_gains, in_sources = np.kron(np.eye(4), z[4:]), np.kron(z[:4], np.eye(3))
            return np.kron(z[:4], z[4:]), np.r_[in_gains, in_sources]

        function = squares(readings, np.kron(gains, sources), noise=1.0)
        assert_reaches(fit(function, rng.uniform(0.3, 2.5, 7), form, 0.0, rng.uniform(2.5, 4)), 0)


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


def three_ways_down(z):
    """Zero is flat to second order, and f rises along the second variable. The minimum is −1/12."""
    return (z[:2] @ z[:2]) ** 2 / 4 - z[0] ** 3 / 3 + z[0] * z[1] ** 2 + z[2:] @ z[2:]


def three_ways_down_slope(z):
    cubic = [z[1] ** 2 - z[0] ** 2, 2 * z[0] * z[1]]
    return np.r_[(z[:2] @ z[:2]) * z[:2] + cubic, 2 * z[2:]]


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


# 4. A difference that saw nothing measured nothing.


def binding_curve(dose):
    def curve(z):
        share = dose * z[1] / (1 + dose * z[1])
        return z[0] * share + z[2], [share, z[0] * dose / (1 + dose * z[1]) ** 2, 1 + 0 * dose]

    return curve


@by_differences
@pytest.mark.parametrize("decade", [-18, -12, 12, 18])
def test_a_variable_at_zero_is_searched_over_many_decades(decade, form):
    curve = binding_curve(np.logspace(-1, 1, 12))
    for rng in generators(3):
        truth = rng.uniform(0.5, 2, 3)
        function, x0 = squares(curve, curve(truth)[0], noise=0.1), np.array([1.0, 0.0, 1.0])
        assert_reaches(fit(function, x0, form, lower=0.0, units=[1, 10.0**decade, 1]), 0)


@by_differences
def test_an_idle_variable_stays_where_it_started(form):
    for rng in generators(4):
        inner, truth = poisson_regression(rng, 2)
        function = Smooth(lambda z, f=inner: f.fun(z[1:]), lambda z, f=inner: [0, *f.jac(z[1:])])
        x0 = np.array([rng.choice([0, 1e-9, 1e9]), 0, 0])
        result = fit(function, x0, form)
        assert_reaches(result, inner.fun(truth))
        assert result.x[0] == pytest.approx(x0[0], rel=1e-6, abs=1e-12)


@by_differences
def test_a_start_at_an_exact_fit_is_a_success(form):
    for rng in generators(8):
        n = rng.integers(2, 6)
        powers, y = np.vander(np.linspace(-1, 1, n)), rng.normal(size=n)
        function = squares(lambda z, p=powers: (p @ z, p.T), y, noise=1.0)
        x0, units = np.linalg.solve(powers, y), 10 ** rng.uniform(-3, 3, n)
        assert_reaches(fit(function, x0, form, units=units), 0, within=1e-20)


@pytest.mark.parametrize("decimals", [3, 5])
def test_a_tread_of_a_staircase_is_no_minimum(decimals):
    curve = decay(np.linspace(0, 3, 15))
    for rng in generators(5):
        truth = rng.uniform(0.5, 2, 2)
        y = curve(truth)[0] + 0.02 * rng.normal(size=15)
        best = least_squares(lambda z, y=y: curve(z)[0] - y, truth).cost
        printed = squares(lambda z: (curve(z)[0].round(decimals), None), y, noise=1.0)
        result = fit(printed, truth * rng.uniform(0.1, 0.4, 2), "none", maxfev=1500)
        assert not result.success or result.fun < 1.5 * best


def test_a_variable_that_is_idle_only_while_another_is_zero_is_not_left_there():
    """a + b/(1 + ibcω) has no slope in c at b = 0, where a can stand in for b. c is about 10⁻⁹."""
    omega, truth = np.geomspace(1e6, 1e8, 12), np.array([2.0, 50.0, 1e-9])

    def response(p):
        return p[0] + p[1] / (1 + 1j * omega * p[1] * p[2])

    def misfit(p):
        return np.sum(abs(response(p) - response(truth)) ** 2)

    for rng in generators(6):
        x0 = np.array([response(truth).real.mean() * rng.uniform(1, 2), 0, 0])
        result = minimize(misfit, x0, bounds=[(0, None)] * 3, method=trustrw)
        assert result.success and result.fun < 1e-8


# 5. Size changes the cost, not the answer.


def hidden(rng, n, value, slope):
    """A function of one variable, and a bowl in the others, with the axes reflected at random."""
    weights = rng.uniform(1, 5, n - 1)
    normal = rng.normal(size=n) / np.sqrt(n) + np.eye(n)[0]

    def reflect(z):
        return z - 2 * normal * (normal @ z) / (normal @ normal)

    def fun(z):
        u = reflect(z)
        return value(u[0]) + weights @ u[1:] ** 2 / 2

    def jac(z):
        u = reflect(z)
        return reflect(np.concatenate([[slope(u[0])], weights * u[1:]]))

    return Smooth(fun, jac)


SADDLES = {
    "strong": (lambda u: np.cos(u) - 1, lambda u: -np.sin(u), -2, 5),
    "faint": (lambda u: 1e-5 * (np.cos(u) - 1), lambda u: -1e-5 * np.sin(u), -2e-5, 0),
    "cubic": (lambda u: u**3 + 0.75 * u**4, lambda u: 3 * u**2 * (1 + u), -0.25, 1),
}
"""Each one's value, slope and minimum, and the decades over which its variables' units range."""

SIZES = [
    *[(n, form) for n in (5, 24, 55, 110) for form in ("hess", "hessp", "jac")],
    *[(230, "hess"), (500, "hessp"), (500, "jac"), (5, "none"), (24, "none")],
]


@pytest.mark.parametrize(("n", "form"), SIZES)
@pytest.mark.parametrize("kind", SADDLES)
def test_a_saddle_is_left_at_every_size(kind, n, form):
    rng, (value, slope, lowest, decades) = default_rng(n), SADDLES[kind]
    decades = decades if n < 500 else min(decades, 1)  # to keep the test quick
    function, units = hidden(rng, n, value, slope), 10 ** rng.uniform(-decades, decades, n)
    result = fit(function, np.zeros(n), form, units=units, maxfev=30_000)
    assert_reaches(result, lowest, within=1e-3 * abs(lowest))


@pytest.mark.parametrize(("n", "form"), SIZES)
def test_a_runaway_is_named_at_every_size(n, form):
    rng = default_rng(n)
    function = hidden(rng, n, lambda u: np.exp(-u), lambda u: -np.exp(-u))
    result = fit(function, 0.3 * rng.normal(size=n), form, maxfev=30_000, maxiter=2000)
    assert result.success and result.fun < 1e-7 and len(result.runaway), result.message


@with_a_gradient
@pytest.mark.parametrize("n", [5, 60, 210])
def test_a_variable_that_falls_alone_is_not_hidden_by_one_that_rises(n, form):
    for rng in generators(3):
        function, units = Smooth(three_ways_down, three_ways_down_slope), rng.uniform(-6, 6, n)
        x0 = np.r_[0, 0, rng.normal(size=n - 2)]
        assert_reaches(fit(function, x0, form, units=10**units), -1 / 12)


@with_a_gradient
@pytest.mark.parametrize("n", [3, 300])
def test_a_slope_that_a_huge_f_hides_nearby_is_followed(n, form):
    """The first variable gains 10⁶ on the way to its bound, and f resolves about 200."""
    function = Smooth(lambda z: z[0] + z[1:] @ z[1:] - 1e17, lambda z: np.r_[1, 2 * z[1:]])
    result = fit(function, np.r_[1.0, np.zeros(n - 1)], form, lower=-1e6)
    assert result.success and result.x[0] == -1e6


# 6. Our own machinery never fails a run.


def normal_sample(y):
    """In the mean and log σ."""
    return Smooth(
        lambda z: np.sum(z[1] + ((y - z[0]) * np.exp(-z[1])) ** 2 / 2),
        lambda z: [
            np.sum(z[0] - y) * np.exp(-2 * z[1]),
            np.sum(1 - ((y - z[0]) * np.exp(-z[1])) ** 2),
        ],
    )


def hessian_in_sigma(function, z):
    rates = np.array([1, np.exp(-z[1])])
    return (function.hess(z) - np.diag([0, function.jac(z)[1]])) * np.outer(rates, rates)


WRONG_HESSIANS = {
    "in other parameters": hessian_in_sigma,
    "too large": lambda function, z: 1e6 * function.hess(z),
    "far too large": lambda function, z: 1e20 * function.hess(z),
    "of the wrong sign": lambda function, z: -function.hess(z),
}


def fit_and_listen(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OptimizeWarning)
        result = fit(*arguments, **options)
    return result, [str(each.message) for each in caught if each.category is OptimizeWarning]


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize("kind", WRONG_HESSIANS)
def test_a_wrong_hessian_gives_way_with_one_warning(kind, form):
    for rng in generators(3):
        y = 10 ** rng.uniform(-4, -2) * rng.normal(1, 1, 25)
        function, best = normal_sample(y), np.array([y.mean(), np.log(y.std())])
        wrong = replace(function, curvature=lambda z, f=function: WRONG_HESSIANS[kind](f, z))
        result, heard = fit_and_listen(wrong, np.array([0, best[1] + 2]), form)
        assert_reaches(result, function.fun(best))
        assert len(heard) == 1 and "check_derivatives" in heard[0]
        assert not result.curvature_verified
        assert_errors(result, function.hess(best), rtol=1e-3)


def test_a_hessian_that_turns_to_nan_gives_way_with_one_warning():
    for rng in generators(3):
        function, truth = poisson_regression(rng, rng.integers(2, 6))
        broken = replace(
            function, curvature=lambda z, f=function: f.hess(z) * (1 if z[0] < 0.1 else np.nan)
        )
        result, heard = fit_and_listen(broken, 0 * truth, "hess")
        assert_reaches(result, function.fun(truth))
        assert len(heard) == 1 and not result.curvature_verified
        assert_errors(result, function.hess(truth), rtol=1e-3)


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
def test_gauss_newtons_matrix_stays_welcome(noise):
    curve = decay(np.linspace(0, 3, 25))
    for rng in generators(5):
        truth = rng.uniform(1, 2, 2)
        y = curve(truth)[0] + noise * rng.normal(size=25)
        best = least_squares(lambda z, y=y: curve(z)[0] - y, truth, ftol=1e-14, xtol=1e-14).cost
        function = replace(squares(curve, y, 1.0), curvature=lambda z: curve(z)[1] @ curve(z)[1].T)
        result, heard = fit_and_listen(function, truth * rng.uniform(0.3, 3, 2), "hess")
        assert_reaches(result, best)
        assert not heard


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_nearly_equal_columns_do_not_break_the_learned_metric(form):
    for rng, n in zip(generators(2), [60, 104], strict=True):
        spectra = np.repeat(rng.random((60, 2)), n // 2, axis=1) + 1e-8 * rng.random((60, n))
        y = spectra @ rng.random(n) + 5 * rng.normal(size=60)
        function = squares(lambda z, a=spectra: (a @ z, a.T), y, noise=1.0)
        result = fit(function, np.zeros(n), form, lower=0.0, units=10 ** rng.uniform(-3, 3, n))
        assert result.status != 3, result.message
        assert result.fun == pytest.approx(nnls(spectra, y)[1] ** 2 / 2, rel=1e-5)


def test_a_right_hessian_is_not_blamed_for_ripples_that_long_steps_average_out():
    """f is huge, so that a natural step spans many ripples. Only the faint bowl then shows."""
    function = Smooth(
        lambda z: 1e16 + np.sum(z**2 / 2e3 - np.cos(z)), lambda z: z / 1e3 + np.sin(z)
    )
    objective = Objective(function.fun, function.jac, (), Space(), Workspace(3))
    source = choose_curvature(objective, lambda z: np.diag(1e-3 + np.cos(z)), None, np.full(3, 0.3))
    source.problem.f0, x = 1e17, source.problem.x0
    local = source.most_accurate(source.point(x, function.fun(x), Noise()), None)
    audit(source.gradients, local, np.ones(3))
    wrong = as_hessian(5 * local.hessian.matrix, objective.workspace, "hess")
    with pytest.raises(UnusableHessian):
        audit(source.gradients, local._replace(hessian=wrong), np.ones(3))


def test_a_wrong_hessian_gives_way_without_a_gradient_too():
    for rng in generators(3):
        function, truth = poisson_regression(rng, 3)
        with pytest.warns(OptimizeWarning, match="check_derivatives"):
            result = trustrw(function.fun, np.zeros(3), hess=lambda z, f=function: 50 * f.hess(z))
        assert_reaches(result, function.fun(truth))
        assert_errors(result, function.hess(truth), rtol=1e-2)


def test_products_do_not_crawl_over_the_faces_of_a_quadratic():
    """Eight factors explain the 80 columns. Loose solves take hundreds of iterations."""
    for rng in generators(3):
        design = rng.normal(size=(90, 8)) @ rng.normal(size=(8, 80))
        design += rng.normal(scale=0.01, size=design.shape)
        target = design @ (rng.random(80) * (rng.random(80) < 0.3))
        function = Smooth(
            lambda z, a=design, b=target: np.sum((a @ z - b) ** 2) / 2,
            lambda z, a=design, b=target: a.T @ (a @ z - b),
            lambda z, a=design: a.T @ a,
        )
        assert_reaches(fit(function, np.ones(80), "hessp", lower=0.0, maxiter=30), 0)


# 7. A scale holds only near where it was taken.


@every_form
def test_a_huge_start_leaves_no_mark_on_the_answer_or_its_errors(form):
    for rng in generators(3):
        function, truth = poisson_regression(rng, 3)
        result = fit(function, np.r_[rng.uniform(15, 25), rng.uniform(8, 12, 2)], form)
        assert_reaches(result, function.fun(truth))
        assert_errors(result, function.hess(truth), rtol=1e-2)


def wall_and_well(coupling):
    """The minimum is −1, at zero. Far from there the well is flat, and a run would be lost."""

    def well(z):
        return np.exp(-np.sum(z[1:] ** 2) / 2)

    def slope(z):
        wall = np.sinh(z[0] + coupling @ z[1:])
        return np.r_[wall, wall * coupling + z[1:] * well(z)]

    return Smooth(lambda z: np.cosh(z[0] + coupling @ z[1:]) - 1 - well(z), slope)


@with_a_gradient
def test_a_scale_from_a_steep_wall_throws_no_variable_out_of_its_well(form):
    for rng in generators(12):
        count = rng.integers(1, 4)
        function = wall_and_well(10 ** rng.uniform(-9, -3, count))
        x0 = np.r_[rng.uniform(30, 45), rng.uniform(-0.4, 0.4, count)]
        assert_reaches(fit(function, x0, form), -1)
