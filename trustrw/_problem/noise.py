"""Which changes in f mean anything: its rounding, its measured noise, and its natural unit."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, dot
from .objective import EPS32, Objective, Point

ULPS = 10
"""A sum is taken to be off by this many rounding units, until a measurement shows more."""

ZERO, ZERO_BY_PRODUCTS = 1e-26, 1e-20
"""A value that tends to zero has no last digit. At this share of its fall, x has thirteen. Products
by differences have fewer themselves, and give ten."""

POLISH = 1e-20
"""The gradient guides x long after f has stopped changing: to ten digits, at this share of f."""

POLISH_VALUES = 0.03
"""Differences of f guide it only to this share of f's resolution."""

NEGLIGIBLE = 1e-10
"""A gradient and its function may disagree by this share of f's unit."""

SPREADS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3)
"""The steps, relative to x, at which f is sampled. A float32 part is constant over short ones."""

CLOSE_SPREAD, PLAUSIBLE_NOISE = 1e-12, 1e-3
"""Scatter that shows only at wider steps than CLOSE_SPREAD is f's shape, if it is more than
float32's rounding and this share of f's unit."""

NODES = (-29, -23, -16, -12, -5, 0, 7, 11, 19, 22, 31)
"""Samples at these multiples of a step give two fourth differences on each side. They are uneven,
because a rounded parabola can be exact at even ones."""

STEP_SPREAD = 1e-4
"""At the end of a step, the samples are also this share of it apart."""

SMOOTH_SPAN = 10
"""A smooth function's values span at least this many of its fourth differences. Noise spans one."""

NOISE_HOLDS = 100
"""A measurement lapses once f has changed by this many times the noise, or shrunk by as much."""

SMOOTH_MISFIT = 1e-3
"""If f follows its gradient to within this share, no part of it is hiding from the samples."""


def _fourth_difference(first: int) -> Array:
    """The weights on five nodes that cancel any cubic, as large as those of 1, −4, 6, −4, 1."""
    nodes, weights = np.array(NODES[first : first + 5]), np.zeros(len(NODES))
    weights[first : first + 5] = 1 / (nodes[:, None] - nodes + np.eye(5)).prod(axis=1)
    return weights * (70 / (weights @ weights)) ** 0.5


FOURTH_DIFFERENCES = np.array([_fourth_difference(first) for first in (0, 1, 5, 6)])


class Scatter(NamedTuple):
    noise: float
    """The lesser of the two sides' fourth differences: a jump on one side is a wall."""
    smooth: bool
    """Whether the differences keep one sign, as f's shape does and noise does not."""
    values: list[float]
    spacing: Array


class Noise:
    def __init__(self, objective: Objective, f0: float) -> None:
        self.objective = objective
        self.f0, self._zero = f0, ZERO
        self._measured = 0.0
        self._where: Point | None = None

    def unit(self, f: float) -> float:
        """A change in f that is large, but not absurd."""
        return self.seen_unit(f) or 1.0

    def seen_unit(self, f: float) -> float:
        """The same, or zero if the run has seen nothing but zero and its rounding.

        |f| alone would be inflated by a constant term, and the fall from f(x0) by a wild start.
        """
        size = abs(f)
        unit = max(min(self.f0 - f, max(size, 1.0)), min(size, 1.0))
        return unit if unit > min(self._measured, NEGLIGIBLE) else 0.0

    def polished(self, f: float) -> float:
        """A promised decrease that is not worth a step, though the gradient could still show it."""
        if not self.objective.has_gradient:
            return POLISH_VALUES * self.resolution(f)
        share = POLISH * (self.objective.precision / EPS) ** 1.25
        return max(share * min(abs(f), self.f0 - f), self._zero * min(self.unit(f), 1.0))

    def negligible(self, f: float) -> float:
        """A promise that f need not keep, as a gradient from differences or a solver has errors."""
        return NEGLIGIBLE * self.unit(f)

    def rounding(self, f: float) -> float:
        rounding = ULPS * self.objective.precision * abs(f)
        return (
            rounding
            if rounding > self._zero
            else max(rounding, self._zero * min(self.unit(f), 1.0))
        )

    def resolution(self, f: float) -> float:
        """The least change that f shows reliably, as far as is known."""
        where, noise, rounding = self._where, self._measured, self.rounding(f)
        if (
            where
            and abs(f - where.f) <= NOISE_HOLDS * noise
            and abs(where.f) <= NOISE_HOLDS * abs(f)
        ):
            return max(noise, rounding)
        return rounding

    def plausible(self, f: float) -> float:
        """More noise than this would hide the run's descent, and excuses nothing."""
        return max(PLAUSIBLE_NOISE * self.unit(f), ULPS * EPS32 * abs(f))

    def hides_descent(self, f: float) -> bool:
        """Whether the measured noise is more than that, unless f has all but vanished."""
        return self.resolution(f) > self.plausible(f) and not 0 <= f < NEGLIGIBLE

    def measure(self, point: Point) -> float:
        """The resolution at `point`, measured there. Terms may cancel, or come from a solver."""
        if point is not self._where:
            self._measured, self._where = self._widening_scatter(point), point
        return self.resolution(point.f)

    def raise_to(self, noise: float) -> None:
        """Add to the last measurement: a change of this size has proved to be noise."""
        self._measured = max(self._measured, noise)

    def at(self, x: Array, f: float, step: Array | float = 0.0) -> float:
        """The scatter of f over points very close to x. Nothing is remembered.

        They also cover the last of the `step` that led there, as rounding may come in wide stairs.
        """
        found = self._scatter(x, f, SPREADS[1], STEP_SPREAD * step) or self._scatter(
            x, f, SPREADS[1]
        )
        is_noisy = found and found.noise > SMOOTH_MISFIT * (max(found.values) - min(found.values))
        return found.noise if found and is_noisy else 0.0

    def _scatter(
        self, x: Array, f: float, spread: float, along: Array | float = 0.0
    ) -> Scatter | None:
        """Sample f on both sides of x, unless its domain ends there."""
        objective = self.objective
        room = objective.box.gap(x) / (NODES[-1] + 1)
        jitter = np.clip(spread * x * objective.workspace.gaussian + along, -room, room)
        spacing = (x + jitter) - x  # so that the points are not rounded
        values = objective.values([x + k * spacing for k in NODES if k])
        values.insert(NODES.index(0), f)
        if inf in values:
            return None
        sides = (FOURTH_DIFFERENCES @ (np.array(values) - f)).reshape(2, 2)
        one_sign = (sides > 0).all() or (sides < 0).all()
        smooth = bool(one_sign and max(values) - min(values) > SMOOTH_SPAN * abs(sides).max())
        return Scatter(float(abs(sides).max(axis=1).min()), smooth, values, spacing)

    def _widening_scatter(self, point: Point) -> float:
        """Over close points, fourth differences leave nothing of a smooth function but noise."""
        noise = 0.0
        for spread in SPREADS:
            found = self._scatter(point.x, point.f, spread)
            if found is None or (spread > CLOSE_SPREAD and found.noise > self.plausible(point.f)):
                break
            if found.noise > ULPS * self.rounding(max(found.values, key=abs)):
                return noise if found.smooth else found.noise
            noise, rise = found.noise, (NODES[-1] - NODES[0]) * dot(point.grad, found.spacing)
            if noise + abs(found.values[-1] - found.values[0] - rise) < SMOOTH_MISFIT * abs(rise):
                break
        return noise
