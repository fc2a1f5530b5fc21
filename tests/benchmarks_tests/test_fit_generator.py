"""The generator of fits: its derivatives and coordinates, and the judging of its cases."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from benchmarks.fits.cases import case_names, make_case
from benchmarks.fits.models import MODELS
from benchmarks.fits.polish import polish
from benchmarks.scoreboard.errors import wrong_errors
from benchmarks.scoreboard.judge import judge, tolerance
from benchmarks.scoreboard.runs import measure
from benchmarks.scoreboard.settings import applies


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
    if applies(case, "cs"):
        stepped = [f.jac(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))]
        assert_allclose(stepped, f.hess(x), atol=1e-12 * abs(hess).max())


def test_raw_and_clean_coordinates_state_the_same_problem():
    for case in map(make_case, case_names([0]) + case_names([0], bounded=True)[::3]):
        x, unit = case.solution, case.problem.unit
        z, slopes = case.frame.to_clean(x), case.frame.jacobian(x).diagonal()
        difference = case.raw.fun(x) - case.raw.constant - case.clean.fun(z)
        assert abs(difference) <= unit * tolerance(case, x), case
        step = case.clean.jac(z) / abs(case.clean.hess(z)).max()
        box = (z + slopes * (end - x) for end in (case.lower, case.upper))
        assert abs(np.clip(z - step, *box) - z).max() < 1e-6, case
        assert len(z) <= 12 and np.isfinite(case.raw.fun(np.clip(case.x0, case.lower, case.upper)))


def test_the_judge_tells_the_endings_apart():
    case = make_case("logit/years/0")
    endings = {
        "right": OptimizeResult(x=case.solution, success=True),
        "false": OptimizeResult(x=1.01 * case.solution, success=True),
        "failed": OptimizeResult(x=case.solution, success=False),
    }
    assert [judge(case, result).verdict for result in endings.values()] == list(endings)


def test_another_minimum_is_no_false_success():
    case = make_case("logistic-curve/standard/0")
    plateau = np.array([case.solution[0], 50.0, 50.0])
    judgement = judge(case, OptimizeResult(x=plateau, success=True))
    assert judgement.verdict == "right" and judgement.gap > 1


def test_the_judge_wants_held_variables_on_their_bounds():
    case = make_case("poisson/standard/0")
    lower = np.where(np.arange(len(case.x0)) == 0, case.solution + 0.1, -np.inf)
    x, mask = polish(case.clean, case.solution, lower, case.upper), -np.isfinite(lower).astype(int)
    case = replace(case, lower=lower, solution=x, typical=x)
    assert judge(case, OptimizeResult(x=x, success=True, active_mask=mask)).verdict == "right"
    for off in ({"x": x + 1e-14, "active_mask": mask}, {"x": x, "active_mask": 0 * mask}):
        assert judge(case, OptimizeResult(success=True, **off)).verdict == "off-bound"


def test_a_fixed_variable_is_left_out_of_the_search_for_a_descent():
    case = make_case("poisson/standard/0")
    x, is_first = case.solution + 0.1, np.arange(len(case.x0)) == 0
    case = replace(case, lower=np.where(is_first, x, -np.inf), upper=np.where(is_first, x, np.inf))
    assert judge(case, OptimizeResult(x=x, success=True)).verdict == "false"


def test_the_judge_of_standard_errors():
    regular, singular = make_case("logit/years/0"), make_case("logit/repeated/0")
    covariance = np.linalg.inv(regular.raw.hess(regular.solution))

    def accepted(case, todense):
        result = OptimizeResult(x=case.solution, hess_inv=SimpleNamespace(todense=todense))
        return wrong_errors(case, result, "jac") == 0

    def refuse():
        raise np.linalg.LinAlgError

    assert accepted(regular, lambda: covariance) and accepted(singular, refuse)
    for wrong in (lambda: 1.001 * covariance, lambda: -covariance, refuse):
        assert not accepted(regular, wrong)
    assert not accepted(singular, lambda: np.eye(len(singular.x0)))


@pytest.mark.parametrize("name", ["normal/standard/0", "linear/standard/1"])
def test_minuit_is_asked_in_the_objective_s_unit(name):
    pytest.importorskip("iminuit")
    assert not measure(make_case(name), "jac", "defaults", "MIGRAD-careful").faults
