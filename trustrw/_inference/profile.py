"""Points of a profile. Any point bounds it from above, and a refit that converges is on it."""

from enum import Enum, auto
from math import inf, log, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array
from .._verdict.status import Status
from .likelihood import Likelihood
from .quantity import Penalty, Quantity

LEVEL = 1e-3
"""The profile is level if it changes by less than this share of Δ from one point to the next."""

ROUGH_GAIN = 0.01
"""A rough refit stops once its steps gain less than this share of the rise's distance from Δ, and
little beside its change from the last point."""

CRAWL_STEPS = 25
"""After so many steps, a refit has converged if their second half gained less than the accuracy."""

FAR_OUT, MOST_HALVINGS = 100, 100
"""A variable that has grown by the first factor since the fit may have run away."""

STIFFNESS = 50
"""A penalty is this many times Δ at a distance of one `spread` from its centre."""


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
    message: str = ""
    slope: float = 0.0
    """The profile's, if a penalty has shown it."""


class Profile:
    """`goal` is Δ, the rise at the interval's end."""

    def __init__(self, likelihood: Likelihood, quantity: Quantity, goal: float) -> None:
        self.likelihood, self.quantity, self.goal = likelihood, quantity, goal
        x, hess_inv = likelihood.x, likelihood.hess_inv
        self.origin = Station(quantity(x), 0.0, x, Kind.MINIMUM, hess_inv)
        self.stiffening = 1.0
        """It grows whenever a penalty has missed its value."""

    def is_level(self, near: Station, far: Station) -> bool:
        return abs(far.rise - near.rise) < max(LEVEL * self.goal, self.likelihood.accuracy)

    def predicted(
        self, value: float, inside: list[Station], outside: Station | None, tangent: Array | None
    ) -> Station:
        """The lowest of the points to which the path so far leads.

        A change that is sudden after the profile has begun to level off is tested for noise.
        """
        likelihood, near = self.likelihood, inside[-1]
        best = None
        for step in _steps(value, inside, outside, tangent):
            x = self.quantity.placed(likelihood.box.move(near.x, step), value)
            f = likelihood.objective.value(x) if np.isfinite(x).all() else inf
            if best is None or f < best[1]:
                best = x, f
            if (
                abs(f - likelihood.f - near.rise) < LEVEL * self.goal
                or f < likelihood.f + self.goal
            ):
                break
        assert best
        x, f = best
        if f == inf and not self.quantity.is_variable:  # the penalty will lead the way
            return near._replace(kind=Kind.ROUGH)
        if f == inf:
            return Station(value, inf, x, Kind.UNDEFINED)
        change, gains = abs(f - likelihood.f - near.rise), np.diff([s.rise for s in inside[-3:]])
        is_settling = len(gains) > 0 and abs(gains[-1]) < max(gains[0], LEVEL * self.goal)
        is_sudden = is_settling and change > max(abs(gains[-1]), likelihood.accuracy)
        noise = likelihood.noise_at(x, f, x - near.x) if is_sudden else 0.0
        if noise > max(likelihood.accuracy, change / 100):
            return Station(value, inf, x, Kind.NOISE)
        return self._station(x, f, near, Kind.ROUGH, near.hess_inv)

    def refitted(self, start: Station, near: Station, value: float, is_rough: bool) -> Station:
        """The minimum over the other variables from `start`, with the quantity at `value`."""
        likelihood, quantity = self.likelihood, self.quantity
        penalty = Penalty(0.0, value) if quantity.is_variable else self._penalty(near, value)
        values: list[float] = [likelihood.f + start.rise + penalty(start.value)]
        kind = Kind.FAILED

        def watch(intermediate_result: OptimizeResult) -> None:
            nonlocal kind
            if (total := intermediate_result.fun) >= values[-1]:
                return
            values.append(total)
            gap = total - penalty(quantity(intermediate_result.x)) - likelihood.f - self.goal
            steps = 1 if gap < 0 else 2  # to be inside, a point need not be the lowest
            gain = values[-1 - steps] - total if len(values) > steps else inf
            needed = min(ROUGH_GAIN * abs(gap), abs(gap + self.goal - near.rise) / 10)
            if is_rough and abs(gap) > likelihood.accuracy and gain < needed:
                kind = Kind.ROUGH
            elif len(values) > CRAWL_STEPS:
                left = values[len(values) // 2] - total  # about as much again is left to gain
                if left < max(likelihood.accuracy, abs(gap) / 10):
                    kind = Kind.MINIMUM if left < likelihood.accuracy else Kind.ROUGH
            if kind is not Kind.FAILED:
                raise StopIteration

        functions, box = quantity.held(likelihood.functions, likelihood.objective, start.x, penalty)
        result = likelihood.refit(functions, box, start.x, start.hess_inv, watch)
        if result is None:
            return Station(value, inf, start.x, Kind.UNDEFINED)
        kind = Kind.MINIMUM if result.success else kind
        f = result.fun if quantity.is_variable else likelihood.objective.value(result.x)
        station = self._station(result.x, f, near, kind, result.hess_inv)
        message = f"A refit failed: {result.message}"
        if result.status == Status.MAXFEV:
            message = f"A refit had not converged after {likelihood.refit_calls:.0f} calls."
        return station._replace(message=message, slope=penalty.slope(station.value))

    def off_plateau(self, station: Station, near: Station) -> Station:
        """Halve the variables that ran away together, until f changes. Refit if it falls.

        A refit that starts far out along their line cannot know the way back.
        """
        likelihood, x = self.likelihood, station.x.copy()
        is_far = abs(x) > FAR_OUT * np.maximum(abs(likelihood.x), likelihood.errors())
        is_far[likelihood.runaway] = True
        for _ in range(MOST_HALVINGS if np.count_nonzero(is_far) > 1 else 0):
            x[is_far] /= 2
            x = self.quantity.placed(likelihood.box.clip(x), station.value)
            change = (f := likelihood.objective.value(x)) - likelihood.f - station.rise
            if change < -likelihood.accuracy:
                start = self._station(x, f, near, Kind.ROUGH, None)
                return (
                    self.refitted(start, near, station.value, False)
                    if start.rise < inf
                    else station
                )
            if change > likelihood.accuracy:
                break
        return station

    def _station(self, x: Array, f: float, near: Station, kind: Kind, hess_inv: Any) -> Station:
        likelihood, value = self.likelihood, self.quantity(x)
        if likelihood.unless_better(x, f, near.x, likelihood.f + near.rise) == inf:
            return Station(value, inf, x, Kind.NOISE)
        return Station(value, f - likelihood.f, x, kind, hess_inv)

    def _penalty(self, near: Station, value: float) -> Penalty:
        """Its centre is beyond `value` by as much as the profile's slope will pull g back."""
        distance, step = value - self.origin.value, abs(value - near.value)
        spread = max(step, 0.5 * distance) / self.stiffening
        slope = 0.0
        if near.rise > LEVEL * self.goal and near.value > self.origin.value:
            secant = near.rise / (near.value - self.origin.value)
            slope = min(near.slope, 4 * secant) if near.slope > 0 else 2 * secant
            slope *= min(sqrt(self.goal / near.rise), distance / (near.value - self.origin.value))
        weight = STIFFNESS * self.goal / max(spread, 1e-150) ** 2
        return Penalty(weight, value + slope / (2 * weight))


def _steps(
    value: float, inside: list[Station], outside: Station | None, tangent: Array | None
) -> list[Array]:
    """Steps from the last station inside to the path's point at `value`, the likeliest first."""
    near, steps = inside[-1], []
    ahead = value - near.value
    if len(inside) > 2 and not outside:
        first, second, _ = inside[-3:]
        before, last = second.value - first.value, near.value - second.value
        if abs(ahead * before - last * last) < 1e-3 * last * last:  # Aitken's: x is a power of it
            ratios = (near.x - second.x) / (second.x - first.x)
            steps.append((near.x - second.x) * np.where(abs(ratios - 4) < 4, ratios, 0.0))
    others = [outside] * bool(outside and outside.rise < inf) + inside[-2:-1]
    for other in filter(None, others):
        steps.append(ahead / (other.value - near.value) * (other.x - near.x))
        if min(value * near.value, other.value * near.value) > 0:  # a line in the logarithms
            power = log(value / near.value) / log(other.value / near.value)
            factors = np.where(other.x * near.x > 0, other.x / near.x, 1.0)
            steps.append(near.x * (factors**power - 1))
    if len(inside) == 1 and tangent is not None:
        steps.append(ahead * tangent)
    return [*steps, 0 * near.x]
