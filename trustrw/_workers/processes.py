"""A number of `workers`, on loky's executor.

Its processes are neither forks, which lose JAX's and OpenMP's threads, nor do they import the
user's script. Cloudpickle sends them what the script defines.
"""

from concurrent.futures import FIRST_EXCEPTION, wait
from functools import partial
from multiprocessing import Pipe
from operator import methodcaller
from threading import TIMEOUT_MAX
from time import time
from typing import Any

import cloudpickle
import loky

from .._arrays import Array
from .parcel import read_settings
from .task import Answer, Task
from .worker import Worker


class Processes:
    """A map over processes that start with its first batch. Each gets the `functions` and their
    `args` once, and then only points."""

    def __init__(self, count: int, functions: tuple[Any, ...], args: tuple[Any, ...]) -> None:
        self._count = loky.cpu_count() if count == -1 else count
        self._functions, self._args = functions, args
        self._executor: loky.ProcessPoolExecutor | None = None
        self._is_busy = False
        self._lifeline = Pipe(duplex=False)

    def __call__(self, task: Task, points: list[Array]) -> list[Answer]:
        """The answers, in order. A call that has not ended by the deadline is given up as late."""
        executor = self._executor = self._executor or self._start()
        index = [*map(id, self._functions)].index(id(task.function))
        errand = task.calling(partial(Worker.call, index))
        self._is_busy = True
        calls = [executor.submit(errand, x) for x in points]
        ended, pending = wait(calls, min(task.deadline - time(), TIMEOUT_MAX), FIRST_EXCEPTION)
        self._is_busy = bool(pending)
        return [call.result() if call in ended else Answer(late=True) for call in calls]

    def close(self) -> None:
        """Idle processes end in good order, which flushes their files. Busy ones are killed."""
        with self._lifeline[0], self._lifeline[1]:
            if self._executor:
                self._executor.shutdown(kill_workers=self._is_busy)

    def _start(self) -> loky.ProcessPoolExecutor:
        try:
            parcel = cloudpickle.dumps((self._functions, self._args))
        except Exception as error:
            raise ValueError(
                f"workers as a number starts processes, but fun, jac, args or a global that they "
                f"use cannot be pickled ({error}); move the function and that object into a "
                f"module of their own, or give a map such as ThreadPoolExecutor's"
            ) from error
        # A process starts only when the one before it has read its parcel. In this order, each
        # reads it before the slow import that `Worker` brings, so the imports run side by side.
        start = methodcaller("start", parcel, read_settings(), self._lifeline[0])
        return loky.ProcessPoolExecutor(self._count, initializer=start, initargs=(Worker,))
