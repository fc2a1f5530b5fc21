"""The processes that a number of `workers` starts.

Each gets a function and its args once, and then one point at a time. So no call is ever queued
behind another, and none starts once the caller has stopped asking.
"""

import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import wait
from time import monotonic, time
from typing import Any

from .._arrays import Array
from .._warnings import warn_user
from .frameworks import read_settings
from .parcels import Packer
from .starting import launch, obstacle, start_methods, usable_cores
from .task import Answer, Task
from .worker import serve

GRACE_SECONDS = 1.0
"""How long a process gets to end before it is pressed, and to answer after the time limit."""

POLL_SECONDS = 0.25
"""How often to look for a dead worker, whose own children may hold its pipe open."""


class Pool:
    """A map over processes, which start when they are first needed. If they cannot, it makes the
    calls itself, which gives the same result."""

    def __init__(self, count: int) -> None:
        self._count = usable_cores() if count == -1 else count
        self._packer = Packer()
        self._parcels: dict[int, bytes] = {}  # by the id of their function
        self._team: Team | None = None
        self._is_alone = False

    def __call__(self, task: Task, points: list[Array]) -> list[Answer]:
        if not self._is_alone:
            self._pack(task)
            team = self._ready_team(task.deadline)
            if team:
                index, terms = [*self._parcels].index(id(task.function)), task.calling(None)
                answers = team.ask([(index, terms, x) for x in points], task.deadline)
                if any(answer.late for answer in answers):
                    self.close()  # a call may still be under way
                return answers
        return [task(x) for x in points]

    def close(self) -> None:
        team, self._team = self._team, None
        if team:
            team.close()

    def _pack(self, task: Task) -> None:
        if id(task.function) in self._parcels:
            return
        try:
            self._parcels[id(task.function)] = self._packer.pack((task.function, task.args))
        except Exception as error:
            raise ValueError(
                f"workers as a number starts processes, but the function or its args cannot be "
                f"pickled ({error}); define it at module level, or give a map such as "
                f"ThreadPoolExecutor's"
            ) from error

    def _ready_team(self, deadline: float) -> "Team | None":
        """Processes that have opened every parcel. None if they cannot, or not in time."""
        reasons, methods = [], start_methods()
        while self._team or methods:
            if not self._team and (reason := obstacle(method := methods.pop(0))):
                reasons.append(reason)
                continue
            try:
                if not self._team:
                    self._team = Team(method)
                    self._team.start(self._count, deadline)
                self._team.deliver([*self._parcels.values()], deadline)
                return self._team
            except Exception as error:
                self.close()
                if time() > deadline:
                    return None
                reasons.append(f"a new process could not start or load the function ({error})")
        self._is_alone = True
        why = "; ".join(dict.fromkeys(reasons))
        message = f"workers is ignored, and this process makes every call: {why}"
        warn_user(message)
        return None


class Team:
    """Processes that were started in one way, each at the far end of a pipe."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._processes: dict[Any, Any] = {}  # by their pipe
        self._closed = threading.Event()
        self._delivered = 0
        self._slowest = 0.0

    def start(self, count: int, deadline: float) -> None:
        context: Any = multiprocessing.get_context(self._method)
        settings = read_settings()

        def start_all() -> None:
            for _ in range(count):
                near, far = context.Pipe()
                with far:
                    process = context.Process(target=serve, args=(far, settings))
                    process.start()
                    self._processes[near] = process

        launch(start_all, self._closed)
        self._hear_from_all(deadline)

    def deliver(self, parcels: list[bytes], deadline: float) -> None:
        for parcel in parcels[self._delivered :]:
            for pipe in self._processes:
                _send(pipe, parcel)
            self._hear_from_all(deadline)
            self._delivered += 1

    def ask(self, requests: list[Any], deadline: float) -> list[Answer]:
        """The answers, in order. A call that is under way at the deadline may finish if it is not
        far slower than the others. Otherwise it is given up as late."""
        answers = [Answer(late=True) for _ in requests]
        waiting = list(enumerate(requests))[::-1]
        idle = [*self._processes]
        busy: dict[Any, tuple[int, float]] = {}  # each call's index, and when it was sent
        while waiting or busy:
            while waiting and idle:
                (k, request), pipe = waiting.pop(), idle.pop()
                busy[pipe] = k, monotonic()
                _send(pipe, request)
            try:
                pipe, answer = self._receive([*busy], deadline + GRACE_SECONDS + 2 * self._slowest)
            except TimeoutError:
                break
            k, sent = busy.pop(pipe)
            answer.foreign &= self._method != "fork"
            answers[k], self._slowest = answer, max(self._slowest, monotonic() - sent)
            idle.append(pipe)
        return answers

    def close(self) -> None:
        """Ask the processes to end, then interrupt their calls, and then kill them."""
        try:
            self._press(lambda pipe, _: _send(pipe, None))
            self._press(lambda _, process: process.terminate())
        finally:
            for process in self._processes.values():
                process.kill()
            while self._processes:
                pipe, process = self._processes.popitem()
                process.join()
                pipe.close()
            self._closed.set()

    def _press(self, action: Callable[[Any, Any], None]) -> None:
        for pipe, process in self._processes.items():
            action(pipe, process)
        end = monotonic() + GRACE_SECONDS
        for process in self._processes.values():
            process.join(max(end - monotonic(), 0))

    def _hear_from_all(self, deadline: float) -> None:
        silent = [*self._processes]
        while silent:
            pipe, answer = self._receive(silent, deadline)
            answer.unwrap()
            silent.remove(pipe)

    def _receive(self, pipes: list[Any], deadline: float) -> tuple[Any, Answer]:
        """The next answer from one of these. An interrupt in a worker is raised at once."""
        while not (ready := wait(pipes, POLL_SECONDS)):
            for pipe in pipes:
                if not self._processes[pipe].is_alive() and not pipe.poll():
                    raise self._death(pipe)
            if time() > deadline:
                raise TimeoutError
        pipe = next(pipe for pipe in pipes if pipe in ready)
        try:
            answer = pipe.recv()
        except (EOFError, ConnectionError):
            raise self._death(pipe) from None
        if not isinstance(answer.error, Exception | None):
            raise answer.error
        return pipe, answer

    def _death(self, pipe: Any) -> BrokenProcessPool:
        process = self._processes[pipe]
        process.join(GRACE_SECONDS)
        return BrokenProcessPool(
            f"one of the workers died, with exit code {process.exitcode}; the function may have "
            f"crashed or run out of memory"
        )


def _send(pipe: Any, request: Any) -> None:
    with suppress(OSError):  # the worker has died, which the wait for its answer reports
        pipe.send(request)
