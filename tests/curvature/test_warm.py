"""A result's `hess_inv`, given as `hess_inv0`, brings its pattern, order and factor."""

import pickle

import numpy as np
import pytest
from functions import laplacian, mesh, shuffled, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning

from trustrw._curvature.group_testing import GroupTesting
from trustrw.subproblem.workspace import Factor

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
every_form = pytest.mark.parametrize("form", ["sparse", "operator", "hessp", "jac"])

SIDE, HARDENING = 60, 1e-4
MATRIX = shuffled(mesh(SIDE))


def answer_at(time):
    return 1 + np.sin(np.arange(SIDE**2) / 400 + time / 10)


def step(form, time, last=None, matrix=MATRIX, **options):
    """Solve the problem whose free minimiser is `answer_at(time)`, from the `last` result."""
    load = matrix @ answer_at(time) + HARDENING * answer_at(time) ** 3
    problem = {
        "fun": lambda x: x @ (matrix @ x / 2 + HARDENING * x**3 / 4 - load),
        "jac": lambda x: matrix @ x + HARDENING * x**3 - load,
        "hess": None
        if form == "jac"
        else lambda x: matrix + sparse.diags_array(3 * HARDENING * x * x),
        "x0": last.x if last else answer_at(time - 1),
    }
    result = solve(problem, form, **({"hess_inv0": last.hess_inv} if last else {}), **options)
    assert result.success, result.message
    if "bounds" not in options:
        assert_allclose(result.x, answer_at(time), atol=1e-6)
    return result


def calls(result):
    return result.njev + result.nhessp


@pytest.fixture
def factors(monkeypatch):
    """Every factor that is made."""
    made, initialise = [], Factor.__init__
    monkeypatch.setattr(
        Factor, "__init__", lambda *given: made.append(given[0]) or initialise(*given)
    )
    return made


def forbid_search(monkeypatch):
    monkeypatch.setattr(GroupTesting, "entries", lambda *_: pytest.fail("it was searched"))


@every_form
def test_later_steps_need_no_search_and_at_most_a_cold_runs_factors(form, factors, monkeypatch):
    results = [step(form, time) for time in range(6, -1, -1)][-1:]
    cold = len(factors) * 6 / 7
    factors.clear()
    forbid_search(monkeypatch)
    for time in range(1, 7):
        results.append(step(form, time, results[-1]))
    assert len(factors) <= (1 if form == "jac" else cold)
    assert max(map(calls, results[1:])) < 40


@every_form
@pytest.mark.parametrize("change", ["more entries", "fewer entries", "another order"])
def test_a_changed_pattern_costs_only_calls(form, change):
    matrix = {
        "more entries": MATRIX + 0.1 * MATRIX @ MATRIX,
        "fewer entries": shuffled(sparse.kron(sparse.eye_array(SIDE), laplacian(SIDE), "csr")),
        "another order": shuffled(mesh(SIDE), seed=1),
    }[change]
    warm, cold = step(form, 1, step(form, 0), matrix), step(form, 1, None, matrix)
    assert calls(warm) < 2 * calls(cold) + 20


@every_form
@pytest.mark.parametrize("change", ["added", "removed", "freed"])
def test_changed_bounds_cost_only_calls(form, change):
    is_fixed = np.arange(SIDE**2) % 7 == 0
    capped, fixed = Bounds(0.0, 1.8), Bounds(*(np.where(is_fixed, 1, end) for end in (-9.0, 9.0)))
    before, after = {"added": (None, capped), "removed": (capped, None), "freed": (fixed, capped)}[
        change
    ]
    warm = step(form, 1, step(form, 0, bounds=before), bounds=after)
    lower, upper = (after.lb, after.ub) if after else (-np.inf, np.inf)
    grad = MATRIX @ (warm.x - answer_at(1)) + HARDENING * (warm.x**3 - answer_at(1) ** 3)
    assert_allclose(np.clip(warm.x - grad, lower, upper), warm.x, atol=1e-6, rtol=0)
    assert warm.active_mask.any() == bool(after)


@every_form
def test_a_pickled_result_brings_its_pattern(form, monkeypatch):
    first = pickle.loads(pickle.dumps(step(form, 0)))
    forbid_search(monkeypatch)
    assert calls(step(form, 1, first)) < 80


@every_form
def test_identical_calls_give_identical_results_even_after_the_factor_was_released(form):
    first = step(form, 0)
    factor = first.hess_inv.kept.metric.factor
    assert factor
    once, twice = step(form, 1, first), step(form, 1, first)
    step(form, 5, first, 3 * MATRIX + 0.1 * MATRIX @ MATRIX)
    step(form, 9)
    assert not factor
    for again in (twice, step(form, 1, first)):
        assert_array_equal(again.x, once.x)
        assert (again.nit, again.nfev, calls(again)) == (once.nit, once.nfev, calls(once))


@pytest.mark.parametrize("form", ["sparse", "jac"])
def test_many_results_hold_one_factor(form, factors):
    results = [step(form, time) for time in range(4)]
    results += [step(form, time + 1, results[time]) for time in range(4)]
    assert len(factors) >= 4 and sum(map(bool, factors)) == 1


@every_form
def test_a_factor_beyond_the_memory_is_not_inherited(form):
    first = step(form, 0)
    memory = int(first.hess_inv.kept.metric.factor.method.size / 2)
    with pytest.warns(OptimizeWarning, match="needs memory"):
        assert not step(form, 1, first, memory=memory).hess_inv.kept.metric
