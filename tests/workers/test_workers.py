"""The option `workers`: the same run, with its differences made side by side."""

import multiprocessing
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from functions import Counted, logistic, logistic_data, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der, rosen_hess

from trustrw._problem import objective as objective_module
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective
from trustrw._workers import Answer, Task, pool, task
from trustrw.subproblem.workspace import Workspace

GIVEN = ["nothing", "jac", "paired"]

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs workers that are forked")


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
    assert batches or (n > 20 and given != "nothing")  # a product is one gradient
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
    with ThreadPoolExecutor(2) as threads:
        result = solve(posed("nothing", 4), workers=threads.map)
    assert_same(result, solve(posed("nothing", 4)))
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(rosen_hess(np.ones(4))), rtol=1e-3)


@pytest.mark.parametrize(
    ("fun", "jac", "count"), [(rosen, None, 2), (rosen, rosen_der, -1), (paired_rosen, True, 2)]
)
def test_processes_are_closed_and_hess_inv_outlives_them(fun, jac, count, monkeypatch):
    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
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


# What the workers get, and what they send back


class Data:
    """It counts the times that it is pickled."""

    pickled = 0

    def __reduce__(self):
        Data.pickled += 1
        return Data, ()


def rosen_of(x, *_):
    return rosen(x)


def rosen_der_of(x, *_):
    return rosen_der(x)


@contextmanager
def processes(kind):
    """The option, as a number or as the map of a pool of multiprocessing's."""
    if kind == "number":
        yield 2
    else:
        with multiprocessing.get_context("spawn").Pool(2) as given:
            yield given.map


@pytest.mark.parametrize("kind", ["number", "map"])
def test_args_are_pickled_once_and_the_result_is_the_same(kind, monkeypatch):
    monkeypatch.setattr(Data, "pickled", 0)
    problem = {"fun": rosen_of, "x0": np.zeros(3), "args": (Data(),)}
    with processes(kind) as workers:
        assert_same(solve(problem, workers=workers), solve(problem))
    assert Data.pickled == 1


def test_fun_and_jac_share_one_copy_of_args(monkeypatch):
    monkeypatch.setattr(Data, "pickled", 0)
    points, args, workers = list(np.eye(3)), (Data(),), pool.Pool(2)
    try:
        for function in (rosen_of, rosen_der_of, rosen_of):
            answers = workers(Task(function, args, np.inf), points)
            assert_array_equal([a.unwrap() for a in answers], [*map(function, points)])
    finally:
        workers.close()
    assert Data.pickled == 1


def through_a_view(x, whole, view):
    whole.numpy()[:] = x
    assert not whole.is_shared()
    return rosen(view.numpy())


def through_multiprocessing(function, points):
    pickler = multiprocessing.reduction.ForkingPickler
    return map(pickle.loads(pickler.dumps(function)), points)


@pytest.mark.parametrize("workers", [2, through_multiprocessing])
def test_tensors_in_args_are_private_and_keep_their_views(workers):
    torch = pytest.importorskip("torch")
    whole = torch.zeros(3, dtype=torch.float64)
    problem = {"fun": through_a_view, "x0": np.zeros(3), "args": (whole, whole[:])}
    assert_same(solve(problem, workers=workers), solve(problem))


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_function_may_reuse_its_tensors(given, dtype):
    torch = pytest.importorskip("torch")
    f, grad = (torch.zeros(shape, dtype=getattr(torch, dtype)) for shape in ((), 3))
    compare(given, 3, lambda x: f.fill_(rosen(x)), lambda x: grad.copy_(torch.tensor(rosen_der(x))))


class Formats(Exception):
    def __init__(self, code):
        super().__init__(f"solver gave {code}")


class Locked(ArithmeticError):
    def __init__(self, code):
        super().__init__(code)
        self.code, self.lock = code, threading.Lock()


@dataclass(frozen=True)
class Frozen(Exception):
    code: int


@dataclass(frozen=True, slots=True)
class Slotted(Exception):
    code: int = 0


def raises_in_a_batch(x, kind):
    if x.any() and not x.all():  # in a batch of differences
        raise kind(code=3)
    return rosen(x)


@pytest.mark.parametrize("kind", [Frozen, Slotted])
@pytest.mark.parametrize("workers", [1, 2, map])
def test_a_frozen_exception_reaches_the_caller_as_itself(workers, kind):
    with pytest.raises(kind) as caught:
        solve({"fun": raises_in_a_batch, "x0": np.zeros(3), "args": (kind,)}, workers=workers)
    assert type(caught.value) is kind and caught.value.code == 3
    assert caught.value.trustrw_result.status == 8 and "hess_inv0" in caught.value.__notes__[-1]


def local_refusal():
    class Diverged(np.linalg.LinAlgError):
        pass

    return Diverged("no convergence")


