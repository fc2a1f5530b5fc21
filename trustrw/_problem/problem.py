"""A problem: the user's function, its box and its start, and what a change in f is worth in it."""

from math import inf

from .._arrays import EPS, Array, NonFinite, as_caller
from .objective import ULPS, Objective
from .point import NEGLIGIBLE, SIGNIFICANT, Levels, Noise, Point
from .tolerances import Tolerances

ZERO, ZERO_BY_PRODUCTS = 1e-26, 1e-20
"""A value that tends to zero has no last digit. At this share of its fall, x has thirteen. Products
by differences have fewer themselves, and give ten."""

POLISH, POLISH_VALUES = 1e-20, 0.03
"""The gradient guides x long after f has stopped changing: to ten digits, at the first share of f.
Differences of f guide it only to the second share of f's resolution."""


class Problem:
    def __init__(self, objective: Objective, x0: Array, zero: float = ZERO) -> None:
        self.objective, self.box, self.workspace = objective, objective.box, objective.workspace
        self.x0, self.f0, self._zero = x0, objective.value(x0, refusals=()), zero
        if self.f0 == inf:
            raise ValueError(f"at x0, {NonFinite('fun')}")
        self.witness = x0, self.f0
        """A point with another value than the result's, which shows if the data change."""
        self.tolerances = Tolerances()
        self.as_caller = as_caller()
        """Trial points are evaluated through this."""

    def levels(self, f: float, noise: Noise) -> Levels:
        """As a unit, |f| would be inflated by a constant term, and the fall by a wild start."""
        size, fall, precision = abs(f), self.f0 - f, self.objective.precision
        low, high = (size, 1.0) if size < 1 else (1.0, size)
        unit = low if fall < low else high if fall > high else fall
        unit = unit if (has_unit := unit > noise.size or unit > NEGLIGIBLE) else 1.0
        zero = self._zero * unit if unit < 1 else self._zero
        rounding = digit if (digit := ULPS * precision * size) > zero else zero
        resolution = noise.size if noise.size > rounding else rounding
        if self.objective.has_gradient:
            least_reduction = POLISH * (precision / EPS) ** 1.25 * (size if size < fall else fall)
            least_reduction = least_reduction if least_reduction > zero else zero
        else:
            least_reduction = POLISH_VALUES * resolution
        tolerated = 0.0
        if self.tolerances.has_ftol:
            tolerated = self.tolerances.tolerated(size)
            tolerated = tolerated if tolerated > SIGNIFICANT * resolution else 0.0
        return Levels(f, unit, has_unit, rounding, resolution, least_reduction, noise, tolerated)

    def with_noise(self, point: Point, size: float) -> Point:
        return point._replace(levels=self.levels(point.f, Noise(size, point.f, point.x)))

    def with_gradient(self, point: Point, grad: Array) -> Point:
        return point._replace(grad=grad, grad_norm=self.box.stationarity(point.x, grad))
