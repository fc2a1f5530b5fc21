"""Telling progress from rounding error: what f can resolve, and when steps have stopped helping."""

from math import inf, sqrt

import numpy as np

from ._arrays import EPS, Array, dot, norm
from ._objective import Objective, Point
from ._second_order import HessianSource
from .subproblem.step import Step

SUSPECT = 3
"""After this many idle steps, the noise in f is measured."""

STALLED = 12
"""After this many, the run ends."""

SPREADS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2)
"""The distances at which f is sampled for noise, relative to x."""


class Progress:
    """Counts idle steps: tiny ones, which neither lower f noticeably nor set a new low in |g|."""

    def __init__(self, source: HessianSource, start: Point) -> None:
        self.source = source
        self.objective = source.objective
        self.idle = self._steps = 0
        self._non_finite = "", 0
        self._measured = False
        self.x_norm = self._reach = norm(start.x)
        self._extent = abs(start.x)
        self._noise = 0.0
        self._noise_level = inf  # the |f| at which the noise was measured
        self._f, self._grad_norm = start.f, start.grad_norm

    def resolution(self, f: float) -> float:
        """The least change that f shows reliably."""
        noise = self._noise if abs(f) >= 1e-3 * self._noise_level else 0.0
        return max(noise, 10 * self.objective.precision * abs(f))

    def resolves(self, change: float, f: float) -> bool:
        """Whether a change in f is well clear of its noise. Long sums err by more than a few ε."""
        return abs(change) > 100 * self.resolution(f)

    def is_negligible(self, step: Array, x: Array, tol: float) -> bool:
        """Whether the step changes no variable by more than `tol` of its size.

        A variable that tends to zero is measured against the distance it has come, but at most
        against the other variables. If all tend to zero, their largest norm so far stands in.
        """
        floor = 1e-3 * self.x_norm + 1e-6 * self._reach
        if norm(step) > tol * (self.x_norm + floor * sqrt(len(x))):
            return False
        sizes = abs(x) + np.minimum(floor, 1e-3 * self._extent)
        return bool((abs(step) <= tol * sizes).all())

    def is_below_differences(self, step: Array, x: Array) -> bool:
        """Whether the step is so short that the finite differences in use cannot see it."""
        source, objective = self.source, self.objective
        blur = source.difference_step / 100
        if objective.differenced:
            blur = objective.precision ** (1 / 3)
        if not blur:
            return False
        sizes = abs(x)
        if objective.differenced or not source.central:  # central ones follow a small x down
            sizes = np.maximum(sizes, np.minimum(objective.typical, self._extent))
        return bool((abs(step) <= blur * sizes).all())

    def note_non_finite(self, name: str) -> None:
        self._non_finite = name, self._steps

    @property
    def recent_non_finite(self) -> str:
        """The function that lately gave NaN or infinity, if one did."""
        name, when = self._non_finite
        return name if self._steps - when <= 2 * STALLED else ""

    def record(self, taken: Step, point: Point) -> None:
        """Note a step, accepted or not, after which the run is at `point`."""
        step, predicted = taken.x, -taken.fun
        self._steps += 1
        np.maximum(self._extent, abs(step), out=self._extent)
        self.x_norm = norm(point.x)
        self._reach = max(self._reach, self.x_norm) or norm(step)
        resolution = self.resolution(point.f)
        short = self.is_negligible(step, point.x, 1e-6)
        lost = short and self.is_negligible(step, point.x, EPS)
        if lost or self.is_below_differences(step, point.x):
            self.idle += 1
        elif point.f < self._f - resolution or point.grad_norm < 0.9 * self._grad_norm:
            self.idle, self._f, self._grad_norm = 0, min(point.f, self._f), point.grad_norm
            self._measured = False
        elif short or not self.resolves(predicted, point.f):
            self.idle += 1

    def finds_more_noise(self, point: Point) -> bool:
        """Once steps turn idle, measure the noise in f. Is it well above what was assumed?"""
        if self.idle < SUSPECT or self._measured:
            return False
        noise = measure_noise(self.objective, point)
        self._measured = not noise > 2 * self.resolution(point.f)
        if not self._measured:
            self._noise, self._noise_level, self.idle = noise, abs(point.f), 0
        return not self._measured


def measure_noise(objective: Objective, point: Point) -> float:
    """The noise in f. It is not always ε|f|: terms may cancel, or be computed in float32.

    Over points close together, fourth differences leave nothing of a smooth function but its noise.
    A float32 part of f stays constant over very close ones, so they are spread ever wider until the
    differences rise above plain rounding. If they are then dwarfed by the second differences, they
    are f's real shape. That comes early for a variable with a large offset.
    """
    noise = 0.0
    for spread in SPREADS:
        # Adding and subtracting x makes the points evenly spaced after rounding.
        jitter = (point.x + spread * point.x * objective.workspace.gaussian) - point.x
        values = [objective.value(point.x + k * jitter) if k else point.f for k in range(-3, 4)]
        if inf in values:
            break
        second, fourth = (float(abs(np.diff(values, order)).max()) for order in (2, 4))
        if fourth > 100 * objective.precision * max(map(abs, values)):
            return fourth if fourth > 0.01 * second else noise
        noise, rise = fourth, 6 * dot(point.grad, jitter)
        if noise + abs(values[-1] - values[0] - rise) < 0.001 * abs(rise):
            break  # f follows its gradient, so no part of it is hiding
    return noise
