"""Bounds placed around a case's solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..case import Case
from ..fits.cases import PLAUSIBLE
from ..fits.objective import Array

HIGHEST_START = 1e6
"""A start that a bound has lifted further than this above the old one is given up."""


def far(rng: Generator, case: Case) -> Case:
    reach = case.sizes(case.typical) * 10 ** rng.uniform(2, 12) + 10 * abs(case.x0 - case.typical)
    return _bound(case, case.typical - reach, case.typical + reach, _some(rng, case))


def just_inside(rng: Generator, case: Case) -> Case:
    return _beside(rng, case, case.sizes(case.typical) * 10 ** rng.uniform(-9, -2))


def through(rng: Generator, case: Case) -> Case:
    return _beside(rng, case, 0.0)


def active(rng: Generator, case: Case) -> Case:
    """The bounds pass through a point near the solution, and shut the solution out."""
    z = case.frame.to_clean(case.typical)
    moved = case.frame.to_raw(z + rng.uniform(-0.1, 0.1, len(z)) * np.minimum(abs(z) + 0.01, 1))
    moved = np.clip(moved, case.lower, case.upper)
    if not _is_plausible(case, moved):
        return case
    above = moved > case.typical
    ends = np.where(above, moved, -np.inf), np.where(above, np.inf, moved)
    return _bound(replace(case, solution=None, typical=moved), *ends, _some(rng, case, most=3))


def zero_floor(rng: Generator, case: Case) -> Case:
    return _floor(case, 0.0)


def tiny_floor(rng: Generator, case: Case) -> Case:
    return _floor(case, 1e-30)


def _floor(case: Case, floor: float) -> Case:
    positive = (case.typical > 1e-20) & (case.frame.to_clean(case.typical) > 1e-3)
    return _bound(case, floor, np.inf, positive)


def _beside(rng: Generator, case: Case, room: Array | float) -> Case:
    """One end for each variable, which usually leaves the start inside."""
    below = (case.x0 >= case.typical) ^ (rng.random(len(case.x0)) < 0.2)
    lower = np.where(below, case.typical - room, -np.inf)
    upper = np.where(below, np.inf, case.typical + room)
    return _bound(case, lower, upper, _some(rng, case))


def _some(rng: Generator, case: Case, most: int | None = None) -> Array:
    """A mask of one variable or more, among those that have no bound yet."""
    n = len(case.x0)
    count = rng.integers(min(n, most or n)) + 1
    return (rng.permutation(n) < count) & np.isinf(case.lower)


def _bound(case: Case, lower: Array | float, upper: Array | float, chosen: Array) -> Case:
    lower = np.where(chosen, np.maximum(lower, case.lower), case.lower)
    upper = np.where(chosen, upper, case.upper)
    x0 = np.clip(case.x0, lower, upper)
    if (x0 != case.x0).any() and not _is_plausible(case, x0):
        x0 = _plausible_start(case, lower, upper)
    return replace(case, lower=lower, upper=upper, x0=x0)


def _plausible_start(case: Case, lower: Array, upper: Array) -> Array:
    for share in 0.25 ** np.arange(1, 12):
        x0 = np.clip(case.typical + share * (case.x0 - case.typical), lower, upper)
        if _is_plausible(case, x0):
            return x0
    return case.typical


def _is_plausible(case: Case, x: Array) -> bool:
    with np.errstate(all="ignore"):
        near = abs(case.frame.to_clean(x)).max() < PLAUSIBLE
    low = case.height(x) < case.height(case.x0) + HIGHEST_START
    return bool(near and low and np.isfinite(case.raw.hess(x)).all())


FLOORS = {"floor of 0": zero_floor, "floor of 1e-30": tiny_floor}
BOXES: dict[str, Callable[[Generator, Case], Case]] = FLOORS | {
    "far bounds": far,
    "bounds just inside": just_inside,
    "bounds through the answer": through,
    "active bounds": active,
}
