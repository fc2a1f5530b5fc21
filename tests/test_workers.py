"""The option `workers`: the same run, with its differences made side by side."""

import multiprocessing
import os
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np
import pytest
from functions import Counted, logistic, logistic_data, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der, rosen_hess

from trustrw._problem import objective as objective_module
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective
from trustrw.subproblem.workspace import Workspace

GIVEN = ["nothing", "jac", "paired"]


class Backwards:
    """A map that makes its calls in reverse order, and remembers the sizes of its batches."""

    def __init__(self):
        self.batches, self.busy = [], False

    def __call__(self, function, points):
        self.batches.append(len(points))
        self.busy = True
        answers = [function(x) for x in reversed(points)]
        self.busy = False
        return reversed(answers)


class SolverFailed(Exception):
    """Pickle cannot rebuild it, as its constructor does not take its own args."""

    def __init__(self, code, place):
        super().__init__(f"code {code} in {place}")
        self.code = code


def fails_in_a_worker(x, parent, kind, arguments):
    if os.getpid() != parent:
        raise kind(*arguments)
    return rosen(x)


def paired_rosen(x):
    return rosen(x), rosen_der(x)


def posed(given, n, fun=rosen, jac=rosen_der):
    if given == "paired":
        return {"fun": Counted(lambda x: (fun(x), jac(x))), "jac": True, "x0": np.full(n, 0.5)}
    jac = Counted(jac) if given == "jac" else None
    return {"fun": Counted(fun), "jac": jac, "x0": np.full(n, 0.5)}


def assert_same(result, expected):
    for field in ("x", "fun", "jac", "status", "message", "nit", "nfev", "njev", "active_mask"):
        assert_array_equal(result[field], expected[field], field)


def assert_true_counts(problem, result):
    assert result.nfev == problem["fun"].calls
    if callable(problem["jac"]):
        assert result.njev == problem["jac"].calls


def compare(given, n, fun=rosen, jac=rosen_der, **changes):
    """Hold a run with workers to one without, and return its problem, result and batches."""
    problem, workers = posed(given, n, fun, jac), Backwards()
    result = solve(problem, workers=workers, **changes)
    assert_same(result, solve(posed(given, n, fun, jac), **changes))
    assert_true_counts(problem, result)
    return problem, result, workers.batches


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("bounds", [None, [(-2, 0.8)]])
@pytest.mark.parametrize(("n", "hess"), [(5, None), (24, None), (24, "3-point")])
def test_the_result_is_the_same_to_the_last_bit(given, bounds, n, hess):
    problem, result, batches = compare(given, n, bounds=bounds, hess=hess)
    assert result.success
    assert batches or (n > 20 and given != "nothing" and not hess)  # a product is one gradient
    assert not bounds or np.max(problem["fun"].points) <= 0.8


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("refusal", [None, ZeroDivisionError, np.linalg.LinAlgError])
def test_the_edge_of_a_domain_is_met_in_the_same_way(given, refusal):
    refused = []

    def limited(function):
        def inside(x):
            if x.max() <= 1 + 1e-9:
                return function(x)
            refused.append(workers.busy)
            if refusal:
                raise refusal
            return np.nan * function(x)

        return inside

    workers, functions = Backwards(), (limited(rosen), limited(rosen_der))
    on_edge = {"x0": np.array([1.0, 0.5, 0.5, 0.5]), "hess": "3-point"}  # differences cross it
    problem = posed(given, 4, *functions) | on_edge
    result = solve(problem, workers=workers)
    assert any(refused)
    assert_true_counts(problem, result)
    assert_same(result, solve(posed(given, 4, *functions) | on_edge))


@pytest.mark.parametrize("given", GIVEN)
def test_maxfev_holds_in_the_calls_really_made(given):
    needed = solve(posed(given, 4)).nfev
    for maxfev in {*range(1, 12), *range(needed - 40, needed, 3)} & set(range(1, needed)):
        _, result, _ = compare(given, 4, maxfev=maxfev)
        assert result.status == 5 and result.nfev <= maxfev


def test_a_batch_that_is_split_gives_the_same_result(monkeypatch):
    monkeypatch.setattr(objective_module, "LARGEST_BATCH", 3)
    assert max(compare("nothing", 5)[2]) == 3


