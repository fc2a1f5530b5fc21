"""An end of an interval by refits: slower than `direct`, and safe anywhere.

It walks outwards from the fit, at most doubling the distance, until the profile has risen too far,
and then closes in. The root of the rise is nearly linear in the distance, so that is what is
interpolated. See Fischer and Lewis (Stat. Comput. 31, 2021) for the cases that arise.
"""

from itertools import pairwise
from math import inf, nan, sqrt
from typing import NamedTuple

from .._arrays import Array
from .profile import LEVEL, Kind, Profile, Station

MOST_STATIONS, MOST_FITS = 400, 40
"""It gives up after so many points, or once they have cost as much as so many fits."""

FAR, FARTHEST = 1e4, 1e100
"""An end is open if the profile is level at FAR times the quantity's size. If f has not changed at
all, the units are unknown, and the walk goes on to FARTHEST."""

NARROWEST = 1e-10
"""A bracket of this share of its ends holds a jump, or the edge of f's domain."""

NEAR_BOUND = 1e-5
"""A profile that is level at this share of the distance from a bound reaches it."""

NEARLY = 0.01
"""From a rise within this share of Δ, the other variables move too little to need a refit."""

APPROACH = 30
"""A bound or zero is approached by this factor at a time."""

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

    @classmethod
    def failed(cls, reason: str) -> "End":
        return cls("failed", nan, None, reason)


