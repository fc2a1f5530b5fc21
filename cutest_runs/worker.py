"""One solver on one problem, in a process of its own.

The worker sends ``(patience, columns)`` as it learns things. ``patience`` is how many seconds the
runner should wait for the next message, and None in the last one.
"""

import gc
import math
import os
import re
import signal
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np

from . import endpoint
from .meter import HAS_ALARM, TALLY, Meter, read_tally
from .problems import Problem, load, load_problem
from .problems.base import Array
from .problems.catalogue import Choice
from .records import Settings
from .solvers import SOLVERS, TAKE_BOUNDS, Outcome, check_take_bounds

REPEAT_SECONDS = 0.2  # a solve is repeated until this much time has gone into it,
MOST_REPEATS = 20  # or until it has run this often
GRACE_SECONDS = 1.0  # past the limit, for compiled code to return and let the alarm through
UNTIMED_SECONDS = 300.0  # for compiling a problem, or examining an end point


def work(choice: Choice, solver: str, settings: Settings, pipe: Connection, shared: Any) -> None:
    """The process's entry point. ``shared`` is memory for the tally."""
    _silence()
    try:
        _warm_up(solver, choice.has_bounds and solver in TAKE_BOUNDS)
        problem = load(choice, settings.perturb)
        if problem.bounds is not None:
            check_take_bounds([solver], choice.label)
        tally: Any = memoryview(shared).cast("B").cast("d")
        meter = Meter(tally, settings.time_limit, problem.bounds)
        _measure(problem, solver, settings, meter, pipe)
    except Exception as error:
        _finish(pipe, {"status": "error", "message": plain(f"{type(error).__name__}: {error}")})


def plain(message: str) -> str:
    """One short line without folder names, since results get published."""
    line = " ".join(str(message).split())
    return re.sub(r"""(?<![\w:/])(?:[A-Z]:)?[/\\](?:[^\s/\\'"]+[/\\])+""", "", line)[:300]


def _silence() -> None:
    """Solvers warn and Fortran prints. Interrupts are the runner's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)


def _warm_up(solver: str, bounded: bool) -> None:
    """Take imports and first-call costs, and keep the collector off what they leave behind."""
    gc.freeze()
    problem = load_problem("BOXROSEN:3" if bounded else "TRIDIA:3", "builtin")
    SOLVERS[solver](problem, Meter([0.0] * len(TALLY)), 1e-5)


def _measure(
    problem: Problem, solver: str, settings: Settings, meter: Meter, pipe: Connection
) -> NoReturn:
    norm = "gradient_max" if settings.norm == "max" else "gradient_norm"
    unit = endpoint.first_order(problem, problem.x0)[norm] if settings.relative else 1.0
    tolerance = settings.gtol * unit
    solves: list[tuple[Outcome, dict[str, Any]]] = []

    def report_fastest() -> NoReturn:
        outcome, timing = min(solves, key=lambda solve: solve[1]["seconds"])
        verdict = _verdict(problem, outcome, norm, tolerance)
        pipe.send((UNTIMED_SECONDS, timing | verdict | {"repeats": len(solves)}))
        _finish(pipe, _surroundings(problem, outcome.x))

    def time_out(*_: object) -> NoReturn:
        # Report and exit here: an exception could not pass through a solver's Fortran.
        if solves:  # repeats serve only the timing, so one that hangs does not undo the others
            report_fastest()
        pipe.send((UNTIMED_SECONDS, timed_out(settings) | read_tally(meter.tally)))
        point = meter.latest_point
        _finish(pipe, {} if point is None else endpoint.first_order(problem, point))

    if HAS_ALARM:
        signal.signal(signal.SIGALRM, time_out)
    pipe.send((settings.time_limit + GRACE_SECONDS, {"n": problem.n, "tolerance": tolerance}))
    spent = 0.0
    while spent < REPEAT_SECONDS and len(solves) < MOST_REPEATS:
        outcome = SOLVERS[solver](problem, meter, None if settings.defaults else tolerance)
        solves.append((outcome, read_tally(meter.tally) | {"seconds": meter.seconds}))
        spent += meter.seconds
    report_fastest()


def timed_out(settings: Settings) -> dict[str, Any]:
    """The columns of a run that was stopped at the limit."""
    message = f"Stopped at the limit of {settings.time_limit:g} s."
    return {"status": "timeout", "seconds": settings.time_limit, "message": message}


def _verdict(problem: Problem, outcome: Outcome, norm: str, tolerance: float) -> dict[str, Any]:
    point = endpoint.first_order(problem, outcome.x)
    return point | {
        "status": "finished",
        "solved": point[norm] <= tolerance < math.inf and math.isfinite(point["value"]),
        "claimed": bool(outcome.claimed),
        "iterations": int(outcome.iterations),
        "message": plain(outcome.message),
    }


def _surroundings(problem: Problem, x: Array) -> dict[str, Any]:
    lowest, size = endpoint.curvature(problem, x)
    return {
        "gradient_floor": endpoint.gradient_floor(problem, x),
        "lowest_eigenvalue": lowest,
        "hessian_norm": size,
        "saddle": endpoint.is_saddle(lowest, size),
    }


def _finish(pipe: Connection, columns: dict[str, Any]) -> NoReturn:
    with suppress(OSError):  # the runner may be gone
        pipe.send((None, columns))
    os._exit(0)
