"""A slice of the generated fits, and checks on the generator and its judge."""

from dataclasses import replace
from statistics import median

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from benchmarks.fits import case_names, make_case, run, run_peer
from benchmarks.fits.__main__ import main
from benchmarks.fits.judge import judge, judge_errors, tolerance
from benchmarks.fits.models import MODELS
from benchmarks.fits.polish import polish
from benchmarks.fits.settings import FORMS, OPTIONS, applies

NAMES = case_names([0])
BOUNDED = case_names([0], bounded=True)


def sample(names, count, key):
    """Each key gets cases of its own, so that the slices together cover most of the set."""
    rng = np.random.default_rng(list(key.encode()))
    return [names[i] for i in rng.choice(len(names), count, replace=False)]


def run_all(names, form="dense", option="defaults"):
    return [
        run(name, form, option, maxiter=400) for name in names if applies(form, make_case(name))
    ]


def describe(outcomes):
    return "\n".join(f"{outcome.case.name}: {outcome}" for outcome in outcomes)


def assert_right(outcomes, misses):
    """At most so many miss the optimum or its standard errors, and none succeeds falsely."""
    false = [each for each in outcomes if each.verdict in ("false", "inexact-bound")]
    assert not false, describe(false)
    missed = [each for each in outcomes if each.verdict != "right" or not each.errors_right]
    assert len(missed) <= misses, describe(missed)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("logistic-curve/days/6", "none"),  # a steep curve's shape is not noise
        ("heteroscedastic/giga/10", "none"),  # nor is a slope far from x its slope
        ("conditional-logit/unix-day/2", "dense"),  # a row of noise, in a large variable
        ("student/unix-day/31", "jac"),  # steps that the rounding of x bends give wrong errors
        ("growth/years/3", "dense"),  # a huge x, while f has hardly fallen
    ],
)
def test_fits_that_look_finished_too_soon(name, form):
    assert_right([run(name, form, "defaults")], misses=0)


@pytest.mark.parametrize(
    "name",
    ["softmax/nano/31", "softmax/giga/30", "softmax/unix-day/35", "conditional-logit/nano/30"],
)
def test_a_poor_scale_does_not_let_a_redundant_direction_drift(name):
    assert_right([run(name, "dense", "unscaled")], misses=0)


def test_an_exact_hessian_gets_every_fit_right():
    assert_right(run_all(NAMES), misses=0)


@pytest.mark.parametrize("form", [form for form in FORMS if form not in ("dense", "jac", "none")])
def test_every_form_of_derivative(form):
    assert_right(run_all(sample(NAMES, 8, form), form), misses=1)


@pytest.mark.parametrize(("form", "misses", "calls"), [("jac", 2, 150), ("none", 6, 350)])
def test_missing_derivatives_cost_few_fits_and_few_calls(form, misses, calls):
    outcomes = run_all(NAMES, form)
    assert_right(outcomes, misses)
    assert median(outcome.calls for outcome in outcomes) <= calls


@pytest.mark.parametrize("option", [option for option in OPTIONS if option != "defaults"])
def test_no_option_gives_a_false_success(option):
    outcomes = run_all(sample(NAMES, 4, option), option=option)
    assert all(outcome.verdict != "false" for outcome in outcomes), describe(outcomes)


@pytest.mark.parametrize(
    ("form", "count", "misses"),
    [("dense", 40, 0), ("hessp", 10, 0), ("jac", 10, 1), ("none", 8, 1)],
)
def test_fits_in_a_box(form, count, misses):
    assert_right(run_all(sample(BOUNDED, count, form), form), misses)


# The generator and the judge.


