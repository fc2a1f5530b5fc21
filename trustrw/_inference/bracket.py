"""An end of an interval by refits: slower than `direct`, and safe anywhere.

It walks outwards from the fit until the profile has risen too far, and then closes in. The root of
the rise is nearly linear in the distance, so that is what is interpolated. A runaway's estimate
means nothing, so "far" and "near" are measured from where the profile begins to rise. See Fischer
and Lewis (Stat. Comput. 31, 2021) for the cases that arise.
"""

from math import inf, nan, nextafter, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .profile import LEVEL, Kind, Profile, Station
from .quantity import FARTHEST

MOST_STATIONS, MOST_FITS = 400, 40
"""It gives up after so many points, or once they have cost as much as so many fits."""

SLIGHT = 0.01
"""A rise below this share of Δ is still on the plateau, and one within it of Δ is nearly there."""

FAR = 1e4
"""A profile that has settled so many times further out than the plateau's edge never rises."""

CLOSE = 1.3
"""The end of f's arithmetic is located to within this factor."""

NARROWEST = 1e-10
"""A bracket of this share of its ends holds a jump, or the edge of f's domain."""

APPROACH = 30
"""A plateau is crossed, and a bound or zero is approached, by this factor at a time."""

OBSTACLES = {
    Kind.UNDEFINED: "fun is not finite beyond {}. State that edge in bounds.",
    Kind.NOISE: "fun is lost in rounding beyond {}.",
    Kind.MINIMUM: "The profile jumps at {}.",
    Kind.ROUGH: "The profile jumps at {}.",
}


class End(NamedTuple):
    status: str
    value: float
    point: Array | None = None
    reason: str = ""
    error: float = 0.0
    """The change in the value that the accuracy of the rise leaves open."""

    @classmethod
    def found(cls, profile: Profile, x: Array, near: Station) -> "End":
        value, accuracy = profile.quantity(x), profile.likelihood.accuracy
        error = 4 * accuracy * abs(value - near.value) / max(profile.goal - near.rise, accuracy)
        return cls("found", value, x, "", error)

    @classmethod
    def unrisen(cls, limit: float, x: Array) -> "End":
        error = NARROWEST * abs(limit) + FARTHEST**-0.5
        return cls("open" if limit == inf else "bound", limit, x, "", error)

    @classmethod
    def failed(cls, reason: str) -> "End":
        return cls("failed", nan, None, reason)


