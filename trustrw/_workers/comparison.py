"""Noticing workers that compute another function than the caller does.

The caller repeats one call of the first batch, to fail early, and one of the last, since a start
at zero hides many terms. These calls are not counted, so the counts stay those of one worker.
"""

from typing import Any

import numpy as np

from .._arrays import REFUSALS, Array, norm
from .exceptions import add_note
from .task import Answer, Map, Task

DOUBLE_TOLERANCE, SINGLE_TOLERANCE = 1e-6, 1e-4
"""Other hardware, or a solver's warm start, may change a value by this share."""

ROUNDING_TOLERANCE = 1e-12
"""The share that is excused if only the worker's value is in single precision."""

REPEATS, SCATTERS = 3, 100
"""Before it blames a worker, the caller measures its own scatter by so many more calls. A random
function differs by so many scatters about once in a million times."""

CAUSE = (
    "A worker that starts afresh, or was started earlier, misses globals and settings that were "
    'set under `if __name__ == "__main__":` or since. Pass them in args, or set them at module '
    "level."
)


class Compared:
    """A map whose foreign answers are held to the caller's."""

    def __init__(self, workers: Map) -> None:
        self._workers = workers
        self._units: dict[int, float] = {}  # for each function, a size that is not just rounding
        self._last: dict[int, tuple[Task, Array, Answer]] = {}

    def __call__(self, task: Task, points: list[Array]) -> list[Answer]:
        answers, key = task.spread(self._workers, points), id(task.function)
        foreign = [k for k, answer in enumerate(answers) if answer.foreign]
        if failed := [k for k in foreign if _is_fatal(answers[k])]:
            _explain(task, points[failed[0]], answers[failed[0]].error)
        elif foreign:
            finite = next((k for k in foreign if _numbers(answers[k]) is not None), None)
            if key not in self._units:
                k = foreign[0] if finite is None else finite
                numbers = _numbers(answers[k])
                self._units[key] = 0.0 if numbers is None else min(norm(numbers), 1.0)
                self._compare(task, points[k], answers[k])
            elif finite is not None:
                self._last[key] = task, points[finite], answers[finite]
        return answers

    def finish(self) -> None:
        for call in self._last.values():
            self._compare(*call)

    def _compare(self, task: Task, x: Array, answer: Answer) -> None:
        theirs, ours = _numbers(answer), []
        for _ in range(1 + REPEATS):
            own = task(x)
            ours.append(_numbers(own))
            if own.late or _agrees(theirs, ours, self._units[id(task.function)]):
                return
        raise ValueError(
            f"workers compute another function than this process does: at the same x, a worker "
            f"gave {_show(answer)} and this process {_show(own)}. {CAUSE}"
        ) from answer.error


def _is_fatal(answer: Answer) -> bool:
    return answer.error is not None and not isinstance(answer.error, REFUSALS)


def _explain(task: Task, x: Array, error: Any) -> None:
    """Name the likely cause of an exception that only a worker raises."""
    if _numbers(task(x)) is not None:
        if isinstance(error, NameError):
            raise ValueError(f"workers lack a global: {error}. {CAUSE}") from error
        add_note(error, f"The same call succeeds in the calling process. {CAUSE}")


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
    return norm(theirs - own) <= tolerance * max(norm(own), unit) + SCATTERS * scatter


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


def _show(answer: Answer) -> str:
    return f"{answer.value!s:.80}" if answer.error is None else f"{answer.error!r:.80}"
