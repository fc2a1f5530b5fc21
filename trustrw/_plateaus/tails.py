"""f along one variable's axis, where it may only level off, as it does for a log variance.

Positions are the variable's own values and not steps, since it may have gone as far as 1e32.
"""

from enum import Enum, auto
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .._arrays import Array, norm
from .._line import MOST_STRIDES, Ray
from .._problem.objective import Objective
from .._problem.point import Point

ONSET_RATIO = 8
"""The onset of a change is bracketed until the changes at both ends are within this factor of the
least that counts."""

SLOW_DECAY = 0.3
"""A walk doubles its stride if a gain is more than this share of the one before."""

NOISE_MARGIN = 30
"""A change is real if it is this many times the noise along the axis."""

NOISE_HALVINGS = 3
"""The step in which a tail meets its noise is halved so many times."""

AXIS_NODES, NODE_SPACING = np.array([0.0, 1, 2.3, 3.1, 4.7, 5.9]), 1e-4
"""Noise is what a parabola leaves of f at these multiples of NODE_SPACING times the stride."""

_RESIDUALS = null_space(np.vander(AXIS_NODES, 3).T).T


class Stop(Enum):
    """What f does at the end of a walk."""

    LEVEL = auto()
    NOISE = auto()
    """Rounding hides any further change."""
    RISE = auto()


class End(NamedTuple):
    position: float
    stride: float
    """The last step, which points outwards."""
    stop: Stop
    inner: float
    """The last position on the way at which f was clearly higher, by `rise`."""
    rise: float
    noise: float
    """The scatter of f there, if that is what ended the walk."""
    clear: float
    """The least rise that counted. The walk may have stepped over a dip of that depth."""


class Axis:
    """The change in f from `point`, as a function of x[index]. Each is evaluated once."""

    def __init__(self, objective: Objective, point: Point, index: int) -> None:
        self._objective, self.point, self.index = objective, point, index
        self.here = float(point.x[index])
        self._known = {self.here: point.f}
        self.ends = objective.box.ends(index)

    def __call__(self, position: float) -> float:
        return self.value(position) - self.point.f

    def value(self, position: float) -> float:
        if position not in self._known:
            self._known[position] = self._objective.value(self.at(position))
        return self._known[position]

    def at(self, position: float) -> Array:
        x = self.point.x.copy()
        x[self.index] = self.clip(position)
        return x

    def clip(self, position: float) -> float:
        return min(max(position, self.ends[0]), self.ends[1])

    def has_room(self, position: float, step: float) -> bool:
        return self.ends[0] <= position + step <= self.ends[1]

    def noise(self, position: float, stride: float) -> float:
        """The scatter of f just short of `position`."""
        spacing = NODE_SPACING * copysign(min(abs(stride), max(abs(position), 1.0)), stride)
        values = np.array([self(position - node * spacing) for node in AXIS_NODES.tolist()])
        return norm(_RESIDUALS @ values) / sqrt(len(_RESIDUALS)) if values.max() < inf else inf

    def onset(self, inside: float, least: float) -> tuple[float, float]:
        """Two positions between which f first changes by `least`, on the way to `inside`.

        The distance from `inside` is bisected in its logarithm, and the search ends at any fall.
        """
        way, last = copysign(1.0, self.here - inside), abs(self.here - inside)
        ray = Ray(lambda t: self(inside + way * t), {0.0: self(inside), last: 0.0})

        def is_found(change: float, quiet: float) -> bool:
            return change < 0 or change <= ONSET_RATIO * least <= ONSET_RATIO**2 * abs(quiet)

        inner, outer = ray.bisect(
            0.0, last, lambda _, change, __: abs(change) <= least, is_found, MOST_STRIDES,
            unit=max(abs(inside), 1.0),
        )  # fmt: skip
        return inside + way * inner, self.here if outer == last else inside + way * outer

    def walk(self, start: float, stride: float, least: float) -> End | None:
        """Go on while f falls by more than `least`, or give None if it never stops.

        On a tail each gain is less than the last. One that is not is tested for noise, and the walk
        then ends at the last gain that stood clear of it.
        """
        path, last, most = [start], 0.0, inf
        for _ in range(MOST_STRIDES):
            following = self.clip(path[-1] + stride)
            gain = self.value(path[-1]) - self.value(following)
            if abs(gain) <= least and (last or following == path[-1]):
                return self._end([*path, following], stride, Stop.LEVEL)
            if not -least <= gain <= most:
                may_be_noise = last or self.point.levels.is_noisy
                if may_be_noise and self.is_noise(path[-1], following):
                    return self._end(self._up_to_noise([*path, following]), stride, Stop.NOISE)
                if not gain > 0:
                    return self._end(path, stride, Stop.RISE)
            is_slow = gain > SLOW_DECAY * last
            most = last = max(gain, least)
            if is_slow:  # a stride twice as long may gain more, even on a tail
                stride, most = 2 * stride, 3 * last
            path.append(following)
        return None

    def _up_to_noise(self, path: list[float]) -> list[float]:
        """The path up to its last real gain, of which it may have none, and then a part of the
        step that was lost in noise."""
        for _ in range(MOST_STRIDES):
            lost = path.pop()
            if len(path) == 1:
                path.insert(0, self.clip(2 * path[0] - lost))
            if not self.is_noise(*path[-2:]):
                break
        for _ in range(NOISE_HALVINGS):
            middle = (path[-1] + lost) / 2
            if self.value(middle) < self.value(path[-1]) and not self.is_noise(path[-1], middle):
                path.append(middle)
            else:
                lost = middle
        return path

    def is_noise(self, before: float, position: float) -> bool:
        change = abs(self.value(before) - self.value(position))
        return change < NOISE_MARGIN * self.noise(position, position - before) < inf

    def _end(self, path: list[float], stride: float, stop: Stop) -> End:
        risen = self.value(path[-1]) + self.point.levels.clear
        inner = next((each for each in path[::-1] if self.value(each) > risen), path[0])
        noise = (
            self.noise(path[-1], path[-1] - path[-2:][0] or stride) if stop is Stop.NOISE else 0.0
        )
        rise = self.value(inner) - self.value(path[-1])
        return End(path[-1], stride, stop, inner, rise, noise, self.point.levels.clear)
