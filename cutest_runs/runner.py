"""Runs each solver on each problem in its own process, and outlives their crashes and hangs."""

import math
import multiprocessing
import os
from collections import deque
from collections.abc import Generator, Iterable
from multiprocessing.connection import wait
from time import monotonic
from typing import Any

from . import worker
from .meter import TALLY, read_tally
from .problems.catalogue import choose
from .records import Row, Settings

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OMP_THREAD_LIMIT",  # or GALAHAD's factorisations start a spinning thread on every core
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def schedule(settings: Settings) -> list[tuple[str, str]]:
    """Every (problem, solver), a problem at a time, with the solvers taking turns to go first."""
    solvers = settings.solvers
    return [
        (problem, solvers[(turn + place) % len(solvers)])
        for turn, problem in enumerate(settings.problems)
        for place in range(len(solvers))
    ]


def race(settings: Settings, runs: Iterable[tuple[str, str]]) -> Generator[Row, None, None]:
    """Yield a row as each run ends. Closing the generator kills what is still running."""
    context, waiting = _context(settings), deque(runs)
    running: list[Run] = []
    try:
        while waiting or running:
            while waiting and len(running) < settings.jobs:
                running.append(Run(context, *waiting.popleft(), settings))
            soonest = min(run.deadline for run in running)
            wait([run.pipe for run in running], max(soonest - monotonic(), 0))
            for run in list(running):
                if row := run.poll():
                    running.remove(run)
                    yield row
    finally:
        for run in running:
            run.stop()


def _context(settings: Settings) -> Any:
    """Workers fork from a fresh server, which reads the thread count as it imports NumPy."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(settings.threads)))
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    optional = ["pycutest"] if "pycutest" in settings.problems.values() else []
    context.set_forkserver_preload([worker.__name__, "trustrw", *optional])
    return context


class Run:
    """A worker process, and what it has reported so far."""

    def __init__(self, context: Any, problem: str, solver: str, settings: Settings) -> None:
        choice = choose(problem, settings.problems[problem])
        self._settings = settings
        self._columns: dict = {"problem": problem, "solver": solver, "source": choice.source}
        self._tally = context.RawArray("d", len(TALLY))
        self.pipe, far_end = context.Pipe(duplex=False)
        arguments = choice, solver, settings, far_end, self._tally
        self._process = context.Process(target=worker.work, args=arguments, daemon=True)
        self._process.start()
        far_end.close()
        self.deadline = monotonic() + worker.UNTIMED_SECONDS

    def poll(self) -> Row | None:
        """Take in the worker's messages. There is a row once it is done, dead or overdue."""
        while self.pipe.poll():
            try:
                patience, columns = self.pipe.recv()
            except (EOFError, OSError):
                self._process.join(worker.GRACE_SECONDS)
                message = f"The process died with exit code {self._process.exitcode}."
                return self._conclude(status="crash", message=message)
            self._columns |= columns
            if patience is None:
                return self._conclude()
            self.deadline = monotonic() + patience
        if monotonic() < self.deadline:
            return None
        if "n" not in self._columns:
            return self._conclude(status="error", message="Loading the problem took too long.")
        return self._conclude(**worker.timed_out(self._settings))

    def stop(self) -> None:
        if self._process.is_alive():
            self._process.kill()
        self._process.join()
        self.pipe.close()

    def _conclude(self, **fallback: Any) -> Row:
        """End the process. ``fallback`` and the tally fill the columns that it never reported."""
        self.stop()
        tally = read_tally(self._tally) if "n" in self._columns else {}
        columns = fallback | tally | self._columns
        return Row(**{name: value for name, value in columns.items() if _is_known(value)})


def _is_known(value: object) -> bool:
    return not isinstance(value, float) or math.isfinite(value)
