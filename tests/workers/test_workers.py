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
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from functions import Counted, logistic, logistic_data, solve
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess

from trustrw._problem import objective as objective_module
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective
from trustrw._workers import task
from trustrw._workers.option import as_map
from trustrw.subproblem.workspace import Workspace

GIVEN = ["nothing", "jac", "paired"]

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's system calls")

# A run that falls back on one process gives the same result, and so would hide any fault.
pytestmark = pytest.mark.filterwarnings("error:workers is ignored")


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
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    problem, before = {"fun": fun, "jac": jac, "x0": np.zeros(3)}, multiprocessing.active_children()
    result, expected = solve(problem, workers=count), solve(problem)
    assert_same(result, expected)
    assert_array_equal(result.hess_inv.todense(), expected.hess_inv.todense())
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    assert set(multiprocessing.active_children()) <= set(before)


def test_an_interrupt_closes_the_pool():
    before, during = set(multiprocessing.active_children()), set()

    def callback(x):
        during.update(multiprocessing.active_children())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve({"fun": rosen, "x0": np.zeros(3)}, callback=callback, workers=2)
    assert during - before and set(multiprocessing.active_children()) <= before


def test_a_function_that_cannot_be_pickled_is_named():
    lock = threading.Lock()
    problem = {"fun": lambda x: rosen(x) + lock.locked(), "x0": np.zeros(3)}
    with pytest.raises(ValueError, match=r"workers.*cannot be pickled.*lock"):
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


def falling_back(match=""):
    return pytest.warns(OptimizeWarning, match=f"workers is ignored.*{match}.*in args")


@pytest.mark.parametrize(
    ("theirs", "named"),
    [
        (lambda x: rosen(x) + 1, "gave 13.99"),
        (lambda x: float(np.float32(rosen(x))), "gave 1"),
        (lambda x: np.nan, "gave nan"),
        (lambda x: 1 / 0, "raised ZeroDivisionError"),
        (lambda x: never_set, "raised NameError.*never_set"),  # noqa: F821
    ],
)
def test_workers_with_another_function_are_set_aside(theirs, named, elsewhere):
    problem = posed("nothing", 3, lambda x: theirs(x) if elsewhere.busy else rosen(x))
    with falling_back(named) as warnings:
        result = solve(problem, workers=elsewhere)
    assert_same(result, solve(posed("nothing", 3)))
    assert len(warnings) == len(elsewhere.batches) == 1


@pytest.mark.parametrize("given", ["jac", "paired"])
def test_workers_with_another_gradient_are_set_aside(given, elsewhere):
    problem = posed(given, 3, jac=lambda x: rosen_der(x) + elsewhere.busy)
    with falling_back():
        result = solve(problem, hess="2-point", workers=elsewhere)
    assert_same(result, solve(posed(given, 3), hess="2-point"))


def test_a_term_that_the_start_hides_is_found_in_the_second_batch(elsewhere):
    problem = {"fun": lambda x: rosen(x) + (0 if elsewhere.busy else x @ x), "x0": np.zeros(3)}
    with falling_back():
        result = solve(problem, workers=elsewhere)
    assert result.success and len(elsewhere.batches) == 2
    assert_allclose(result.x, solve(problem).x, atol=1e-6)


def test_a_difference_that_shows_only_at_the_end_is_an_error(elsewhere):
    problem = posed("nothing", 3, lambda x: rosen(x) + (elsewhere.busy and x.min() > 0.9))
    with pytest.raises(ValueError, match=r"workers computed another function.*in args"):
        solve(problem, workers=elsewhere)


def test_the_comparison_costs_three_calls_that_are_not_counted(elsewhere):
    problem = posed("nothing", 3)
    result = solve(problem, workers=elsewhere)
    assert_same(result, solve(posed("nothing", 3)))
    assert problem["fun"].calls == result.nfev + 3


@pytest.mark.parametrize("noise", [1e-12, 1e-5, 1e-1])
def test_a_random_function_is_not_taken_for_another(noise, elsewhere):
    rng = np.random.default_rng(0)
    problem = posed("nothing", 3, lambda x: rosen(x) + noise * rng.standard_normal())
    assert solve(problem, workers=elsewhere, maxfev=300).nfev < problem["fun"].calls


# What the workers get, and what they send back


class Data:
    """It counts the times that it is pickled."""

    def __init__(self):
        self.pickled = 0

    def __reduce__(self):
        self.pickled += 1
        return tuple, ()


def rosen_of(x, *_):
    return rosen(x)


