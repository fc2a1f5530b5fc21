"""One call of the user's function, wherever it is made, and its answer."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from time import time
from traceback import format_exception_only
from typing import Any

import numpy as np

from .._arrays import REFUSALS, Array

Map = Callable[[Any, list[Array]], Iterable[Any]]

_INTERPRETER = os.urandom(8)
"""With the pid, this tells processes apart: two machines of a cluster may use the same pid."""


@dataclass(slots=True)
class Answer:
    """What a call returned or raised. If it came too `late`, it was not made or not finished."""

    value: Any = None
    error: Exception | None = None
    late: bool = False
    foreign: bool = False
    """Whether it is from a process whose globals may not be the caller's."""

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class Task:
    """One call, as a worker makes it, with the caller's handling of floating-point errors."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], seconds: float) -> None:
        self.function, self.args = function, args
        self.deadline = time() + seconds  # by the wall clock, which processes share
        self.errors = np.geterr()
        self.home = (_INTERPRETER, os.getpid())

    def __call__(self, x: Array) -> Answer:
        if time() > self.deadline:
            return Answer(late=True)
        foreign = self.home != (_INTERPRETER, os.getpid())
        try:
            with np.errstate(**self.errors):
                value = self.function(np.array(x), *self.args)
        except Exception as error:
            return Answer(error=_stand_in(error) if foreign else error, foreign=foreign)
        return Answer(_copied(value), foreign=foreign)

    def calling(self, function: Callable[[Array], Any]) -> "Task":
        """A task on the same terms, for a function that holds its own args."""
        task = copy(self)
        task.function, task.args = function, ()
        return task

    def spread(self, workers: Map, points: list[Array]) -> list[Answer]:
        returned = workers(self, points)
        answers = list(returned) if isinstance(returned, Iterable) else []
        if len(answers) != len(points) or not all(isinstance(a, Answer) for a in answers):
            raise ValueError("workers(function, points) must return each point's result, in order")
        return answers


def _stand_in(error: Exception) -> Exception:
    """Many exceptions do not survive a pickle, and none has to. A refusal only rejects a point,
    and for any other the caller repeats the call."""
    kind = ArithmeticError if isinstance(error, REFUSALS) else RuntimeError
    return kind("".join(format_exception_only(error)).strip())


def _copied(value: Any) -> Any:
    """The numbers in memory of their own, as the function may reuse its buffer before they are
    read. `copy` would not do: that of a tensor shares its storage."""
    if isinstance(value, tuple | list):
        return [_copied(part) for part in value]
    if not isinstance(value, float | int | np.generic):
        with suppress(Exception):  # the caller rejects what is not numbers, as with one worker
            if (array := np.asarray(value)).dtype.kind in "fiub" or array.ndim:
                return array.copy()
    return value