class Bracket:
    """`stride` is the first distance, and `tangent` the change in x for each unit of it."""

    def __init__(self, profile: Profile, stride: float, tangent: Array | None) -> None:
        self.profile, self.goal, self.bound = profile, profile.goal, profile.quantity.bound
        self.inside, self._stride, self._tangent = [profile.origin], stride, tangent
        self.outside: Station | None = None
        self._variables = profile.quantity.gradient(profile.origin.x) != 0
        self._streak = 0  # of stations in a row that fell inside, or minus those outside
        self._is_confirmed = False  # whether the outside station has had a second refit
        self._refitted = profile.origin  # the last station inside that had a refit

    def end(self) -> End:
        profile, likelihood = self.profile, self.profile.likelihood
        if profile.origin.value < self.bound and (end := self._at_rise(profile.origin)):
            return end
        value = profile.origin.value + self._stride
        most_calls = likelihood.calls + MOST_FITS * likelihood.fit_calls
        for _ in range(MOST_STATIONS):
            value = self._within_range(value)
            if value <= self.inside[-1].value:
                return self._unrisen()
            if end := self._visit(value) or self._conclusion():
                return end
            if likelihood.calls > most_calls:
                break
            value = self._next_value()
        if self.outside and self.outside.kind is Kind.FAILED:
            return End.failed(self.outside.message)
        return End.failed(f"The profile had not settled at {self._where()}.")

    def _within_range(self, value: float) -> float:
        """As much of a value as the quantity can reach. The end of its range is a bound."""
        quantity, near = self.profile.quantity, self.inside[-1]
        value = min(max(value, nextafter(near.value, inf)), self.bound)
        x, is_there, is_limit = quantity.towards(near.x, value)
        if not is_there:
            value = max(quantity(x), near.value)
            self.bound = value if is_limit else self.bound
        return value if is_there or is_limit else (near.value + value) / 2

    def _visit(self, value: float) -> End | None:
        """Take the profile at `value`, as well as is needed to tell if that is inside."""
        profile, near, accuracy = self.profile, self.inside[-1], self.profile.likelihood.accuracy
        station = profile.predicted(value, self.inside, self.outside, self._tangent)
        is_inside = station.rise < self.goal - accuracy
        if self._is_interpolated(station):
            station = station._replace(kind=Kind.MINIMUM)
        elif not (is_inside and profile.is_level(self._refitted, station)):
            station = self._refit(station, is_rough=not profile.is_plateau(self.inside))
            self._refitted = station if station.rise < self.goal else self._refitted
        may_be_gap = not value and station.kind is Kind.UNDEFINED and not self.outside
        if may_be_gap and (beyond := self._within_range(-near.value)) > 0:  # as at 0/0
            return self._visit(beyond)
        if profile.is_at_goal(station) and station.kind is not Kind.MINIMUM:
            station = self._confirmed(station)
        if profile.is_at_goal(station):
            station = profile.off_plateau(station, near)
        if not (end := self._at_rise(station)):
            self._record(station)
        return end

    def _refit(self, start: Station, is_rough: bool) -> Station:
        """Between a plateau and an overflow, a refit fails because its derivatives end first."""
        station = self.profile.refitted(start, self.inside[-1], is_rough)
        is_blocked = self.outside and self.outside.kind is Kind.UNDEFINED
        if station.kind is Kind.FAILED and is_blocked and self.profile.is_plateau(self.inside):
            return station._replace(rise=inf, kind=Kind.UNDEFINED)
        return station

    def _is_interpolated(self, station: Station) -> bool:
        """Whether it is at the rise just as foretold, from a true minimum that was nearly so."""
        last = self.outside if self.outside and self._streak < 0 else self.inside[-1]
        is_nearly = last.kind is Kind.MINIMUM and abs(last.rise - self.goal) < SLIGHT * self.goal
        return is_nearly and self.profile.is_at_goal(station)

    def _confirmed(self, station: Station) -> Station:
        """The lower of it and a refit from the origin. If they agree, it is sure."""
        profile, near = self.profile, self.inside[-1]
        start = profile.predicted(station.value, [profile.origin], None, None)
        if start.rise == inf:
            start = station
        again = profile.refitted(start, near)
        if start is not station and abs(again.rise - station.rise) <= profile.likelihood.accuracy:
            return station._replace(kind=Kind.MINIMUM)
        if again.rise <= station.rise:
            return again
        return profile.refitted(station, near) if station.kind is Kind.ROUGH else station

    def _at_rise(self, station: Station) -> End | None:
        if not self.profile.is_at_goal(station):
            return None
        if station.kind is not Kind.MINIMUM:
            return End.failed(station.message)
        return End.found(self.profile, station.x, self.inside[-1])

    def _unrisen(self) -> End:
        x = self.inside[-1].x
        return End.unrisen(self.bound if self.bound < inf else self.profile.quantity.limit(x), x)

    def _record(self, station: Station) -> None:
        if station.rise < self.goal:
            self._streak = max(self._streak, 0) + 1
            if station.value > self.inside[-1].value:
                self.inside.append(station)
            if self.outside and self.outside.value <= station.value:
                self.outside = None
        else:
            self._streak = min(self._streak, 0) - 1
            self.outside, self._is_confirmed = station, False

    def _conclusion(self) -> End | None:
        """An end that is not at the rise: open, on a bound, or where f gives way."""
        near, outside = self.inside[-1], self.outside
        if outside is None:
            is_open = self.bound == inf and (self._is_far(inf) or near.value > FARTHEST)
            return self._unrisen() if is_open else None
        size = max(abs(near.value), abs(outside.value), 1 / FARTHEST)
        is_narrow = outside.value - near.value <= NARROWEST * size
        has_given_way = self._has_given_way(outside)
        if (has_given_way or is_narrow) and not self._is_confirmed:
            self._refit_outside(outside)
            return self._conclusion()
        if has_given_way:
            return self._unrisen()
        is_asymptote = not (outside.value or self.profile.quantity.is_variable)
        is_limit = self.bound - outside.value <= NARROWEST * size or is_asymptote
        if is_limit and (is_narrow or self._is_far(outside.value)):
            return End.unrisen(0.0 if is_asymptote else self.bound, near.x)
        if not is_narrow:
            return None
        return End.failed(OBSTACLES.get(outside.kind, "").format(self._where()) or outside.message)

    def _refit_outside(self, outside: Station) -> None:
        """Its first refit may have gone astray, or stopped too soon."""
        profile = self.profile
        start = profile.predicted(outside.value, self.inside, None, self._tangent)
        again = self._refit(start, is_rough=False)
        if again.rise < outside.rise + profile.likelihood.accuracy:
            self.outside = None
            self._record(again)
        self._is_confirmed = True

    def _is_far(self, limit: float) -> bool:
        """Whether the profile has settled, ever more so, and FAR from the plateau's edge."""
        near = self.inside[-1]
        before = self._halfway(near, limit)
        slowing = max(before.rise - self._halfway(before, limit).rise, LEVEL**2 * self.goal)
        if near.rise - before.rise > min(slowing, SLIGHT * (self.goal - near.rise)):
            return False
        level = [k for k, each in enumerate(self.inside) if each.rise < SLIGHT * self.goal]
        foot, *risen = self.inside[max(level, default=0) :]
        if not risen:
            return self._is_endless(before)
        if limit < inf:
            return limit - risen[0].value > FAR * (limit - near.value)
        return near.value > FAR * max(abs(foot.value), abs(risen[0].value))

    def _is_endless(self, before: Station) -> bool:
        """The same for a plateau that has shown no edge, and so gives the quantity no size.

        The walk goes on until its variables are vast, or a step that crosses a pole is within the
        rise, or it is FAR beyond where f would have risen if the others had not followed.
        """
        likelihood, quantity, near = self.profile.likelihood, self.profile.quantity, self.inside[-1]
        ceiling, beyond = likelihood.f + self.goal, 2 * near.x - before.x
        sizes = np.maximum(abs(likelihood.x), likelihood.errors)
        if (abs(near.x) > sqrt(FARTHEST) * sizes)[self._variables].any():
            return True
        if near.value <= FAR * max(abs(self.inside[0].value), self._stride):
            return False
        if not quantity.is_joined(near.x, beyond):
            return likelihood.objective.value(beyond) < ceiling
        early = [each for each in self.inside if 0 < each.value < near.value / FAR][-1:]
        doubled = (quantity.towards(each.x, 2 * each.value).x for each in early)
        return any(likelihood.objective.value(x) > ceiling for x in doubled)

    def _has_given_way(self, outside: Station) -> bool:
        """Whether f's arithmetic ends just beyond a settled profile.

        An edge of f's domain looks the same if it is beside the fit, where nothing has risen yet.
        """
        first, near = self.inside[0], self.inside[-1]
        if outside.rise < inf:
            return False
        is_beside = self._growth(near, outside._replace(x=near.x), self.bound) < CLOSE
        has_come_far = self._growth(first, near, self.bound) > CLOSE or (
            outside.kind is Kind.NOISE and self._growth(first, outside, self.bound) > 1
        )
        is_flat = self.profile.is_flat(self._halfway(near, self.bound), near)
        return is_beside and has_come_far and is_flat

    def _growth(self, near: Station, far: Station, limit: float) -> float:
        """The most by which the value or its variables have grown, or the gap to `limit` shrunk."""
        before = np.r_[near.value, near.x[self._variables], limit - far.value]
        after = np.r_[far.value, far.x[self._variables], limit - near.value]
        return float(np.nanmax(abs(after / before), initial=0))

    def _halfway(self, station: Station, limit: float) -> Station:
        """The last station from which this one has grown twofold, or else the first."""
        earlier = (each for each in self.inside[::-1] if each.value < station.value)
        return next((s for s in earlier if self._growth(s, station, limit) >= 2), self.inside[0])

    def _next_value(self) -> float:
        """By the secant, within limits. Unless that is straight, the walk stops at zero."""
        near, outside, origin = self.inside[-1], self.outside, self.inside[0].value
        before = self.inside[-2:][0]
        is_level = before is not near and self.profile.is_level(before, near)
        if not outside:
            distance = near.value - origin or self._stride
            is_idle = near.rise < SLIGHT * self.goal and distance > abs(origin)
            end, ahead = self._secant(before), distance * (APPROACH if is_idle else 1)
            value = min(end, near.value + ahead)
            is_straight = abs(end - self._secant(self.inside[0])) < 0.2 * (end - near.value)
            may_degenerate = is_level or not is_straight
            return 0.0 if may_degenerate and near.value < 0 < value else value
        value = self._secant(before if self._streak > 1 else outside)
        is_stalled = is_level and self.goal - near.rise > 0.1 * self.goal
        if self._streak >= -2 and near.value < value < outside.value and not is_stalled:
            return max(value, near.value + 0.01 * (outside.value - near.value) * (self._streak < 0))
        return self._middle(near.value, outside.value)

    def _secant(self, other: Station) -> float:
        """Where the root of the rise reaches √Δ, by the last station inside and this `other`."""
        near = self.inside[-1]
        root, other_root = (sqrt(max(each.rise, 0.0)) for each in (near, other))
        slope = (other_root - root) / (other.value - near.value or inf)
        return near.value + (sqrt(self.goal) - root) / slope if slope > 0 else inf

    def _middle(self, low: float, high: float) -> float:
        """Halfway, or halfway in the logarithm if the end may be far nearer to either."""
        if high in (0.0, self.bound) and self._streak > 0:
            return high - (high - low) / APPROACH
        if low * high > 0 and not 0.1 < low / high < 10:
            return sqrt(low * high) * (1 if low > 0 else -1)
        return low + (high - low) / (2 if len(self.inside) > 1 else 10)

    def _where(self) -> str:
        quantity = self.profile.quantity
        return f"{quantity.name} = {quantity.sign * self.inside[-1].value:.9g}"