@pytest.mark.parametrize(
    "error",
    [Formats(3), Locked(3), Frozen(3), local_refusal(), FileNotFoundError(2, "absent", "mesh.txt")],
)
def test_an_exception_keeps_its_class_and_message_in_a_pickle(error):
    arrived = pickle.loads(pickle.dumps(Answer(error=error))).error
    assert type(arrived) is type(error) and str(arrived) == str(error)
    assert getattr(arrived, "code", None) == getattr(error, "code", None)


def test_an_exception_whose_args_cannot_be_pickled_is_still_caught_by_its_class():
    error = OverflowError("held by", threading.Lock())
    arrived = pickle.loads(pickle.dumps(Answer(error=error))).error
    assert isinstance(arrived, OverflowError) and str(arrived) == str(error)


def refuses_beyond_one(x):
    if x.max() > 1 + 1e-9:
        raise local_refusal()
    return rosen(x)


def test_a_refusal_that_cannot_be_pickled_only_rejects_the_point():
    problem = {"fun": refuses_beyond_one, "x0": np.array([1.0, 0.5, 0.5])}
    assert_same(solve(problem, workers=2), solve(problem))


def with_a_lock(x):
    return rosen(x), rosen_der(x), threading.Lock()


def test_an_answer_that_cannot_be_pickled_is_named():
    with pytest.raises(ValueError, match="workers cannot send back"):
        solve({"fun": with_a_lock, "jac": True, "x0": np.zeros(3)}, hess="2-point", workers=2)


# Workers that compute something else


@pytest.fixture
def elsewhere(monkeypatch):
    """A map whose calls seem to be made in another process."""

    class Elsewhere(Backwards):
        def __call__(self, function, points):
            with monkeypatch.context() as patch:
                patch.setattr(task, "_INTERPRETER", b"")
                return super().__call__(function, points)

    return Elsewhere()


@pytest.mark.parametrize(
    "theirs",
    [
        lambda x: rosen(x) + 1,
        lambda x: rosen(x) + 1e-3 * (x - 0.5) @ (x - 0.5),  # the start hides it
        lambda x: float(np.float32(rosen(x))),
        lambda x: np.nan,
        lambda x: 1 / 0,
        lambda x: never_set,  # noqa: F821
    ],
)
def test_workers_with_another_function_are_named(theirs, elsewhere):
    problem = posed("nothing", 3, lambda x: theirs(x) if elsewhere.busy else rosen(x))
    with pytest.raises(ValueError, match=r"workers.*globals.*__main__"):
        solve(problem, workers=elsewhere)


@pytest.mark.parametrize("given", ["jac", "paired"])
def test_workers_with_another_gradient_are_named(given, elsewhere):
    problem = posed(given, 3, jac=lambda x: rosen_der(x) + elsewhere.busy)
    with pytest.raises(ValueError, match=r"workers.*globals"):
        solve(problem, hess="2-point", workers=elsewhere)


def test_an_exception_that_only_workers_raise_gets_a_note(elsewhere):
    problem = posed("nothing", 3, lambda x: rosen(x) * (None if elsewhere.busy else 1))
    with pytest.raises(TypeError) as caught:
        solve(problem, workers=elsewhere)
    assert any("globals" in note for note in caught.value.__notes__)


def test_the_comparison_costs_two_calls_that_are_not_counted(elsewhere):
    problem = posed("nothing", 3)
    result = solve(problem, workers=elsewhere)
    assert_same(result, solve(posed("nothing", 3)))
    assert problem["fun"].calls == result.nfev + 2


@pytest.mark.parametrize("noise", [1e-12, 1e-5, 1e-1])
def test_a_random_function_is_not_taken_for_another(noise, elsewhere):
    rng = np.random.default_rng(0)
    problem = posed("nothing", 3, lambda x: rosen(x) + noise * rng.standard_normal())
    assert solve(problem, workers=elsewhere, maxfev=300).nfev < problem["fun"].calls


# Endings


def in_a_worker(x, parent, action, *arguments):
    if os.getpid() != parent:
        action(*arguments)
    return rosen(x)


def solve_with_workers_that(*action, n=3, **options):
    before = set(multiprocessing.active_children())
    problem = {"fun": in_a_worker, "x0": np.zeros(n), "args": (os.getpid(), *action)}
    try:
        return solve(problem, workers=2, **options)
    finally:
        assert set(multiprocessing.active_children()) <= before


def log_and_interrupt(log):
    with open(log, "a") as file:
        file.write("c")
    raise KeyboardInterrupt


def hang_deaf_to_sigterm():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    time.sleep(600)