class Bracket:
    """`stride` is the first distance, and `tangent` the change in x for each unit of it."""

    def __init__(self, profile: Profile, stride: float, tangent: Array | None) -> None:
        self.profile, self.goal, self.bound = profile, profile.goal, profile.quantity.bound
        self.inside, self._stride, self._tangent = [profile.origin], stride, tangent
        self.outside: Station | None = None
        self._size = 0.0  # the distance at which f first changed, or the estimate if that is larger
        self._streak = 0  # of stations in a row that fell inside, or minus those outside
        self._is_confirmed = False  # whether the outside station has had a second refit
        self._has_tried_zero = False
        self._refitted = profile.origin  # the last station inside that had a refit

    def end(self) -> End:
        profile, likelihood = self.profile, self.profile.likelihood
        value = min(profile.origin.value + self._stride, self.bound)
        most_calls = likelihood.calls + MOST_FITS * likelihood.fit_calls
        for _ in range(MOST_STATIONS):
            if self.inside[-1].value >= self.bound:
                return End("bound", self.bound, self.inside[-1].x)
            if end := self._visit(value) or self._conclusion():
                return end
            if likelihood.calls > most_calls:
                break
            value = min(self._next_value(), self.bound)
        if self._is_settled(3) and self.bound == inf:
            return End("open", inf)
        if self.outside and self.outside.kind is Kind.FAILED:
            return End.failed(self.outside.message)
        return End.failed(f"The profile had not settled at {self._where()}.")

    def _visit(self, value: float) -> End | None:
        """Take the profile at `value`, as well as is needed to tell if that is inside."""
        profile, near, accuracy = self.profile, self.inside[-1], self.profile.likelihood.accuracy
        station = profile.predicted(value, self.inside, self.outside, self._tangent)
        step, origin = value - near.value, profile.origin.value
        self._has_tried_zero |= not value
        is_inside = station.rise < self.goal - accuracy and abs(station.value - value) <= 0.1 * step
        if self._is_interpolated(station):
            station = station._replace(kind=Kind.MINIMUM)
        elif station.rise < inf and not (is_inside and profile.is_level(self._refitted, station)):
            self._size = self._size or max(value - origin, abs(origin))
            station = profile.refitted(station, near, value, is_rough=profile.stiffening == 1)
            self._refitted = station if station.rise < self.goal else self._refitted
        if not value and station.kind is Kind.UNDEFINED and not self.outside and self.bound > 0:
            return self._visit(min(step, self.bound))  # a formula may be 0/0 there alone
        if abs(station.rise - self.goal) <= accuracy and station.kind is not Kind.MINIMUM:
            station = self._confirmed(station)
        if abs(station.rise - self.goal) <= accuracy:
            station = profile.off_plateau(station, near)
        if abs(station.rise - self.goal) <= accuracy:
            if station.kind is not Kind.MINIMUM:
                return End.failed(station.message)
            return End("found", station.value, station.x)
        has_missed = abs(station.value - value) > 0.3 * step and station.rise < inf
        if has_missed and (end := self._after_miss(station, value)):
            return end
        self._record(station)
        return None

    def _is_interpolated(self, station: Station) -> bool:
        """Whether it is at the rise just as foretold, from a true minimum that was nearly so."""
        if not abs(station.rise - self.goal) <= self.profile.likelihood.accuracy:
            return False
        last = self.outside if self._streak < 0 else self.inside[-1]
        assert last
        return last.kind is Kind.MINIMUM and abs(last.rise - self.goal) < NEARLY * self.goal

    def _confirmed(self, station: Station) -> Station:
        """The lower of it and a refit from the last station inside. If they agree, it is sure."""
        profile, near = self.profile, self.inside[-1]
        start = profile.predicted(station.value, [near], None, None)
        if start.rise == inf:
            start = station
        again = profile.refitted(start, near, station.value, is_rough=False)
        if start is not station and abs(again.rise - station.rise) <= profile.likelihood.accuracy:
            return station._replace(kind=Kind.MINIMUM)
        if again.rise <= station.rise:
            return again
        if station.kind is Kind.ROUGH:
            return profile.refitted(station, near, station.value, is_rough=False)
        return station

    def _after_miss(self, station: Station, value: float) -> End | None:
        """A penalty that pulls so hard in vain has met the end of g's range."""
        origin, near = self.profile.origin.value, self.inside[-1]
        self.profile.stiffening *= (
            3 if station.value - near.value > 0.01 * (value - near.value) else 30
        )
        if not (station.rise < self.goal and station.slope > 0):
            return None
        room, size = self.goal / station.slope, max(station.value - origin, 1e-3 * self._stride)
        if room < NEAR_BOUND * size and station.kind is Kind.MINIMUM:
            return End("bound", max(station.value, origin), station.x)
        return None

    def _record(self, station: Station) -> None:
        near, outside = self.inside[-1], self.outside
        if station.rise < self.goal:
            self._streak = max(self._streak, 0) + 1
            if station.value > near.value:
                self.inside.append(station)
            if outside and outside.value <= station.value:
                self.outside = None
        else:
            self._streak = min(self._streak, 0) - 1
            while len(self.inside) > 1 and self.inside[-1].value >= station.value:
                self.inside.pop()
            if not (outside and outside.value < station.value):
                self.outside, self._is_confirmed = station, False

    def _conclusion(self) -> End | None:
        """An end that is not at the rise: open, on a bound, or where f gives way."""
        near, outside, origin = self.inside[-1], self.outside, self.profile.origin.value
        if outside is None:
            is_far = self._is_settled(FAR) or near.value > FARTHEST
            return End("open", inf) if is_far and self.bound == inf else None
        size = max(abs(near.value), abs(outside.value), NARROWEST**2 * (outside.value - origin))
        is_narrow = outside.value - near.value <= NARROWEST * size
        is_stray = self._streak > 1 and self._secant(self.inside[-2:][0]) > outside.value
        if outside.rise < inf and not self._is_confirmed and (is_stray or is_narrow):
            self._refit_outside(outside)
            return self._conclusion()
        is_noise = outside.kind is Kind.NOISE
        if self.bound == inf:
            has_given_way = outside.kind in (Kind.FAILED, Kind.UNDEFINED) and self._is_settled(3)
            if has_given_way or (is_noise and self._is_settled(0)):
                return End("open", inf)
        else:
            is_near = self.bound - near.value <= NEAR_BOUND * (self.bound - origin)
            is_level = is_noise or (is_near and near.rise > 10 * LEVEL * self.goal)
            if (is_level and self._is_settled(0)) or (is_narrow and outside.value == self.bound):
                return End("bound", self.bound, near.x)
        if not is_narrow:
            return None
        return End.failed(OBSTACLES.get(outside.kind, "").format(self._where()) or outside.message)

    def _refit_outside(self, outside: Station) -> None:
        """Its first refit may have gone astray, or stopped too soon."""
        profile = self.profile
        start = profile.predicted(outside.value, self.inside, None, self._tangent)
        if start.rise < inf:
            again = profile.refitted(start, self.inside[-1], outside.value, is_rough=False)
            if again.rise < outside.rise + profile.likelihood.accuracy:
                self.outside = None
                self._record(again)
        self._is_confirmed = True

    def _is_settled(self, reach: float) -> bool:
        """Whether the profile is level, and ever more so, at `reach` times the quantity's size.

        A function of a runaway may start at 1e-40, so it has no size until the profile has risen.
        """
        origin, last = self.profile.origin.value, self.inside[-3:]
        if len(self.inside) < 4 or not all(self.profile.is_level(*pair) for pair in pairwise(last)):
            return False
        before, after = (far.rise - near.rise for near, far in pairwise(last))
        distance, span = last[-1].value - origin, last[-1].value - last[0].value
        size = self._size or (abs(origin) if self.outside else inf)
        may_be_tiny = self.profile.likelihood.runaway and not self.profile.quantity.is_variable
        if distance < reach * size or (may_be_tiny and last[-1].rise < 0.1 * self.goal):
            return False
        is_wide = span > 0.1 * min(distance, self.bound - last[0].value)
        has_given_way = self.outside is not None and self.outside.rise == inf and self.bound == inf
        return is_wide and (has_given_way or after <= max(before, LEVEL**2 * self.goal))

    def _next_value(self) -> float:
        near, outside, origin = self.inside[-1], self.outside, self.profile.origin.value
        before = self.inside[-2:][0]
        is_level = before is not near and self.profile.is_level(before, near)
        if not outside:
            distance = near.value - origin or self._stride
            is_idle = not self._size and near.rise == before.rise and near.value > FAR * abs(origin)
            value = min(self._secant(before), near.value + distance * (FAR if is_idle else 1))
            passes_zero = near.value < 0 < value and not self._has_tried_zero
            return 0.0 if is_level and passes_zero else value  # a model often degenerates there
        value, width = (
            self._secant(before if self._streak > 1 else outside),
            outside.value - near.value,
        )
        is_flat = is_level and self.goal - near.rise > 0.1 * self.goal
        if self._streak >= -2 and near.value < value < outside.value and not is_flat:
            return max(value, near.value + 0.01 * width * (self._streak < 0))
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
