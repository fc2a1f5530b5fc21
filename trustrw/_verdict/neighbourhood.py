"""The real function around a point, and which of its changes count."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array
from .._line import Ray
from .._problem.noise import measured, noise_at
from .._problem.point import NEGLIGIBLE, SIGNIFICANT, Point
from .._problem.problem import Problem

LEAST_GAIN = 1e-18
"""Where f tends to zero, a reduction below this share of its unit does not count."""


class Descent(NamedTuple):
    """A step that lowers f, with the change in f that it makes."""

    step: Array
    change: float
    off_saddle: bool = False
    against_gradient: bool = False
    """Whether f fell on the way with another slope than its gradient's."""


class Neighbourhood:
    """A rise counts above `clear`, and a fall above `least_fall`. `point` gains any noise found."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.box = problem, problem.box
        self._settle(point)

    def _settle(self, point: Point) -> None:
        levels = point.levels
        self.point, self.clear = point, levels.clear
        is_sized = levels.has_unit and levels.unit > NEGLIGIBLE
        self.resolution = max(levels.resolution, LEAST_GAIN * min(levels.unit, 1) * is_sized)
        self.least_fall = max(SIGNIFICANT * self.resolution, levels.tolerated)

    def measure(self) -> float:
        """The resolution, once f's noise has been measured here."""
        self._settle(measured(self.problem, self.point))
        return self.resolution

    def change(self, step: Array) -> float:
        """The change in f over `step`, projected on to the box."""
        f = self.problem.objective.value(x := self.box.move(self.point.x, step))
        if self.problem.witness[1] == self.point.f != f < inf:
            self.problem.witness = x, f
        return f - self.point.f

    def ray(self, direction: Array, known: dict[float, float] | None = None) -> Ray:
        return Ray(lambda length: self.change(length * direction), known)

    def is_lower(self, change: float) -> bool:
        """Whether a decrease counts. Noise is measured only if that could decide it."""
        return change < -self.least_fall and change < -SIGNIFICANT * self.measure()

    def is_noise(self, step: Array, change: float) -> bool:
        """Whether the noise at the step's end is of the order of this change in f."""
        if change > 0 and 0.05 < self.change(step / 2) / change < 0.27:  # a power from 2 to 4
            return False
        end = self.box.move(self.point.x, step)
        noise = noise_at(self.problem, end, self.point.f + change, step)
        noisier = noise > SIGNIFICANT * self.resolution  # there, f may be biased as well
        return abs(change) < (SIGNIFICANT**2 if noisier else SIGNIFICANT) * noise

    def into_box(self, direction: Array) -> Array:
        """The direction, less its parts that a bound blocks at once."""
        x, box = self.point.x, self.box
        return np.where(np.where(direction > 0, x >= box.upper, x <= box.lower), 0.0, direction)

    def rounding_length(self, direction: Array) -> float:
        """The multiple of `direction` below which no variable would change."""
        moved = direction != 0
        return EPS * float((abs(self.point.x[moved]) / abs(direction[moved])).min(initial=inf))
