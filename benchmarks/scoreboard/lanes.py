"""Runs in processes of their own, so that one that hangs or dies is a row, and ends nothing."""

import os
import signal
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from ..case import Case
from .catalogue import Entry, with_case
from .commits import ROOT, library
from .judge import Judgement
from .peers import usual_peer
from .runs import Outcome, measure, megabytes
from .settings import applies

GRACE, UNTIMED = 2.0, 300.0
"""The seconds that a run may overstay before it is killed, and those to build or judge a case."""

MOST_MEGABYTES = 4000
"""A process that holds more is killed. Asking is allowed: `trust-krylov` reserves 8 GB."""


class Race(NamedTuple):
    libraries: dict[str, Path]
    """The folder of each, by name. The first is the one that the table is about."""
    peer: str
    seconds: float
    repeats: int


class Row(NamedTuple):
    """The outcome of each library, and of the "peer", on one case called in one way."""

    case: str
    form: str
    option: str
    n: int
    bounded: bool
    outcomes: dict[str, Outcome]

    def __str__(self) -> str:
        return f"{self.case}, n = {self.n}, {self.form}, {self.option}"


class Lane:
    """A process that holds one case at a time, and runs what it is asked on it."""

    def __init__(self, race: Race) -> None:
        self.race, self.is_closed = race, False
        self._process: Any = None

    def rows(self, entry: Entry) -> Iterator[Row]:
        race, peers = self.race, {}
        for row, peer in self._open(entry):
            tasks = {name: (folder, row.form, "") for name, folder in race.libraries.items()}
            outcomes = {name: self._run(entry, row.option, *task) for name, task in tasks.items()}
            if peer and (key := (peer, row.option)) not in peers:
                peers[key] = self._run(entry, row.option, ROOT, peer[1], peer[0])
            yield row._replace(outcomes=outcomes | ({"peer": peers[key]} if peer else {}))
        if self._process:
            self._pipe.send(None)
            if megabytes("VmRSS", self._process.pid) > MOST_MEGABYTES / 4:  # CUTEst frees nothing
                self.kill()

    def kill(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.join()

    def _open(self, entry: Entry) -> list[tuple[Row, Any]]:
        if self.is_closed:
            raise InterruptedError
        if not self._process:
            context = get_context("spawn")
            self._pipe, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs, self.race), daemon=True)
            self._process.start()
            theirs.close()
        self._pipe.send(entry)
        if isinstance(rows := self._receive(UNTIMED), list):
            return rows
        self.kill()
        raise ValueError(f"cannot build the case {entry.name}: {rows}")

    def _run(self, entry: Entry, *task: Any) -> Outcome:
        if not self._process:
            self._open(entry)
        self._pipe.send(task)
        answer = self._receive(2 * self.race.seconds + GRACE)
        answer = self._receive(UNTIMED) if answer is None else answer
        if isinstance(answer, Outcome):
            return answer
        self.kill()
        return Outcome(Judgement("overtime" if "hung" in answer else "died"), answer)

    def _receive(self, seconds: float) -> Any:
        deadline = monotonic() + seconds
        try:
            while not self._pipe.poll(0.1):
                if megabytes("VmRSS", self._process and self._process.pid) > MOST_MEGABYTES:
                    return "The process ran out of memory."
                if monotonic() > deadline:
                    return "The process hung."
            return self._pipe.recv()
        except (EOFError, OSError):
            return "The process died."


def _serve(pipe: Any, race: Race) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # libraries and Fortran print
    with suppress(EOFError, BrokenPipeError):
        while entry := pipe.recv():
            try:
                with_case(entry.name, partial(_hold, pipe, race, entry))
            except Exception as error:
                pipe.send(repr(error))


def _hold(pipe: Any, race: Race, entry: Entry, case: Case) -> None:
    ways = product(entry.forms or case.forms, entry.options)
    rows = [Row(entry.name, *way, len(case.x0), case.bounded, {}) for way in ways]
    pipe.send([(r, _peer(race.peer, case, r)) for r in rows if applies(case, r.form, r.option)])
    while task := pipe.recv():
        option, folder, form, peer = task
        with library(folder):
            solved = partial(pipe.send, None)
            pipe.send(measure(case, form, option, peer, race.seconds, race.repeats, solved))


def _peer(asked: str, case: Case, row: Row) -> tuple[str, str] | None:
    if asked == "none" or (asked == "BFGS" and case.bounded) or not case.has_peer:
        return None
    if asked == "usual":
        return usual_peer(case, row.form, row.option == "gtol")
    return asked, "none" if row.form == "none" else "jac"
