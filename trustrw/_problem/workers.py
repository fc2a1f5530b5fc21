"""Calling a function at many points at once, through SciPy's option `workers`."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import dataclass
from time import time
from traceback import format_tb
from typing import Any

import numpy as np

from .._arrays import Array

Map = Callable[[Callable[[Array], Any], list[Array]], Iterable[Any]]


@dataclass(slots=True)
class Answer:
    """What a call returned or raised. If it came too `late`, it was not made."""

    value: Any = None
    error: Exception | None = None
    late: bool = False

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle drops an exception's traceback, and one that it cannot rebuild breaks the pool."""
        if (error := self.error) is None:
            return Answer, (self.value, None, self.late)
        note = "Raised in a worker:\n" + "".join(format_tb(error.__traceback__))
        try:
            return _failure, (copy(error), note)
        except Exception:  # its constructor does not take its own args
            return _failure_from_parts, (type(error), error.args, vars(error), note)


def _failure(error: Exception, note: str) -> Answer:
    error.add_note(note)
    return Answer(error=error)


def _failure_from_parts(
    kind: type[Exception], args: tuple[Any, ...], attributes: dict[str, Any], note: str
) -> Answer:
    error = kind.__new__(kind, *args)
    vars(error).update(attributes)
    return _failure(error, note)


class Task:
    """One call, as a worker makes it, with the caller's handling of floating-point errors."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], seconds: float) -> None:
        self.function, self.args = function, args
        self.deadline = time() + seconds  # by the wall clock, which processes share
        self.errors = np.geterr()

    def __call__(self, x: Array) -> Answer:
        if time() > self.deadline:
            return Answer(late=True)
        try:
            with np.errstate(**self.errors):
                value = self.function(np.array(x), *self.args)
        except Exception as error:
            return Answer(error=error)
        # The function may reuse its buffer before the answer is read.
        return Answer([*map(copy, value)] if isinstance(value, tuple | list) else copy(value))

    def spread(self, workers: Map, points: list[Array]) -> list[Answer]:
        returned = workers(self, points)
        answers = list(returned) if isinstance(returned, Iterable) else []
        if len(answers) != len(points) or not all(isinstance(a, Answer) for a in answers):
            raise ValueError("workers(function, points) must return each point's result, in order")
        return answers


class Processes:
    """A map over a pool of processes, which starts when it is first needed."""

    def __init__(self, count: int) -> None:
        self._count = (os.cpu_count() or 1) if count == -1 else count
        self._pool: Executor | None = None
        self._checked: list[Callable[..., Any]] = []

    def __call__(self, task: Any, points: list[Array]) -> Iterable[Any]:
        if task.function not in self._checked:
            _require_picklable(task)
            self._checked.append(task.function)
        if self._pool is None:
            from concurrent.futures import ProcessPoolExecutor  # it takes long to import

            self._pool = ProcessPoolExecutor(self._count)
        return self._pool.map(task, points, chunksize=1 + len(points) // (8 * self._count))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


@contextmanager
def as_map(workers: int | Map) -> Iterator[Map | None]:
    """The option as a map, or None for one worker. A pool that is started here is closed here."""
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else None
    else:
        with closing(Processes(int(workers))) as processes:
            yield processes


def _require_picklable(task: Task) -> None:
    try:
        pickle.dumps(task)
    except Exception as error:
        raise ValueError(
            f"workers as a number starts processes, but the function or its args cannot be pickled "
            f"({error}); define it at module level, or give a map such as ThreadPoolExecutor's"
        ) from error
