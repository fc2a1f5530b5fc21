"""A slice of the generated fits and faults."""

from dataclasses import replace
from statistics import median

import numpy as np
import pytest

from benchmarks.fits.cases import case_names, make_case
from benchmarks.scoreboard import run
from benchmarks.scoreboard.catalogue import with_case
from benchmarks.scoreboard.judge import judge
from benchmarks.scoreboard.runs import measure
from benchmarks.scoreboard.settings import FORMS, OPTIONS, applies

NAMES = case_names([0])
BOUNDED = case_names([0], bounded=True)


def sample(names, count, key):
    """Each key gets cases of its own, so that the slices together cover most of the set."""
    rng = np.random.default_rng(list(key.encode()))
    return [names[i] for i in rng.choice(len(names), count, replace=False)]


def run_all(names, form="hess", option="defaults"):
    chosen = (name for name in names if applies(make_case(name), form, option))
    return {name: run(f"fits/{name}", form, option, maxiter=400) for name in chosen}


def having(outcomes, *faults):
    """Those with one of these faults, or with any."""
    wrong = {name: each for name, each in outcomes.items() if each.faults}
    return [
        f"{name}: {each}" for name, each in wrong.items() if not faults or each.verdict in faults
    ]


def assert_right(outcomes, misses):
    """At most so many miss the optimum or its standard errors, and none succeeds falsely."""
    assert not having(outcomes, "false", "off-bound")
    assert len(having(outcomes)) <= misses, having(outcomes)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("logistic-curve/days/6", "none"),  # a steep curve's shape is not noise
        ("heteroscedastic/giga/10", "none"),  # nor is a slope far from x its slope
        ("conditional-logit/unix-day/2", "hess"),  # a row of noise, in a large variable
        ("student/unix-day/31", "jac"),  # steps that the rounding of x bends give wrong errors
        ("growth/years/3", "hess"),  # a huge x, while f has hardly fallen
    ],
)
def test_fits_that_look_finished_too_soon(name, form):
    assert not run(f"fits/{name}", form).faults


@pytest.mark.parametrize(
    "name",
    ["softmax/nano/31", "softmax/giga/30", "softmax/unix-day/35", "conditional-logit/nano/30"],
)
def test_a_poor_scale_does_not_let_a_redundant_direction_drift(name):
    assert not run(f"fits/{name}", "hess", "unscaled").faults


def test_an_exact_hessian_gets_every_fit_right():
    assert_right(run_all(NAMES), misses=0)


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"hess", "jac", "none", "jax"}))
def test_every_form_of_derivative(form):
    assert_right(run_all(sample(NAMES, 8, form), form), misses=1)


@pytest.mark.parametrize(("form", "misses", "calls"), [("jac", 2, 150), ("none", 6, 350)])
def test_missing_derivatives_cost_few_fits_and_few_calls(form, misses, calls):
    outcomes = run_all(NAMES, form)
    assert_right(outcomes, misses)
    assert median(outcome.cost.calls for outcome in outcomes.values()) <= calls


@pytest.mark.parametrize("option", [option for option in OPTIONS if option != "defaults"])
def test_no_option_gives_a_false_success(option):
    names = [name for name in NAMES if applies(make_case(name), "hess", option)]
    outcomes = run_all(sample(names, 4, option), option=option)
    assert not having(outcomes, "false")
    least = 2 if option == "preconditioner" else 3  # a poor one may use up the iterations
    assert sum(each.verdict == "right" for each in outcomes.values()) >= least, having(outcomes)


@pytest.mark.parametrize(
    ("form", "count", "misses"),
    [("hess", 40, 0), ("hessp", 10, 0), ("jac", 10, 1), ("none", 8, 1)],
)
def test_fits_in_a_box(form, count, misses):
    assert_right(run_all(sample(BOUNDED, count, form), form), misses)


@pytest.mark.parametrize(
    "seed",
    [
        1808,  # a learned metric that has taken no step knows nothing of H's size
        2375,  # nor does it vouch for anything if the search in it was cut short
        7418,  # a factorised Hessian has a soft line too
        7517,  # the error of a difference is no multiplier
        8026,  # products by differences can be nonsense in units of 10⁹
        9599,
        9868,  # a line is walked as far as its curvature needs to show
        10474,  # the noise is measured before the walk is planned
        11893,  # from f = 0, a dip may be of any depth
        12169,  # a value that is all rounding is no unit for f
        12855,  # negative curvature is followed until a huge f could show it
        20042,  # the factors of a product fall only together, in units far apart
        37719,  # a solve can miss a row of huge curvature
        39440,  # a slope is followed over its variable's size, whatever the Hessian says
        302568,  # and the start shows that size too
        306144,  # a variable that f cannot tell from its bound gets a line of its own
        309711,  # a slope in a row of zeros may be that of a variable in tiny units
        409206,  # a start on a plateau has neither size nor curvature
    ],
)
def test_cases_that_invite_a_false_success(seed):
    outcome = run(f"faults/{seed}")
    assert outcome.verdict == "right" and outcome.message.startswith("status 0:"), outcome


@pytest.mark.parametrize(
    "seed",
    [
        38009,  # a secant step of no length goes to no solver
        404564,  # a leap can pass the distance at which a straight fall would be noticed
        407241,
    ],
)
def test_unbounded_cases_that_invite_a_false_success(seed):
    outcome = run(f"faults/{seed}")
    assert outcome.verdict == "right" and outcome.message.startswith("status 4:"), outcome


@pytest.mark.parametrize(
    ("seed", "least_reduction"),
    [
        (4292, 10),  # f has not levelled off if it rises at once behind x
        (4305, 90),  # a rise on a flat line of a coarse f may hide a valley
        (14320, 25),  # the Hessian's error can hide a valley on a long enough line
        (32932, 25),  # a line of negative curvature that led nowhere is still soft
    ],
)
def test_collapses_that_invite_a_false_success(seed, least_reduction):
    """A variance tends to zero in rotated variables, so rounding ends the descent."""

    def solve(case):
        def referee(result, _):
            assert not result.success
            assert case.height(case.x0) - case.height(result.x) > least_reduction
            return judge(case, result), {}

        return measure(replace(case, referee=referee), case.forms[0], "defaults")

    outcome = with_case(f"faults/{seed}", solve)
    assert outcome.verdict in ("right", "budget"), outcome


@pytest.mark.parametrize("seed", [2051, 12873])
def test_a_step_is_not_stretched_back_to_a_bound_where_the_slope_was_infinite(seed):
    assert run(f"faults/{seed}").verdict == "right"
