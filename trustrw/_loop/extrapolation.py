"""Extrapolation: going further along a step that did better than its model, for values of f."""

from bisect import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._line import Ray
from .._problem.point import Point

EXTRAPOLATE_ABOVE = 1.1
MULTIPLES = (2, 3, 4.5, 7, 10, 20, 40, 100)
"""Newton's step on xᵐ has a ratio of 1.17 to 1.26, and reaches the minimum at m − 1 times it."""

CARRYING_SHARE = 0.01
"""Past 3 times the step, only those variables go on whose gain is this share of the mean one."""

KEPT_SLOPE = 0.9
LARGE_MULTIPLES = tuple(4**k for k in range(1, 7))
"""A secant step's length is a guess. It is multiplied by these while f keeps KEPT_SLOPE of its
slope."""

HIGH_RATIO_STEPS, HIGH_RATIO = 5, 1.3
"""On an exponential tail each secant step has a ratio of 1.44, and only halves what is left. After
so many ratios above HIGH_RATIO in a row, one is extrapolated as Newton's would be."""

Reached = tuple[Array, float]
Reach = Callable[[Point, Array], Reached]
"""It takes a step from a point, and gives x and f there."""


def extrapolate(
    reach: Reach, origin: Point, step: Array, first: Reached, most: float
) -> tuple[Array, float, float]:
    """Go on from `first`, the step's end, while f falls. Return x, f and the step's multiple."""

    def path(multiple: float) -> Reached:
        if multiple <= 3:
            return reach(origin, multiple * step)
        gains = abs(origin.grad * step)
        carrying = gains > CARRYING_SHARE * gains.sum() / len(gains)
        return reach(origin, step * np.where(carrying, multiple, 1.0))

    return _along(path, origin.f, first, MULTIPLES[: bisect(MULTIPLES, most)], 0.0)


def extrapolate_linear(
    reach: Reach, origin: Point, step: Array, first: Reached, most: float
) -> tuple[Array, float, float]:
    """The same, for as long as f falls in a nearly straight line."""
    multiples = LARGE_MULTIPLES[: bisect(LARGE_MULTIPLES, most)]
    return _along(lambda k: reach(origin, k * step), origin.f, first, multiples, KEPT_SLOPE)


def _along(
    path: Callable[[float], Reached], f: float, first: Reached, multiples: Any, flattest: float
) -> tuple[Array, float, float]:
    reached = {1.0: first}

    def change(multiple: float) -> float:
        reached[multiple] = found = path(multiple)
        return found[1] - f

    multiple = Ray(change, {1.0: first[1] - f}).extend(1.0, multiples, 4, flattest)
    return *reached[multiple], multiple
