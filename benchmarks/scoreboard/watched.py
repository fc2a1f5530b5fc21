"""A case's functions as a solver gets them: counted, timed, and raising outside the box."""

from collections.abc import Callable
from functools import partial
from math import inf
from time import perf_counter
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from ..case import Case
from ..fits.objective import Array


class OutsideBox(Exception):
    """A function was called outside its bounds."""


class Overtime(Exception):
    """The run has passed its time limit."""


class Cost(NamedTuple):
    evaluations: int = 0
    """The distinct points at which f or g was taken, plus Hessians and products."""
    calls: int = 0
    """Of `fun` and `jac`."""
    own_time: float = 0.0
    """The seconds spent outside the case's functions."""
    time: float = 0.0


class Watched:
    def __init__(self, case: Case, seconds: float = inf) -> None:
        self.case, self._is_boxed = case, case.bounded
        self.fun, self.jac, self.paired, self.hess, self.hessp = (
            self._watch(name) for name in ("fun", "jac", "paired", "hess", "hessp")
        )
        self.limit = seconds
        self.restart()

    def restart(self) -> None:
        self.calls = self.others = self.fingerprint = 0
        """The calls of `fun` and `jac`, those of second derivatives, and a hash of them all."""
        self.inside = self._watching = 0.0
        """The seconds spent in the case's functions, and in this class."""
        self._points: set[int] = set()
        self._started = perf_counter()

    def cost(self) -> Cost:
        seconds = perf_counter() - self._started - self._watching
        return Cost(len(self._points) + self.others, self.calls, seconds - self.inside, seconds)

    def _watch(self, name: str) -> Callable[..., Any]:
        raw = self.case.raw
        return partial(self._call, name, getattr(raw, name, lambda x: (raw.fun(x), raw.jac(x))))

    def _call(self, name: str, function: Any, x: Array, *v: Array) -> Any:
        entered, case, data = perf_counter(), self.case, b"".join(map(np.ndarray.tobytes, (x, *v)))
        if entered - self._started - self._watching > self.limit:
            raise Overtime
        if self._is_boxed and (outside := (x.real < case.lower) | (x.real > case.upper)).any():
            raise OutsideBox(f"variables {np.flatnonzero(outside)} of {x}")
        self.fingerprint = crc32(name.encode(), crc32(data, self.fingerprint))
        if name.startswith("hess"):
            self.others += 1
        else:
            self.calls += 1
            self._points.add(hash(data))
        called = perf_counter()
        self._watching += called - entered
        try:
            return function(x, *v)
        finally:
            self.inside += perf_counter() - called
