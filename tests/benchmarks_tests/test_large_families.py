"""The solids, the time steps, the float32 problems and the symmetric starts, with their judges."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import OptimizeResult

from benchmarks.problems import single, solids, steps
from benchmarks.problems.symmetric import SYMMETRIC, draw
from benchmarks.scoreboard import run, saddles, twins
from benchmarks.scoreboard.catalogue import entries
from benchmarks.scoreboard.sequences import in_sequence, judge_sequence
from benchmarks.scoreboard.watched import Watched


def assert_exact_derivatives(model, x0):
    shift, v = np.random.default_rng(0).normal(size=(2, len(x0)))
    x, h = x0 + 0.01 * shift, 1e-6
    slope = (model.fun(x + h * v) - model.fun(x - h * v)) / (2 * h)
    product = (model.jac(x + h * v) - model.jac(x - h * v)) / (2 * h)
    assert model.jac(x) @ v == pytest.approx(slope, rel=1e-4)
    for found in (model.hessp(x, v), model.hess(x) @ v):
        assert np.linalg.norm(found - product) < 1e-6 * np.linalg.norm(product)


@pytest.mark.parametrize("kind", solids.SOLIDS)
def test_a_solid_has_exact_derivatives(kind):
    case = solids.make_case(kind, "200")
    assert_exact_derivatives(case.raw, case.x0)


@pytest.mark.parametrize("kind", steps.MOTIONS)
def test_a_time_step_has_exact_derivatives(kind):
    case = steps.make_case(kind, "200")
    assert_exact_derivatives(case.raw, case.x0)


@pytest.mark.parametrize("kind", single.SINGLE)
def test_a_float32_problem_is_judged_by_its_float64_twin(kind):
    case = twins.make_case(kind, "400")
    assert_exact_derivatives(case.clean, case.x0)
    answer = case.clean.minimiser()
    assert case.raw.jac(answer).dtype == case.raw.fun(answer).dtype == np.float32
    for x, verdict in [(answer, "right"), (0.98 * answer, "false")]:
        assert case.referee(OptimizeResult(x=x, success=True), 0)[0].verdict == verdict


@pytest.mark.parametrize("kind", SYMMETRIC)
def test_a_symmetric_problem_has_exact_derivatives(kind):
    model = draw(kind, 1)
    assert_exact_derivatives(model, model.x0)


@pytest.mark.parametrize("kind", SYMMETRIC)
def test_the_judge_tells_a_saddle_from_a_minimum(kind):
    case = saddles.make_case(kind, "2")
    assert np.linalg.norm(case.raw.jac(case.x0)) < 1e-10
    judgement, remarks = case.referee(OptimizeResult(x=case.x0, success=True), 0)
    assert judgement.verdict == "false" and "saddle" in remarks
    assert run(f"symmetric/{kind}/2", "hessp").faults == []


@pytest.mark.parametrize("shift", [-3.0, -0.5, 0.0, 2.0])
def test_the_least_eigenvalue_of_a_sparse_matrix_is_the_true_one(shift):
    matrix = single.bending(12, 9) + shift * sparse.eye_array(108)
    value, vector = saddles.least_eigenpair(matrix)
    assert value == pytest.approx(np.linalg.eigvalsh(matrix.toarray())[0])
    assert matrix @ vector == pytest.approx(value * vector, abs=1e-6)


def test_there_are_over_200_symmetric_starts():
    assert len({entry.name for entry in entries("symmetric", True, 0, None)}) > 200


def test_warm_time_steps_are_right_and_cost_less_than_cold_ones():
    warm, cold = (run(f"steps/heat/600/{start}", "jac") for start in ("warm", "cold"))
    assert warm.verdict == cold.verdict == "right" and warm.fingerprint != cold.fingerprint
    assert steps.STEPS < warm.cost.evaluations < 0.6 * cold.cost.evaluations


@pytest.mark.parametrize(("success", "verdict"), [(True, "false"), (False, "failed")])
def test_one_wrong_step_spoils_a_sequence(success, verdict):
    solved = []

    def newton(given, form):
        solved.append(x := given.case.x0)
        is_lazy = len(solved) == 3
        for _ in range(0 if is_lazy else 30):
            x = x - np.linalg.solve(given.hess(x).toarray(), given.jac(x))
        return OptimizeResult(x=x, success=success or not is_lazy)

    case = steps.make_case("heat", "50")
    result = in_sequence(newton, False, Watched(case), "hess")
    assert len(solved) == (steps.STEPS if success else 3)
    assert result.cost.calls == 30 * (len(solved) - 1)
    assert judge_sequence(result, 0, False, 0).verdict == verdict
