"""Variables whose best value is infinite, or a bound. The right answer is the limiting model's."""

import pickle

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import betaln, expit, gammaln

from benchmarks.problems.limits import FAMILIES
from benchmarks.scoreboard import run
from benchmarks.scoreboard.limits import make_case
from trustrw import trustrw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def light_tails(rng):
    """Student's t for uniform data: the log degrees of freedom grow, and the limit is normal."""
    y = rng.uniform(0, 10, 60)

    def loss(p):
        df, z = np.exp(p[2]), (y - p[0]) / np.exp(p[1])
        constant = gammaln(df / 2) - gammaln((df + 1) / 2) + np.log(df) / 2 + p[1]
        return np.sum(constant + (df + 1) / 2 * np.log1p(z * z / df))

    return loss, [4.0, 1.0, 1.0], [y.mean(), np.log(y.std())], [y.std() / 60**0.5, 120**-0.5]


def no_extra_zeros(rng):
    """Zero-inflated Poisson counts with no zeros at all: the logit falls."""
    y = 1 + rng.poisson(2, 50)
    return (
        lambda p: np.sum(np.logaddexp(0, p[1]) + np.exp(p[0]) - y * p[0]),
        [0.0, 0.0],
        [np.log(y.mean())],
        [y.sum() ** -0.5],
    )


def even_litters(rng):
    """Beta-binomial counts that vary less than binomial ones: the log precision grows."""
    y = rng.integers(3, 6, 30)

    def loss(p):
        a, b = np.exp(p[1]) * expit([p[0], -p[0]])
        return -np.sum(betaln(y + a, 12 - y + b) - betaln(a, b))

    share = y.mean() / 12
    return loss, [0.0, 1.0], [np.log(share / (1 - share))], [(360 * share * (1 - share)) ** -0.5]


def agreeing_studies(rng):
    """A meta-analysis with no variance between the studies."""
    s = rng.uniform(1, 2, 8)
    y, weights = 3 + 0.3 * s * rng.normal(size=8), s**-2

    def loss(p):
        return 0.5 * np.sum(np.log(v := s**2 + np.exp(p[1])) + (y - p[0]) ** 2 / v)

    return loss, [0.0, 0.0], [weights @ y / weights.sum()], [weights.sum() ** -0.5]


MODELS = [light_tails, no_extra_zeros, even_litters, agreeing_studies]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("model", MODELS)
def test_the_others_are_those_of_the_limiting_model(model, seed):
    loss, x0, right, errors = model(default_rng(seed))
    fit = minimize(loss, x0, method=trustrw)
    for result in fit, minimize(loss, fit.x, method=trustrw), pickle.loads(pickle.dumps(fit)):
        assert result.success and list(result.runaway) == [len(right)]
        assert not result.active_mask.any() and abs(result.x[-1]) < 60
        assert_allclose(result.x[:-1], right, atol=1e-3 * min(errors))
        assert_allclose(result.standard_errors(strict=False), [*errors, np.inf], rtol=5e-3)
        assert result.standard_errors()[-1] > 100


@pytest.mark.parametrize("start", [-40.0, -200.0, -1e4, -1e12])
def test_a_start_on_the_plateau_is_left_if_f_falls_behind_it(start):
    s, y = np.ones(6), np.array([-4, -2, 0, 1, 3, 5.0])

    def loss(p):
        return 0.5 * np.sum(np.log(v := s**2 + np.exp(p[1])) + (y - p[0]) ** 2 / v)

    fit = minimize(loss, [0.0, start], method=trustrw)
    assert fit.success and not len(fit.runaway)
    assert_allclose(fit.x, [y.mean(), np.log(y.var() - 1)], rtol=1e-5)


@pytest.mark.parametrize("seed", [9003, 9019])
def test_a_slow_run_among_ordinary_tails_is_not_taken_for_a_sharp_limit(seed):
    outcome = run(f"limits/mixture/{seed}", "jac")
    assert not outcome.faults and outcome.cost.evaluations < 1000


@pytest.mark.parametrize("form", ["jac", "none"])
@pytest.mark.parametrize("family", FAMILIES)
def test_seeded_families_are_right_with_their_runaways_and_errors(family, form):
    seeds = (seed for seed in range(40) if len(make_case(family, str(seed)).x0) <= 24)
    faults = [run(f"limits/{family}/{seed}", form).faults for seed in list(seeds)[:8]]
    assert list(filter(None, faults)) in ([], [["failed"]] * (form == "none"))


@pytest.mark.parametrize("seed", [3, 8, 2032, 2037, 2058, 6080])
def test_a_long_step_does_not_fall_into_a_hole_of_rounding(seed):
    assert not run(f"limits/variance-components/{seed}", "none").faults


def test_differences_of_noise_do_not_verify_a_fall_in_that_noise():
    """At a log dispersion of −37, `gammaln` cancels, and f seems to fall by 980 as predicted."""
    assert not run("limits/counts/6002", "none").faults


def test_a_variable_that_was_held_in_loud_noise_is_tried_again():
    assert not run("limits/counts/2119", "jac").faults


def test_the_judge_sees_each_kind_of_fault():
    case = make_case("mixture", "2")
    fit = minimize(case.raw.fun, case.x0, jac=case.raw.jac, method=trustrw)

    def judged(**changes):
        judgement, remarks = case.referee(type(fit)(fit | changes))
        return judgement.verdict, *remarks

    assert len(fit.runaway) > 0 and judged() == ("right",)
    assert judged(runaway=[]) == ("unnamed",)
    assert judged(runaway=range(len(fit.x))) == ("right", "false runaway")
    doubled = 2 * fit.standard_errors(strict=False)
    assert judged(standard_errors=lambda strict: doubled) == ("right", "wrong errors")
    assert judged(x=np.full(len(fit.x), -200.0)) == judged(success=False, status=4) == ("false",)


@pytest.mark.parametrize("seed", range(12))
def test_a_variance_that_f_cannot_tell_from_zero_ends_on_its_bound(seed):
    rng = default_rng(seed)
    s = rng.uniform(9, 18, 8)
    y = 8 + 0.5 * s * rng.normal(size=8)

    def loss(p):
        return 0.5 * np.sum(np.log(v := s**2 + p[1] ** 2) + (y - p[0]) ** 2 / v)

    for start in rng.uniform(1, 20, 3):
        fit = minimize(loss, [0, start], bounds=[(None, None), (0, None)], method=trustrw)
        assert fit.success and fit.x[1] == 0 and list(fit.active_mask) == [0, -1]
        assert_allclose(fit.standard_errors(), [np.sum(s**-2) ** -0.5, 0], rtol=1e-3)


def test_errors_that_are_not_strict_survive_a_slightly_indefinite_hessian():
    hess = np.array([[1, 1 + 1e-9, 0], [1 + 1e-9, 1, 0], [0, 0, 4]])
    fit = minimize(
        lambda x: (x[0] + x[1]) ** 2 / 2 + 2 * x[2] ** 2,
        [1.0, 2.0, 3.0],
        jac=lambda x: np.array([x[0] + x[1], x[0] + x[1], 4 * x[2]]),
        hess=lambda x: hess,
        method=trustrw,
    )
    assert fit.success
    for result in fit, pickle.loads(pickle.dumps(fit)):
        assert_allclose(result.standard_errors(strict=False), [np.inf, np.inf, 0.5])
