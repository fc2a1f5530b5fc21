"""Noticing workers that compute another function than the caller does.

The caller repeats one call of each function's first batch, and one of its second, since a start at
zero hides many terms. If they differ, it makes that batch and all later calls itself. It repeats
one of the last batch too, when it is too late for anything but an error. These calls are not
counted, so the counts stay those of one worker.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import REFUSALS, Array, norm
from .._warnings import warn_user
from .task import Answer, Map, Task

EARLY_BATCHES = 2
"""So many of a function's batches are compared before their answers are used."""

DOUBLE_TOLERANCE, SINGLE_TOLERANCE = 1e-6, 1e-4
"""Other hardware, or a solver's warm start, may change a value by this share."""

ROUNDING_TOLERANCE = 1e-12
"""The share that is excused if only the worker's value is in single precision."""

OWN_REPEATS, WORKER_SCATTERS = 3, 100
"""Before it blames a worker, the caller measures its own scatter by so many more calls. A random
function differs by so many scatters about once in a million times."""

CAUSE = (
    "A worker does not see what the script has set in an imported module, nor changes made after "
    "it started. Pass such data in args."
)


class Compared:
    """A map whose foreign answers are held to the caller's. It is a context that lasts one run."""

    def __init__(self, workers: Map, close: Callable[[], None] = lambda: None) -> None:
        self._workers, self._close = workers, close
        self._is_alone = False
        self._batches: Counter[int] = Counter()  # this and the next two go by a function's id
        self._units: dict[int, float] = {}  # a size that is not just rounding
        self._last: dict[int, tuple[Task, Array, Answer]] = {}

    def __enter__(self) -> Map:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self._close()
        if kind is None and not self._is_alone:
            for call in self._last.values():
                if difference := self._difference(*call):
                    raise ValueError(f"workers computed another function: {difference}. {CAUSE}")

    def __call__(self, task: Task, points: list[Array]) -> list[Answer]:
        if not self._is_alone:
            answers = task.spread(self._workers, points)
            difference = self._check(task, points, answers)
            if not difference:
                return answers
            self._is_alone = True
            self._close()
            warn_user(f"workers is ignored, and this process goes on alone: {difference}. {CAUSE}")
        return [task(x) for x in points]

    def _check(self, task: Task, points: list[Array], answers: list[Answer]) -> str | None:
        """How a batch differs from the caller's, if it is seen to."""
        foreign = [(x, answer) for x, answer in zip(points, answers, strict=True) if answer.foreign]
        if failed := [(x, answer) for x, answer in foreign if _is_fatal(answer)]:
            return _repeat_failure(task, failed)
        finite = [(x, answer) for x, answer in foreign if _numbers(answer) is not None]
        key = id(task.function)
        self._batches[key] += 1
        if foreign and self._batches[key] <= EARLY_BATCHES:
            return self._difference(task, *(finite or foreign)[0])
        if finite:
            self._last[key] = task, *finite[0]
        return None

    def _difference(self, task: Task, x: Array, answer: Answer) -> str | None:
        theirs, ours = _numbers(answer), []
        size = 0.0 if theirs is None else min(norm(theirs), 1.0)
        unit = self._units.setdefault(id(task.function), size)
        for _ in range(1 + OWN_REPEATS):
            own = task(x)
            ours.append(_numbers(own))
            if own.late or _agrees(theirs, ours, unit):
                return None
        return _contrast(answer, own)


def _repeat_failure(task: Task, failed: list[tuple[Array, Answer]]) -> str | None:
    """If the first of these calls fails here too, its exception replaces the workers' stand-ins."""
    x, first = failed[0]
    own = task(x)
    if not (own.late or _is_fatal(own)):
        return _contrast(first, own)
    for _, answer in failed:
        answer.error, answer.late = own.error, own.late
    return None


def _is_fatal(answer: Answer) -> bool:
    return answer.error is not None and not isinstance(answer.error, REFUSALS)


def _agrees(theirs: Array | None, ours: list[Array | None], unit: float) -> bool:
    if theirs is None:
        return any(own is None for own in ours)
    alike = [own for own in ours if own is not None and own.shape == theirs.shape]
    if not alike:
        return False
    own, tolerance = alike[0], DOUBLE_TOLERANCE
    if theirs.any() and _is_single(theirs):
        tolerance = SINGLE_TOLERANCE if _is_single(own) else ROUNDING_TOLERANCE
    scatter = max(norm(other - own) for other in alike)
    return norm(theirs - own) <= tolerance * max(norm(own), unit) + WORKER_SCATTERS * scatter


def _is_single(numbers: Array) -> bool:
    return not (np.frexp(numbers)[0] * 2**24 % 1).any()


def _numbers(answer: Answer) -> Array | None:
    """A value, a gradient or a pair of them as one vector, or None if it is not finite."""
    value = answer.value
    try:
        is_pair = isinstance(value, list) and len(value) > 1 and np.ndim(value[1]) > 0
        parts = value[:2] if is_pair else [value]
        numbers = np.concatenate([np.asarray(part, float).ravel() for part in parts])
    except Exception:  # the objective names what is wrong with it
        return None
    return numbers if numbers.size and np.isfinite(numbers).all() else None


def _contrast(theirs: Answer, ours: Answer) -> str:
    return f"at the same x, a worker {_show(theirs)} and this process {_show(ours)}"


def _show(answer: Answer) -> str:
    return f"gave {answer.value!s:.80}" if answer.error is None else f"raised {answer.error!s:.200}"