def test_no_call_starts_after_the_time_limit():
    workers = Backwards()

    def slow_in_a_batch(x):
        time.sleep(0.3 * workers.busy)
        return rosen(x)

    problem = posed("nothing", 10, slow_in_a_batch)
    result = solve(problem, workers=workers, time_limit=0.25)
    assert result.status == 6 and workers.batches == [10]
    assert result.nfev == problem["fun"].calls <= 3


def test_a_function_may_reuse_its_buffer_and_overwrite_x():
    buffer = np.empty(5)

    def jac(x):
        buffer[:] = rosen_der(x)
        x.fill(np.nan)
        return buffer

    assert compare("jac", 5, jac=jac)[1].success


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("kind", [KeyError, StopIteration])
def test_an_exception_reaches_the_caller(given, kind):
    workers, error = Backwards(), kind("mine")

    def failing(function):
        def call(x):
            if workers.busy:
                raise error
            return function(x)

        return call

    with pytest.raises(kind) as caught:
        solve(posed(given, 4, failing(rosen), failing(rosen_der)), workers=workers)
    assert caught.value is error


def test_answers_left_by_an_exception_are_not_taken_for_other_points():
    objective = Objective(lambda x: {1: 1.0, 3: 3.0, 4: 4.0}[x[0]], None, (), Space(), Workspace(1))
    objective.workers = map
    with pytest.raises(KeyError):
        objective.values(np.array([[1.0], [2.0], [3.0]]))
    assert objective.value(np.array([4.0])) == 4
    assert objective.values(np.array([[3.0], [np.inf], [1.0]])) == [3, np.inf, 1]


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        result = solve(posed("nothing", 4), workers=pool.map)
    assert_same(result, solve(posed("nothing", 4)))
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(rosen_hess(np.ones(4))), rtol=1e-3)


@pytest.mark.parametrize(
    ("fun", "jac", "count"), [(rosen, None, 2), (rosen, rosen_der, -1), (paired_rosen, True, 2)]
)
def test_processes_are_closed_and_hess_inv_outlives_them(fun, jac, count, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    problem, before = {"fun": fun, "jac": jac, "x0": np.zeros(3)}, multiprocessing.active_children()
    result, expected = solve(problem, workers=count), solve(problem)
    assert_same(result, expected)
    assert_array_equal(result.hess_inv.todense(), expected.hess_inv.todense())
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    assert set(multiprocessing.active_children()) <= set(before)


@pytest.mark.parametrize(("kind", "arguments"), [(KeyError, ["k"]), (SolverFailed, [7, "mesh"])])
def test_an_exception_in_a_process_arrives_whole_and_closes_the_pool(kind, arguments):
    problem = {"fun": fails_in_a_worker, "x0": np.zeros(3), "args": (os.getpid(), kind, arguments)}
    before = multiprocessing.active_children()
    with pytest.raises(kind) as caught:
        solve(problem, workers=2)
    assert str(caught.value) == str(kind(*arguments))
    assert vars(kind(*arguments)).items() <= vars(caught.value).items()
    assert "in fails_in_a_worker" in caught.value.__notes__[0]
    assert set(multiprocessing.active_children()) <= set(before)


def test_an_interrupt_closes_the_pool():
    before, during = set(multiprocessing.active_children()), set()

    def callback(x):
        during.update(multiprocessing.active_children())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve({"fun": rosen, "x0": np.zeros(3)}, callback=callback, workers=2)
    assert during - before and set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("local", [{"fun": lambda x: rosen(x)}, {"jac": lambda x: rosen_der(x)}])
def test_a_function_that_cannot_be_pickled_is_named(local):
    problem = {"fun": rosen, "x0": np.zeros(3)} | local
    with pytest.raises(ValueError, match=r"cannot be pickled.*module level"):
        solve(problem, workers=2)
    assert solve(problem, workers=1).success


@pytest.mark.parametrize("workers", [0, -2, 1.5, "all", lambda f, xs: None, lambda f, xs: xs])
def test_bad_workers_are_named(workers):
    with pytest.raises(ValueError, match="workers"):
        solve(posed("nothing", 3), workers=workers)


@pytest.mark.parametrize("fun", [rosen, logistic(*logistic_data(200, 16))["fun"]])
def test_eight_workers_need_a_third_of_the_rounds(fun):
    _, result, batches = compare("nothing", 16, fun)
    rounds = result.nfev - sum(batches) + sum(ceil(size / 8) for size in batches)
    assert result.success and rounds <= result.nfev / 3
