import multiprocessing
import os
import signal
import time

import pytest

from cutest_runs import runner, worker
from cutest_runs.meter import FUNCTIONS
from cutest_runs.records import Settings
from cutest_runs.solvers import SOLVERS, Outcome

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="the faulty solvers are passed on by fork"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def faulty(fault):
    """A solver that gets through the warm-up, and on a real problem runs into ``fault``."""

    def solver(problem, meter, gtol):
        with meter:
            meter.count(FUNCTIONS, problem.fun)(problem.x0)
            meter.count_gradient(problem.jac)(problem.x0)
            if problem.n == 4:
                fault()
        return Outcome(problem.x0, 0, True, "Converged.")

    return solver


def hang_deaf_to_the_alarm():
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    time.sleep(60)


@pytest.fixture
def race_after(monkeypatch):
    """Races a faulty solver and then a sound one, and returns the first one's row."""
    monkeypatch.setattr(runner, "_context", lambda settings: multiprocessing.get_context("fork"))

    def race(fault):
        monkeypatch.setitem(SOLVERS, "faulty", faulty(fault))
        settings = Settings({"DQDRTIC:4": "builtin"}, ["faulty", "trust-ncg"], time_limit=1.0)
        first, second = runner.race(settings, runner.schedule(settings))
        assert second.solved
        assert not first.solved
        assert (first.n, first.functions, first.gradients) == (4, 1, 1)
        assert not multiprocessing.active_children()
        return first

    return race


def test_a_false_claim_is_not_solved(race_after):
    row = race_after(lambda: None)
    assert (row.status, row.claimed, row.repeats) == ("finished", True, worker.MOST_REPEATS)


def test_an_exception_is_one_row(race_after):
    row = race_after(lambda: 1 / 0)
    assert (row.status, row.message) == ("error", "ZeroDivisionError: division by zero")


def test_a_crash_is_one_row(race_after):
    row = race_after(lambda: os._exit(7))
    assert (row.status, row.message) == ("crash", "The process died with exit code 7.")


def test_a_timeout_keeps_the_latest_point(race_after):
    row = race_after(lambda: time.sleep(60))
    assert (row.status, row.value, row.gradient_max) == ("timeout", 2 * 9 * 201, 1200)


def test_a_repeat_that_hangs_leaves_the_solve_before_it(race_after):
    naps = iter([0, 60])
    row = race_after(lambda: time.sleep(next(naps)))
    assert (row.status, row.claimed, row.repeats) == ("finished", True, 1)


def test_a_hang_in_compiled_code_is_killed(race_after):
    row = race_after(hang_deaf_to_the_alarm)
    assert (row.status, row.value) == ("timeout", None)


def test_solvers_take_turns_to_go_first():
    runs = runner.schedule(Settings({"P": "builtin", "Q": "builtin"}, ["a", "b"]))
    assert runs == [("P", "a"), ("P", "b"), ("Q", "b"), ("Q", "a")]