@pytest.mark.parametrize("model", MODELS)
def test_a_model_has_exact_derivatives(model):
    case = make_case(f"{model}/standard/0")
    f, x = case.raw, 1.1 * case.solution
    steps = 1e-6 * np.eye(len(x))
    slopes = [(case.clean.fun(x + step) - case.clean.fun(x - step)) / 2e-6 for step in steps]
    hess = np.array([(f.jac(x + step) - f.jac(x - step)) / 2e-6 for step in steps])
    assert_allclose(f.jac(x), slopes, atol=1e-6 * abs(hess).max())
    assert_allclose(f.hess(x), hess, atol=1e-6 * abs(hess).max())
    assert_allclose(f.hessp(x, x), f.hess(x) @ x, atol=1e-12 * abs(hess).max())
    if applies("cs", case):
        stepped = [f.jac(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))]
        assert_allclose(stepped, f.hess(x), atol=1e-12 * abs(hess).max())


def test_raw_and_clean_coordinates_state_the_same_problem():
    for case in map(make_case, NAMES + BOUNDED[::3]):
        z, unit = case.optimum, case.clean.loss.unit
        difference = case.raw.fun(case.solution) - case.raw.constant - case.clean.fun(z)
        assert abs(difference) <= unit * tolerance(case), case.name
        step = case.clean.jac(z) / abs(case.clean.hess(z)).max()
        assert abs(np.clip(z - step, *case.clean_box) - z).max() < 1e-6, case.name
        assert len(z) <= 12 and np.isfinite(case.raw.fun(np.clip(case.x0, case.lower, case.upper)))


def test_the_judge_tells_the_endings_apart():
    case = make_case("logit/years/0")
    endings = {
        "right": OptimizeResult(x=case.solution, success=True),
        "false": OptimizeResult(x=1.01 * case.solution, success=True),
        "failed": OptimizeResult(x=case.solution, success=False),
    }
    assert [judge(case, result)[0] for result in endings.values()] == list(endings)


def test_another_minimum_is_no_false_success():
    case = make_case("logistic-curve/standard/0")
    plateau = np.array([case.solution[0], 50.0, 50.0])
    assert judge(case, OptimizeResult(x=plateau, success=True))[0] == "elsewhere"


def test_the_judge_wants_held_variables_on_their_bounds():
    case = make_case("poisson/standard/0")
    lower = np.where(np.arange(len(case.x0)) == 0, case.optimum + 0.1, -np.inf)
    case = replace(case, lower=lower)
    case = replace(case, optimum=polish(case.clean, case.optimum, *case.clean_box))
    x, mask = np.r_[lower[0], case.solution[1:]], -np.isfinite(lower).astype(int)
    assert judge(case, OptimizeResult(x=x, success=True, active_mask=mask))[0] == "right"
    for off in ({"x": x + 1e-14, "active_mask": mask}, {"x": x, "active_mask": 0 * mask}):
        assert judge(case, OptimizeResult(success=True, **off))[0] == "inexact-bound"


def test_the_judge_of_standard_errors():
    regular, singular = make_case("logit/years/0"), make_case("logit/repeated/0")
    variances = np.linalg.inv(regular.raw.hess(regular.solution)).diagonal()

    def accepted(case, variances):
        return judge_errors(case, OptimizeResult(x=case.solution), variances, 1e-5)[1]

    assert accepted(regular, variances) and accepted(singular, None)
    assert not any(accepted(regular, wrong) for wrong in (1.001 * variances, -variances, None))
    assert not accepted(singular, np.ones(len(singular.x0)))


@pytest.mark.parametrize("name", ["normal/standard/0", "linear/standard/1"])
def test_minuit_is_asked_in_the_objective_s_unit(name):
    pytest.importorskip("iminuit")
    outcome = run_peer(name, "MIGRAD-careful")
    assert outcome.close and outcome.errors_off < 0.01


def test_the_command_prints_its_table_and_calls_that_repeat_the_misses(monkeypatch, capsys):
    flags = "--models logit --covariates unix-day --seeds 1 --forms dense --options --peers BFGS"
    monkeypatch.setattr("sys.argv", ["fits", *flags.split(), "--misses"])
    main()
    printed = capsys.readouterr().out
    assert "| trustrw, dense, defaults | 1 | 1 (100.0%) |" in printed
    assert "run_peer('logit/unix-day/0', 'BFGS')  # " in printed
