"""Points of a profile. Any point bounds it from above, and a refit that converges is on it."""

from collections.abc import Iterator
from enum import Enum, auto
from math import inf, log
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array
from .._verdict.status import Status
from .likelihood import Likelihood
from .quantity import FARTHEST, Quantity

LEVEL = 1e-3
"""The profile is level if it changes by less than this share of Δ from one point to the next."""

FLAT = 0.1
"""It is flat if it rises by less than this share of what is left to Δ."""

ROUGH_GAIN = 0.01
"""A rough refit stops once its steps gain less than this share of the rise's distance from Δ, and
little beside its change from the last point."""

CRAWL_STEPS = 25
"""After so many steps, a refit has converged if their second half gained less than the accuracy."""


class Kind(Enum):
    MINIMUM = auto()
    """The other variables have nothing left to gain."""
    ROUGH = auto()
    """They were not taken so far."""
    FAILED = auto()
    """The refit could not tell."""
    UNDEFINED = auto()
    NOISE = auto()
    """f is mostly rounding there."""


class Station(NamedTuple):
    """The `rise` of f at x, where the quantity has this `value`."""

    value: float
    rise: float
    x: Array
    kind: Kind
    hess_inv: Any = None
    message: str = "No refit could begin at this end."


class Profile:
    """`goal` is Δ, the rise at the interval's end."""

    def __init__(self, likelihood: Likelihood, quantity: Quantity) -> None:
        self.likelihood, self.quantity, self.goal = likelihood, quantity, likelihood.goal
        x, hess_inv = likelihood.x, likelihood.hess_inv
        self.origin = Station(quantity(x), 0.0, x, Kind.MINIMUM, hess_inv)
        self.edge: Array | None = None
        """A point within the rise that is off the runaways' plateau, if one is known."""

    def is_level(self, near: Station, far: Station) -> bool:
        return abs(far.rise - near.rise) < max(LEVEL * self.goal, self.likelihood.accuracy)

    def is_flat(self, near: Station, far: Station) -> bool:
        """Level, as far as rough refits can tell."""
        return far.rise - near.rise < FLAT * (self.goal - far.rise)

    def is_plateau(self, inside: list[Station]) -> bool:
        """Whether the last stations are flat, and not merely the foot of a parabola."""
        before, near = inside[-2:][0], inside[-1]
        is_slow = near.rise < 2 * before.rise + LEVEL * self.goal
        return before is not near and is_slow and self.is_flat(before, near)

    def is_at_goal(self, station: Station) -> bool:
        return abs(station.rise - self.goal) <= self.likelihood.accuracy

    def start_from(self, x: Array, f: float) -> bool:
        """Move the origin to the profile at a point, unless that is rounding or beyond a pole."""
        likelihood = self.likelihood
        is_within = f <= likelihood.f + self.goal + likelihood.accuracy
        if not (is_within and self.quantity.is_joined(likelihood.x, x)):
            return False
        start = self._station(self.quantity(x), x, f, self.origin)
        if start.rise == inf or self._noise(x, f, self.origin) > likelihood.accuracy:
            return False
        end = self.off_plateau(self.refitted(start, start), start)
        self.origin = end if end.rise < inf else start
        return True

    def predicted(
        self, value: float, inside: list[Station], outside: Station | None, tangent: Array | None
    ) -> Station:
        """The lowest of the points to which the path so far leads.

        On a plateau, neither an overflow nor noise counts as a rise.
        """
        likelihood, quantity, near = self.likelihood, self.quantity, inside[-1]
        is_plateau = self.is_plateau(inside)
        enough = likelihood.f + (near.rise + LEVEL * self.goal if is_plateau else self.goal)
        trials = [(inf, near.x)]
        for step in _steps(quantity, value, inside, outside, tangent):
            x, is_there, _ = quantity.towards(likelihood.box.move(near.x, step), value)
            if is_there and quantity.is_joined(near.x, x):
                trials.append((likelihood.objective.value(x), x))
            if trials[-1][0] < enough:
                break
        f, x = min(trials, key=itemgetter(0))
        has_overflowed = is_plateau and any(trial == inf for trial, _ in trials[1:])
        if f == inf or (has_overflowed and f > likelihood.f + self.goal):
            return Station(value, inf, x, Kind.UNDEFINED)
        change = abs(f - likelihood.f - near.rise)
        is_sudden = is_plateau and change > max(near.rise - inside[-2].rise, likelihood.accuracy)
        if is_sudden and self._noise(x, f, near) > max(likelihood.accuracy, change / 100):
            return Station(value, inf, x, Kind.NOISE)
        return self._station(value, x, f, near)._replace(hess_inv=near.hess_inv)

    def refitted(self, start: Station, near: Station, is_rough: bool = False) -> Station:
        """The minimum over the other variables, from this station and at its value."""
        if start.rise > FARTHEST * self.goal:  # the squares of its slopes would overflow
            return start
        likelihood, hold, kind = self.likelihood, self.quantity.held(start.x), Kind.FAILED
        values = [likelihood.f + start.rise]

        def watch(intermediate_result: OptimizeResult) -> None:
            nonlocal kind
            if (total := intermediate_result.fun) >= values[-1]:
                return
            values.append(total)
            gap = total - likelihood.f - self.goal
            steps = 1 if gap < 0 else 2  # to be inside, a point need not be the lowest
            gain = values[-1 - steps] - total if len(values) > steps else inf
            needed = min(ROUGH_GAIN * abs(gap), abs(gap + self.goal - near.rise) / 10)
            is_slowing = gap < 0 or values[-2] - total <= gain / 2
            if is_rough and is_slowing and abs(gap) > likelihood.accuracy and gain < needed:
                kind = Kind.ROUGH
            elif len(values) > CRAWL_STEPS:
                left = values[len(values) // 2] - total  # about as much again is left to gain
                if left < max(likelihood.accuracy, abs(gap) / 10):
                    kind = Kind.MINIMUM if left < likelihood.accuracy else Kind.ROUGH
            if kind is not Kind.FAILED:
                raise StopIteration

        box = likelihood.box.fixing([hold.pivot], start.x)
        result = likelihood.refit(hold.functions, box, start.x, start.hess_inv, watch)
        if result is None:
            return Station(start.value, inf, start.x, Kind.UNDEFINED)
        station = self._station(start.value, hold.lift(result.x), result.fun, near)
        if station.rise == inf:
            return station
        message = f"A refit failed: {result.message}"
        if result.status == Status.MAXFEV:
            message = f"A refit had not converged after {likelihood.refit_calls:.0f} calls."
        kind = Kind.MINIMUM if result.success else kind
        return station._replace(kind=kind, hess_inv=result.hess_inv, message=message)

    def off_plateau(self, station: Station, near: Station) -> Station:
        """Refit from the `edge` too, if the station is well beyond it.

        A refit that starts far out along the runaways' line cannot know the way back.
        """
        if self.edge is None or not (abs(station.x) > 2 * abs(self.edge)).any():
            return station
        start = self.predicted(station.value, [near._replace(x=self.edge)], None, None)
        again = self.refitted(start._replace(hess_inv=None), near)
        return again if again.rise < station.rise - self.likelihood.accuracy else station

    def _noise(self, x: Array, f: float, near: Station) -> float:
        """It is sampled on the scale of x itself, as the step from a runaway may dwarf that."""
        return self.likelihood.noise_at(x, f, np.clip(x - near.x, -abs(x), abs(x)))

    def _station(self, value: float, x: Array, f: float, near: Station) -> Station:
        likelihood = self.likelihood
        if likelihood.unless_better(x, f, near.x, likelihood.f + near.rise) == inf:
            return Station(value, inf, x, Kind.NOISE)
        return Station(value, f - likelihood.f, x, Kind.ROUGH)


def _steps(
    quantity: Quantity, value: float, inside: list[Station], outside: Station | None,
    tangent: Array | None,
) -> Iterator[Array]:  # fmt: skip
    """Steps from the last station inside to the path's point at `value`, the likeliest first."""
    near = inside[-1]
    ahead = value - near.value
    if len(inside) > 2 and not outside:
        first, second, _ = inside[-3:]
        before, last = second.value - first.value, near.value - second.value
        if abs(ahead * before - last * last) < 1e-3 * last * last:  # Aitken's: x is a power of it
            ratios = (near.x - second.x) / (second.x - first.x)
            yield (near.x - second.x) * np.where(abs(ratios - 4) < 4, ratios, 0.0)
    beyond = [outside] if outside and outside.rise < inf else []
    for other in beyond + inside[-2:-1]:
        yield quantity.slide(near.x, ahead / (other.value - near.value) * (other.x - near.x), value)
        if min(value * near.value, other.value * near.value) > 0:  # a line in the logarithms
            power = log(value / near.value) / log(other.value / near.value)
            factors = np.where(other.x * near.x > 0, other.x / near.x, 1.0)
            yield near.x * (factors**power - 1)
    if len(inside) == 1 and tangent is not None:
        yield quantity.slide(near.x, ahead * tangent, value)
    yield 0 * near.x
