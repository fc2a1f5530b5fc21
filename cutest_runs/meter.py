"""Counting and timing a solver's calls, the same way for every solver."""

import signal
from collections.abc import Callable, MutableSequence
from time import perf_counter
from typing import Any

from scipy.optimize import Bounds

from .problems.base import Array

TALLY = ("functions", "gradients", "hessians", "products", "outside", "problem_seconds")
FUNCTIONS, GRADIENTS, HESSIANS, PRODUCTS, OUTSIDE, SECONDS = range(len(TALLY))
HAS_ALARM = hasattr(signal, "setitimer")  # Windows has none, so there the runner ends a slow run


class Meter:
    """Wraps a problem's functions. ``with meter:`` times one solve and starts the tally afresh.

    The tally may lie in shared memory, where it outlives a crash. A solve that passes
    ``time_limit`` raises SIGALRM. Calls outside ``bounds`` are counted, with the clock stopped.
    """

    def __init__(
        self,
        tally: MutableSequence[float],
        time_limit: float | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.tally, self.time_limit, self.bounds = tally, time_limit, bounds
        self.seconds = self._start = 0.0
        self.latest_point: Array | None = None  # where the gradient was last asked for

    def __enter__(self) -> None:
        for slot in range(len(TALLY)):
            self.tally[slot] = 0
        self._set_alarm(self.time_limit)
        self._start = perf_counter()

    def __exit__(self, *exception: object) -> None:
        self.seconds = perf_counter() - self._start
        self._set_alarm(0)

    def count(self, slot: int, function: Callable[..., Any]) -> Callable[..., Any]:
        tally = self.tally

        def counted(*arguments: Array) -> Any:
            start = perf_counter()
            value = function(*arguments)
            tally[SECONDS] += perf_counter() - start
            tally[slot] += 1
            return value

        if (bounds := self.bounds) is None:
            return counted

        def checked(x: Array, *rest: Array) -> Any:
            start = perf_counter()
            tally[OUTSIDE] += not ((bounds.lb <= x) & (x <= bounds.ub)).all()
            self._start += perf_counter() - start
            return counted(x, *rest)

        return checked

    def count_gradient(self, jac: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def remembering(x: Array) -> Array:
            self.latest_point = x.copy()
            return jac(x)

        return self.count(GRADIENTS, remembering)

    def _set_alarm(self, seconds: float | None) -> None:
        if self.time_limit is not None and HAS_ALARM:
            signal.setitimer(signal.ITIMER_REAL, seconds or 0)


def read_tally(tally: MutableSequence[float]) -> dict[str, Any]:
    """The tally as columns of the results."""
    counts = {name: int(tally[slot]) for slot, name in enumerate(TALLY[:SECONDS])}
    return counts | {"problem_seconds": tally[SECONDS]}
