"""Where x may be: all of space, or a box of lower and upper bounds."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import EPS, Array, as_array, norm

Mask = NDArray[np.bool_]

OUTWARDS = 1 + 2 * EPS
"""More than the rounding of a difference."""


class Space:
    """No finite bound. Each operation is the plain one, so such a run pays nothing for boxes."""

    lower: Any = -inf
    upper: Any = inf

    clip: Any = staticmethod(np.ndarray.copy)
    """The nearest allowed point to x, as a new array."""
    move: Any = staticmethod(np.add)
    """x + step, projected."""

    def ends(self, index: int) -> tuple[float, float]:
        """One variable's bounds."""
        return -inf, inf

    def stationarity(self, x: Array, grad: Array) -> float:
        """|x − P(x − g)|, for the projection P."""
        return norm(grad)

    def room(self, x: Array, direction: Array) -> float:
        """The largest multiple of `direction` that can be added to x."""
        return inf

    def limits(self, x: Array) -> tuple[Array, Array]:
        """The bounds on a step. They are rounded outwards, so that `move` lands on the box."""
        return (self.lower - x) * OUTWARDS, (self.upper - x) * OUTWARDS

    def is_open(self, direction: Array) -> Mask:
        """The variables that have no bound ahead."""
        return np.isinf(np.where(direction > 0, self.upper, self.lower))

    def holds(self, points: Array) -> Mask:
        """Which of the rows are in the box."""
        return np.ones(points.shape[:-1], dtype=bool)

    def movable(self, n: int) -> NDArray[np.intp]:
        """The variables that are not fixed."""
        return np.arange(n)

    def interior(self, x: Array) -> Mask:
        """The variables that are on no bound."""
        return np.isfinite(x)

    def gap(self, x: Array) -> Array:
        """Each variable's distance from its nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def inward(self, x: Array) -> Array:
        """+1 or −1 for each variable: the way in which it has more room."""
        return np.where(self.upper - x >= x - self.lower, 1.0, -1.0)

    def active_mask(self, x: Array, grad: Array) -> NDArray[np.int_]:
        """−1 on a lower bound and 1 on an upper. A fixed variable has the one that holds it."""
        return np.zeros(len(x), dtype=int)

    def fixing(self, variables: list[int], x: Array) -> "Box":
        """The same, with these variables fixed where x has them."""
        lower, upper = np.full(len(x), self.lower), np.full(len(x), self.upper)
        lower[variables] = upper[variables] = x[variables]
        return Box(lower, upper)


class Box(Space):
    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def move(self, x: Array, step: Array) -> Array:
        return np.minimum(np.maximum(x + step, self.lower), self.upper)

    def ends(self, index: int) -> tuple[float, float]:
        return self.lower.item(index), self.upper.item(index)

    def stationarity(self, x: Array, grad: Array) -> float:
        return norm(np.minimum(np.maximum(grad, x - self.upper), x - self.lower))

    def room(self, x: Array, direction: Array) -> float:
        moving = direction != 0
        ahead = np.where(direction > 0, self.upper, self.lower) - x
        return float((ahead[moving] / direction[moving]).min(initial=inf))

    def holds(self, points: Array) -> Mask:
        return ((self.lower <= points) & (points <= self.upper)).all(axis=-1)

    def movable(self, n: int) -> NDArray[np.intp]:
        return np.flatnonzero(self.lower < self.upper)

    def interior(self, x: Array) -> Mask:
        return (self.lower < x) & (x < self.upper)

    def active_mask(self, x: Array, grad: Array) -> NDArray[np.int_]:
        low, high = x <= self.lower, x >= self.upper
        high &= ~low | (grad < 0)
        return high.astype(int) - (low > high)


def parse_bounds(bounds: Any, n: int) -> Space:
    """Take a `Bounds` or (min, max) pairs, in which None is no bound. One pair serves for all."""
    if bounds is None:
        return Space()
    if hasattr(bounds, "lb"):
        lower, upper = bounds.lb, bounds.ub
    else:
        lower, upper = _unzip(bounds)
        if not lower:
            return Space()
    lower, upper = _ends(lower, -inf, n), _ends(upper, inf, n)
    right = (lower <= upper) & (lower < inf) & (upper > -inf)
    if np.count_nonzero(right) < n:
        i = right.argmin()
        raise ValueError(
            f"bounds[{i}] must have min <= max, with a finite number between and no NaN, "
            f"got ({lower[i]}, {upper[i]})"
        )
    is_bounded = np.count_nonzero(np.isfinite(lower)) or np.count_nonzero(np.isfinite(upper))
    return Box(lower, upper) if is_bounded else Space()


def _unzip(bounds: Any) -> tuple[list[Any], list[Any]]:
    if not np.iterable(bounds):
        raise ValueError(f"bounds must be a Bounds or (min, max) pairs, got {bounds!r:.60}")
    lower, upper = [], []
    for i, pair in enumerate(bounds):
        try:
            low, high = (end.item() if isinstance(end, np.ndarray) else end for end in pair)
        except (TypeError, ValueError) as error:
            raise ValueError(f"bounds[{i}] must be a (min, max) pair, got {pair!r:.60}") from error
        lower.append(low)
        upper.append(high)
    return lower, upper


def _ends(given: Any, absent: float, n: int) -> Array:
    ends = np.asarray(given).ravel()
    if ends.dtype == object:
        ends = np.array([absent if end is None else end for end in ends])
    if len(ends) not in (1, n):
        raise ValueError(
            f"bounds must have one entry for each of the {n} variables, got {len(ends)}: "
            f"index {min(n, len(ends))} is {'missing' if len(ends) < n else 'one too many'}"
        )
    ends = as_array(ends, "bounds")
    return ends.copy() if len(ends) == n else ends.repeat(n)