def through_multiprocessing(function, points):
    return map(pickle.loads(ForkingPickler.dumps(function)), points)


@pytest.mark.parametrize("workers", [2, through_multiprocessing])
def test_args_are_pickled_once(workers):
    problem = {"fun": rosen_of, "x0": np.zeros(3), "args": (data := Data(),)}
    assert_same(solve(problem, workers=workers), solve(problem))
    assert data.pickled == 1


def test_closures_serve_as_fun_and_jac_and_share_their_data():
    data = Data()
    functions = (lambda x: rosen_of(x, data), lambda x: rosen_of(x, data) * x)
    points = list(np.eye(3))
    with as_map(2, functions, ()) as workers:
        for function in functions:
            answers = workers(task.Task(function, (), np.inf), points)
            assert all(answer.foreign for answer in answers)
            assert_array_equal([answer.unwrap() for answer in answers], [*map(function, points)])
    assert data.pickled == 1


def test_a_pool_of_multiprocessings_serves():
    problem = {"fun": rosen, "x0": np.zeros(3)}
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert_same(solve(problem, workers=pool.map), solve(problem))


def through_a_tensor(x, scratch):
    scratch.numpy()[:] = x
    assert not scratch.is_shared()
    return rosen(scratch.numpy())


def test_multiprocessing_leaves_the_tensors_in_args_private():
    torch = pytest.importorskip("torch")
    problem = {"fun": through_a_tensor, "x0": np.zeros(3), "args": (torch.zeros(3).double(),)}
    assert_same(solve(problem, workers=through_multiprocessing), solve(problem))


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_function_may_reuse_its_tensors(given, dtype):
    torch = pytest.importorskip("torch")
    f, grad = (torch.zeros(shape, dtype=getattr(torch, dtype)) for shape in ((), 3))
    compare(given, 3, lambda x: f.fill_(rosen(x)), lambda x: grad.copy_(torch.tensor(rosen_der(x))))


class Locked(Exception):
    """Pickle fails on its lock, and its constructor would garble its message."""

    def __init__(self, code):
        super().__init__(f"solver gave {code}")
        self.code, self.lock = code, threading.Lock()


@dataclass(frozen=True)
class Frozen(Exception):
    code: int


def raises_in_a_batch(x, kind):
    if x.any() and not x.all():  # in a batch of differences
        raise kind(code=3)
    return rosen(x)


@pytest.mark.parametrize("kind", [Locked, Frozen])
@pytest.mark.parametrize("workers", [1, 2, map])
def test_an_exception_reaches_the_caller_as_itself(workers, kind):
    with pytest.raises(kind) as caught:
        solve({"fun": raises_in_a_batch, "x0": np.zeros(3), "args": (kind,)}, workers=workers)
    error = caught.value
    assert type(error) is kind and error.code == 3 and str(error) == str(kind(code=3))
    assert error.trustrw_result.status == 8 and "hess_inv0" in error.__notes__[-1]
    assert "raises_in_a_batch" in [entry.name for entry in caught.traceback]


def test_a_refusal_that_cannot_be_pickled_only_rejects_the_point():
    def fun(x):
        if x.max() > 1 + 1e-9:
            raise np.linalg.LinAlgError(threading.Lock())
        return rosen(x)

    problem = {"fun": fun, "x0": np.array([1.0, 0.5, 0.5])}
    assert_same(solve(problem, workers=2), solve(problem))


def test_args_that_a_worker_cannot_load_are_named():
    class Unloadable:
        def __reduce__(self):
            return __import__, ("absent_module",)

    problem = {"fun": rosen_of, "x0": np.zeros(3), "args": (Unloadable(),)}
    with falling_back("absent_module"):
        assert_same(solve(problem, workers=2), solve(problem))


# Endings


def solve_with_workers_that(action, **options):
    before, parent = set(multiprocessing.active_children()), os.getpid()

    def fun(x):
        if os.getpid() != parent:
            action()
        return rosen(x)

    try:
        return solve({"fun": fun, "x0": np.zeros(8)}, workers=2, **options)
    finally:
        assert set(multiprocessing.active_children()) <= before


def test_an_exit_in_a_worker_reaches_the_caller():
    with pytest.raises(SystemExit, match="no licence"):
        solve_with_workers_that(lambda: sys.exit("no licence"))


def test_a_worker_that_dies_is_named():
    with pytest.raises(BrokenProcessPool, match="terminated"):
        solve_with_workers_that(lambda: os._exit(9))