def test_no_call_starts_after_an_interrupt(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        solve_with_workers_that(log_and_interrupt, tmp_path / "log", n=50)
    assert len((tmp_path / "log").read_text()) <= 2


def test_a_worker_that_dies_is_named():
    with pytest.raises(BrokenProcessPool, match="exit code 9"):
        solve_with_workers_that(os._exit, 9)


def test_the_time_limit_ends_workers_that_hang(monkeypatch):
    monkeypatch.setattr(pool, "GRACE_SECONDS", 0.05)
    assert solve_with_workers_that(hang_deaf_to_sigterm, time_limit=0.3).status == 6


# Scripts, each in a process of its own

PREAMBLE = """
import multiprocessing, os, signal, sys, time
import numpy as np
from scipy.optimize import rosen
from trustrw import trustrw

def fit(fun):
    one, two = (trustrw(fun, np.zeros(2), workers=count) for count in (1, 2))
    same = np.array_equal(one.x, two.x) and one.nfev == two.nfev
    print("same" if one.success and same else "different")
"""

JAX_LOSS = """
import jax
jitted = jax.jit(lambda x: jax.numpy.sum((np.linspace(1, 2, 4000).reshape(-1, 2) @ x - 0.3) ** 2))
def loss(x):
    return float(jitted(x))
"""


@contextmanager
def started(folder, *parts):
    """The running script. Whatever it leaves behind is killed."""
    (path := folder / "script.py").write_text("".join(map(dedent, (PREAMBLE, *parts))))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, path]
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as script:
        try:
            yield script
        finally:
            with suppress(ProcessLookupError):
                os.killpg(script.pid, signal.SIGKILL)


def run(folder, *parts):
    with started(folder, *parts) as script:
        return script.communicate(timeout=120)


@on_linux
def test_a_numpy_script_needs_no_guard_whatever_the_start_method(tmp_path):
    script = """
    print("top", flush=True)
    fit(rosen)
    multiprocessing.set_start_method("forkserver", force=True)
    fit(rosen)
    """
    assert run(tmp_path, script) == ("top\nsame\nsame\n", "")


@on_linux
@pytest.mark.parametrize("use", ["RLock()", "Pool(1).terminate()"])
def test_an_earlier_use_of_multiprocessing_leaves_the_workers_forked(use, tmp_path):
    """It sets the start method to the default, which from Python 3.14 is not a fork."""
    script = f"""
    PENALTY = 0.0
    def loss(x):
        return rosen(x) + PENALTY * x @ x
    if __name__ == "__main__":
        multiprocessing.{use}
        PENALTY = 0.5
        fit(loss)
    """
    assert run(tmp_path, script) == ("same\n", "")


@on_linux
def test_minus_one_means_the_cores_that_the_process_may_use(tmp_path):
    script = """
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    counts = set()
    def count(x):
        counts.add(len(multiprocessing.active_children()))
    trustrw(rosen, np.zeros(2), workers=-1, callback=count)
    print(counts)
    """
    assert run(tmp_path, script) == ("{1}\n", "")


@on_linux
def test_pytorchs_threads_need_no_guard(tmp_path):
    pytest.importorskip("torch")
    script = """
    import torch
    torch.set_num_threads(2)
    data = torch.linspace(0, 1, 70_000, dtype=torch.float64)
    def loss(x):
        return float(((data - x[0]) ** 2).mean() + (x[1] - 1) ** 2)
    fit(loss)
    """
    assert run(tmp_path, script) == ("same\n", "")


def test_jax_under_a_guard_gets_workers_with_its_precision(tmp_path):
    pytest.importorskip("jax")
    script = """
    if __name__ == "__main__":
        jax.config.update("jax_enable_x64", True)
        fit(loss)
    """
    assert run(tmp_path, JAX_LOSS, script) == ("same\n", "")


def test_jax_without_a_guard_is_fitted_in_one_process(tmp_path):
    pytest.importorskip("jax")
    script = """
    print("top", flush=True)
    jax.config.update("jax_enable_x64", True)
    fit(loss)
    """
    output, errors = run(tmp_path, JAX_LOSS, script)
    assert output == "top\nsame\n"
    assert "OptimizeWarning: workers is ignored" in errors and "main guard" in errors


def test_a_global_that_is_set_under_the_guard_is_named(tmp_path):
    script = """
    PENALTY = 0.0
    def loss(x):
        return rosen(x) + PENALTY * x @ x
    if __name__ == "__main__":
        multiprocessing.set_start_method("spawn")
        PENALTY = 0.5
        fit(loss)
    """
    output, errors = run(tmp_path, script)
    assert not output and "ValueError: workers compute another function" in errors


@on_linux
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_worker_outlives_its_parent(name, tmp_path):
    script = """
    import ctypes
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def loss(x):
        if multiprocessing.parent_process():
            os.write(1, b".")
            ctypes.PyDLL(None).sleep(600)  # it holds the GIL
        return rosen(x)
    trustrw(loss, np.zeros(8), workers=2)
    """
    with started(tmp_path, script) as parent:
        for _ in range(2):
            assert select.select([parent.stdout], [], [], 120)[0]
            assert os.read(parent.stdout.fileno(), 1) == b"."
        parent.send_signal(number := getattr(signal, name))
        assert parent.communicate(timeout=120)[0] == ""  # it ends when all have closed the pipe
        assert parent.returncode == -number
