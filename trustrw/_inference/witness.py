"""The points that a call has seen within the rise. Every interval must hold them."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_array

DEPTH = 20
"""So many points are kept for each end, as the farthest may be rounding, or beyond a pole."""


class Sighting(NamedTuple):
    value: float
    x: Array
    f: float


class Witness:
    """The user's `fun`, which notes each point below `ceiling` that takes a quantity further.

    `values` gives the quantities at x. Each has two stacks of `sightings`, one for each sign.
    """

    def __init__(self, fun: Any, is_paired: bool, values: Callable[[Array], Array], count: int):
        self._fun, self._is_paired, self._values, self.ceiling = fun, is_paired, values, -inf
        self.sightings: list[deque[Sighting]] = [deque(maxlen=DEPTH) for _ in range(count)]
        self._farthest = np.full(count, -inf)

    def __call__(self, x: Array, *args: Any) -> Any:
        point, returned = x.copy(), self._fun(x, *args)
        if self.ceiling > -inf and np.isrealobj(point):
            f = as_array(returned[0] if self._is_paired else returned, "the value of fun").item()
            if -inf < f < self.ceiling:
                values = np.outer(self._values(point), (-1, 1)).ravel()
                for k in np.flatnonzero(values > self._farthest):
                    self._farthest[k] = values[k]
                    self.sightings[k].append(Sighting(values[k], point, f))
        return returned

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get the plain function."""
        return partial, (self._fun,)

    def is_beyond(self, k: int, value: float) -> bool:
        return bool(self.sightings[k]) and self.sightings[k][-1].value > value