def test_the_time_limit_ends_workers_that_hang():
    assert solve_with_workers_that(lambda: time.sleep(600), time_limit=2).status == 6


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


@contextmanager
def started(folder, script, *, from_file=True):
    """The running script. Whatever it leaves behind is killed."""
    (path := folder / "script.py").write_text(source := PREAMBLE + dedent(script))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, *([path] if from_file else ["-c", source])]
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run(folder, script, **options):
    with started(folder, script, **options) as process:
        return process.communicate(timeout=120)


@pytest.mark.parametrize("from_file", [True, False], ids=["script", "notebook"])
def test_the_main_module_needs_no_guard_and_sends_its_globals(from_file, tmp_path):
    script = """
    print("top", flush=True)
    def loss(x):
        return rosen(x) + PENALTY
    PENALTY = 0.5
    fit(loss)
    """
    assert run(tmp_path, script, from_file=from_file) == ("top\nsame\n", "")


def test_what_a_script_sets_in_a_module_is_missed_with_a_warning(tmp_path):
    (tmp_path / "model.py").write_text("DATA = None\ndef loss(x): return sum((x - DATA) ** 2)")
    script = """
    import model
    model.DATA = np.array([1.0, 2.0])
    fit(model.loss)
    """
    output, errors = run(tmp_path, script)
    assert output == "same\n"
    assert "script.py" in errors and "workers is ignored" in errors and "in args" in errors


def test_loky_is_imported_only_for_processes(tmp_path):
    script = """
    for workers in (1, map, 2):
        trustrw(rosen, np.zeros(2), workers=workers)
        print("loky" in sys.modules)
    """
    assert run(tmp_path, script) == ("False\nFalse\nTrue\n", "")


def test_what_workers_have_written_is_flushed(tmp_path):
    script = """
    os.environ.pop("PYTHONUNBUFFERED", None)
    def loss(x):
        print(end="." * (multiprocessing.parent_process() is not None))
        return rosen(x)
    trustrw(loss, np.zeros(2), workers=2)
    """
    assert set(run(tmp_path, script)[0]) == {"."}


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


def test_workers_get_pytorchs_settings(tmp_path):
    pytest.importorskip("torch")
    script = """
    import torch
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(3)
    torch.set_grad_enabled(False)
    def loss(x):
        assert torch.get_num_threads() == 3 and not torch.is_grad_enabled()
        return float(((torch.linspace(0, 1, 100) - x[0]) ** 2).mean() + (x[1] - 1) ** 2)
    fit(loss)
    """
    assert run(tmp_path, script) == ("same\n", "")


def test_workers_get_jaxs_precision_before_its_arrays(tmp_path):
    pytest.importorskip("jax")
    script = """
    import jax
    jax.config.update("jax_enable_x64", True)
    data = jax.numpy.linspace(1, 2, 40).reshape(-1, 2)
    jitted = jax.jit(lambda x: jax.numpy.sum((data @ x - 0.3 * data[:, 0] ** 2) ** 2))
    fit(lambda x: float(jitted(x)))
    """
    assert run(tmp_path, script) == ("same\n", "")


@contextmanager
def busy(folder, hang):
    """A script whose two workers are both in a call that hangs."""
    script = f"""
    import ctypes
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def loss(x):
        if multiprocessing.parent_process():
            os.write(1, b".")
            {hang}
        return rosen(x)
    trustrw(loss, np.zeros(8), workers=2)
    """
    with started(folder, script) as parent:
        for _ in range(2):
            assert select.select([parent.stdout], [], [], 120)[0]
            assert os.read(parent.stdout.fileno(), 1) == b"."
        yield parent


@on_linux
def test_ctrl_c_gives_one_traceback_and_starts_no_more_calls(tmp_path):
    with busy(tmp_path, "time.sleep(600)") as parent:
        os.killpg(parent.pid, signal.SIGINT)
        output, errors = parent.communicate(timeout=120)
    assert not output and errors.count("Traceback") == 1 and "KeyboardInterrupt" in errors


@on_linux
@pytest.mark.parametrize(
    "hang",
    ["ctypes.PyDLL(None).sleep(600)", "ctypes.CDLL(None).prctl(1, 0); time.sleep(600)"],
    ids=["holding the GIL", "without Linux's signal"],
)
def test_no_worker_outlives_a_parent_that_is_killed(hang, tmp_path):
    with busy(tmp_path, hang) as parent:
        parent.kill()
        assert parent.communicate(timeout=120)[0] == ""  # it ends when all have closed the pipe
