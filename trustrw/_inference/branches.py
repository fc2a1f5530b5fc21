"""Other branches of a level set of g, on which f may be lower than where an end was found.

An end is the highest point of g on the set f ≤ f* + Δ, but a walk or a refit finds only a local
peak. A product turns negative by either factor, say. So the other peaks are sought on the ellipsoid
of f's quadratic model, which takes no call of f, by Frank and Wolfe's method: step towards the
ellipsoid's highest point for g's tangent plane. Only a new peak is worth a refit.
"""

from collections.abc import Iterable, Iterator
from heapq import nlargest
from math import inf, sqrt

import numpy as np

from .._arrays import Array, dot, norm, padded
from ..subproblem.workspace import SEED
from .profile import Profile

DRAWS, MOST_STARTS = 64, 6
"""Of the variables' own ends, and again of so many random points, so many start a climb."""

MOST_CLIMBS, MOST_CLIMB_HALVINGS = 12, 6
"""A climb takes so many steps, and halves each so many times."""

BULGE = 0.1
"""A climb starts where g is above its tangent plane at the end by this share of the end's
distance from the estimate. If g is nowhere above that plane, no peak is higher than the end."""

SAME_PEAK = 0.95
"""Two peaks are one if the cosine between g's whitened gradients there is above this."""

RIVAL = 0.5
"""The model is rough, so a peak counts if it is this share of the way to the end."""


class Branches:
    """`axes` are the model's, as in `Direct`. With none, it takes each variable's error alone."""

    def __init__(self, profile: Profile, axes: Array | None) -> None:
        self._likelihood, self._quantity, self._axes = profile.likelihood, profile.quantity, axes
        self._radius = sqrt(2 * profile.goal / profile.likelihood.unit)
        self._errors = profile.likelihood.errors.copy()
        self._errors[profile.likelihood.runaway] = 0

    def rivals(self, end: Array) -> Iterator[Array]:
        """The model's high peaks, besides that of this end's point."""
        quantity, fit = self._quantity, self._likelihood.x
        value, grad = quantity(end), quantity.gradient(end)
        width, known = value - quantity(fit), [self._normal(grad)]
        variables = np.flatnonzero(abs(grad) + abs(quantity.gradient(fit)))

        def highest_starts(slopes: Iterable[Array]) -> list[Array]:
            points = (self._highest(padded(each, variables, len(fit))) for each in slopes)
            above = (x for x in points if quantity(x) - dot(grad, x - end) > value + BULGE * width)
            return nlargest(MOST_STARTS, above, key=quantity)

        starts = highest_starts(sign * (variables == i) for i in variables for sign in (-1.0, 1.0))
        if starts:  # a peak may lie between them
            draws = np.random.default_rng(SEED).normal(size=(DRAWS, len(variables)))
            starts += highest_starts(draws / self._likelihood.errors[variables])
        for start in starts:
            peak = self._climb(start, known)
            if peak is not None and quantity(peak) > value - (1 - RIVAL) * width:
                yield peak

    def _climb(self, x: Array, known: list[Array]) -> Array | None:
        """The peak above x, unless it is `known` by its normal. No step crosses a pole."""
        quantity, fit = self._quantity, self._likelihood.x
        for _ in range(MOST_CLIMBS):
            normal = self._normal(grad := quantity.gradient(x))
            if any(dot(normal, other) > SAME_PEAK for other in known):
                return None
            step, value = self._highest(grad) - x, quantity(x)
            trials = (x + step / 2**k for k in range(MOST_CLIMB_HALVINGS))
            higher = (y for y in trials if value < quantity(y) < inf and quantity.is_joined(x, y))
            if (following := next(higher, None)) is None:
                break
            x = following
        if not quantity.is_joined(fit, x):
            return None
        known.append(normal)
        return x

    def _normal(self, grad: Array) -> Array:
        whitened = grad * self._errors if self._axes is None else grad @ self._axes
        return whitened / (norm(whitened) or inf)

    def _highest(self, grad: Array) -> Array:
        """The ellipsoid's highest point for a plane with this gradient, brought into the box."""
        normal = self._normal(grad)
        step = self._errors * normal if self._axes is None else self._axes @ normal
        return self._likelihood.box.move(self._likelihood.x, self._radius * step)
