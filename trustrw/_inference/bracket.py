"""An end of an interval by refits that hold the variable fixed: slower, and safe anywhere.

It walks outwards from the fit, each refit starting from the last, until the profile has risen too
far, and then closes in. The root of the rise is nearly linear in the distance, so that is what is
interpolated. See Fischer and Lewis (Stat. Comput. 31, 2021) for the cases that arise.
"""

from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .likelihood import Likelihood

MOST_REFITS = 100

GROWTH, LEVEL_GROWTH = 2, 10
"""The distance grows by at most the first factor, or by the second while the profile is level."""

LEVEL = 1e-3
"""It is level if it has changed by less than this share of Δ since the point before."""

FAR = 1e4
"""An end is open if the profile is level, and ever more so, at this many times the variable's
size."""

NARROWEST = 1e-10
"""A bracket of this share of the distance holds a jump, or the edge of f's domain."""


class End(NamedTuple):
    status: str
    value: float
    point: Array | None = None
    reason: str = ""

    @classmethod
    def failed(cls, reason: str) -> "End":
        return cls("failed", nan, None, reason)


class Station(NamedTuple):
    """The profile at a `distance` from the fit."""

    distance: float
    rise: float
    x: Array
    hess_inv: Any = None
    doubt: str = ""
    """Why the true profile may be lower."""


class Bracket:
    """`error` is a guess at the variable's standard error."""

    def __init__(
        self, likelihood: Likelihood, index: int, sign: int, rise: float, error: float
    ) -> None:
        self.likelihood, self.index, self.sign, self.rise = likelihood, index, sign, rise
        box, self._start = likelihood.box, likelihood.x[index]
        self._bound = np.broadcast_to(box.upper if sign > 0 else box.lower, len(likelihood.x))[
            index
        ]
        self._room, self._error = abs(self._bound - self._start), error

    def end(self, hess_inv: Any) -> End:
        inside, outside = [Station(0.0, 0.0, self.likelihood.x, hess_inv)], None
        distance, stuck = self._error * sqrt(self.rise / self.likelihood.unit / 2), 0
        for _ in range(MOST_REFITS):
            if inside[-1].distance >= self._room:
                return End("bound", self._bound, inside[-1].x)
            station = self._station(min(distance, self._room), inside, outside)
            if abs(station.rise - self.rise) <= self.likelihood.accuracy:
                found = End("found", station.x[self.index], station.x)
                return End.failed(station.doubt) if station.doubt else found
            if station.rise < self.rise:
                inside.append(station)
                stuck = max(stuck, 0) + 1
            else:
                outside, stuck = station, min(stuck, 0) - 1
            if self._is_open(inside, outside):
                return End("open", self.sign * inf)
            if outside and outside.distance - inside[-1].distance <= NARROWEST * outside.distance:
                again = self._station(outside.distance, inside, None)
                if again.rise >= self.rise:
                    return self._at_jump(inside[-1], again)
                inside, outside = [*inside, again], None  # that refit had gone astray
            distance = self._next_distance(inside, outside, abs(stuck) > 2)
        return End.failed(f"The profile had not settled after {MOST_REFITS} refits.")

    def _next_distance(
        self, inside: list[Station], outside: Station | None, is_stuck: bool
    ) -> float:
        near, goal = inside[-1], sqrt(self.rise)
        other = outside or inside[-2]
        root, other_root = (sqrt(max(each.rise, 0.0)) for each in (near, other))
        slope = (other_root - root) / (other.distance - near.distance)
        ahead = (goal - root) / slope if slope > 0 else inf
        if not outside:
            growth = LEVEL_GROWTH if self._is_level(*inside[-2:]) else GROWTH
            return near.distance + min(ahead, (growth - 1) * near.distance)
        width = outside.distance - near.distance
        if is_stuck or outside.rise == inf:
            return near.distance + width / (2 if near.distance else LEVEL_GROWTH)
        return near.distance + min(max(ahead, 0.01 * width), 0.99 * width)

    def _station(self, distance: float, inside: list[Station], outside: Station | None) -> Station:
        """The refit starts where the path so far leads, or at its last point if f is lower
        there."""
        likelihood, near = self.likelihood, inside[-1]
        starts = [near.x.copy()]
        others = [outside] if outside and outside.rise < inf else []
        for other in others + inside[-2:-1]:
            share = (distance - near.distance) / (other.distance - near.distance)
            starts.append(likelihood.box.move(near.x, share * (other.x - near.x)))
        for x in starts:
            x[self.index] = (
                self._bound if distance == self._room else self._start + self.sign * distance
            )
        values = [likelihood.value(x) for x in starts]
        x = starts[int(np.argmin(values))]
        result = likelihood.refit(x, self.index, near.hess_inv) if min(values) < inf else None
        if result is None:
            return Station(distance, inf, x)
        doubt = "" if result.success else f"A refit failed: {result.message}"
        return Station(distance, result.fun - likelihood.f, result.x, result.hess_inv, doubt)

    def _is_level(self, near: Station, far: Station) -> bool:
        return abs(far.rise - near.rise) < LEVEL * self.rise

    def _is_open(self, inside: list[Station], outside: Station | None) -> bool:
        """Far out, f's arithmetic may give way before the distance is FAR."""
        if self._room < inf or len(inside) < 4:
            return False
        first, second, last = inside[-3:]
        size = max(self._error, abs(self._start))
        has_given_way = outside is not None and (outside.rise == inf or bool(outside.doubt))
        is_far = (outside is None and last.distance >= FAR * size) or (
            has_given_way and last.distance >= LEVEL_GROWTH * max(first.distance, size)
        )
        is_settling = last.rise - second.rise <= max(second.rise - first.rise, LEVEL**2 * self.rise)
        return (
            is_far
            and is_settling
            and self._is_level(first, second)
            and self._is_level(second, last)
        )

    def _at_jump(self, near: Station, far: Station) -> End:
        where = f"x[{self.index}] = {near.x[self.index]:.9g}"
        if far.rise < inf:
            return End.failed(far.doubt or f"The profile jumps at {where}.")
        if far.distance == self._room:  # f cannot be had on the bound itself
            return End("bound", self._bound, near.x)
        return End.failed(f"fun is not finite beyond {where}. State that edge in bounds.")
