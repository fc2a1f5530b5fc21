"""A case's functions as a solver gets them: counted, and raising outside the box."""

from typing import Protocol

import numpy as np

from .objective import Array, Function


class Boxed(Protocol):
    @property
    def raw(self) -> Function: ...

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...


class OutsideBox(Exception):
    """A function was called outside its bounds."""


class Watched:
    """`calls` counts the calls of `fun` and `jac` together."""

    def __init__(self, case: Boxed) -> None:
        self._case = case
        self.calls = 0

    def fun(self, x: Array) -> float:
        self.calls += 1
        return self._case.raw.fun(self._inside(x))

    def jac(self, x: Array) -> Array:
        self.calls += 1
        return self._case.raw.jac(self._inside(x))

    def hess(self, x: Array) -> Array:
        return self._case.raw.hess(self._inside(x))

    def hessp(self, x: Array, v: Array) -> Array:
        return self._case.raw.hessp(self._inside(x), v)

    def _inside(self, x: Array) -> Array:
        outside = (x.real < self._case.lower) | (x.real > self._case.upper)
        if outside.any():
            raise OutsideBox(f"variables {np.flatnonzero(outside)} of {x}")
        return x
