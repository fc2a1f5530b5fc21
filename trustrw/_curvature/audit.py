"""Holding a Hessian that the user gave to what the real gradient does over a short step."""

from functools import partial
from math import sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array
from .._problem.box import Mask
from .._problem.objective import UnusableHessian
from .._problem.point import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from .source import Local

APPROXIMATE = 1 / 3
"""A row that is off by less than this share is welcome, as those of Gauss-Newton's matrix are."""

ROUNDINGS, LONGER, TRIES = 1e3, 1e4, 5
"""A step moves each variable by ROUNDINGS of its last digit. Where a row claims far more than the
gradient shows, the step may be too short to show it, so TRIES ever LONGER ones follow."""

SHORTER = (1e-2, 1e-4, 1e-6)
"""A step may also be too long for f's ripples. A row that holds over a SHORTER one is right."""

WRONG_HESSIAN = (
    "The second derivatives do not match differences of the gradient, and mislead the steps "
    "(try trustrw.check_derivatives)"
)


class Rows(NamedTuple):
    """The change in the scaled gradient over a step, per unit of its scaled length."""

    claimed: Array
    found: Array

    def differ(self, typical: float = 1.0) -> Mask:
        """A row whose terms happen to cancel is held to a `typical` one's size."""
        allowed = APPROXIMATE * np.maximum(abs(self.claimed), typical)
        return ~(abs(self.found - self.claimed) <= allowed)


def compare_rows(
    problem: Problem, point: Point, hessian: Hessian, scale: Array, step: Array, length: float
) -> Rows:
    """Over `length` times `step`. Outside f's domain the change found is NaN."""
    objective, box = problem.objective, problem.box
    least = ROUNDINGS * EPS * abs(point.x)
    step = np.sign(step) * np.maximum(length * abs(step), least)
    step = np.where(box.gap(point.x) < abs(step), abs(step) * box.inward(point.x), step)
    x = box.move(point.x, step)
    with np.errstate(all="ignore"):
        grad = objective.nearby_gradient(x)
        claimed = hessian.with_scale(None).dot(x - point.x)
        found = np.full(len(x), np.nan) if grad is None else grad - point.grad
        return Rows(claimed * scale / length, found * scale / length)


def overstated_rows(problem: Problem, local: Local, scale: Array) -> Mask:
    """The rows that are true only at the point itself, as next to a singularity.

    Raises `UnusableHessian` if rows are plainly wrong: two differences agree, and not with them.
    """
    point, hessian = local.point, local.hessian
    if not (local.exact and problem.objective.has_gradient):
        return np.zeros(hessian.n, dtype=bool)
    length = problem.objective.precision ** (1 / 3) * sqrt(point.levels.unit)
    step = scale * np.copysign(1.0, problem.workspace.gaussian)
    compare = partial(compare_rows, problem, point, hessian, scale)
    differ = compare(step, length).differ()
    suspect, first = differ & problem.box.interior(point.x), length
    for _ in range(TRIES):
        if not suspect.any():
            break
        short, long = (compare(step * suspect, multiple * length) for multiple in (1, 10))
        is_steady = abs(long.found - short.found) < 0.05 * abs(short.found)
        wrong = suspect & long.differ() & is_steady
        for share in SHORTER if wrong.any() else ():
            wrong &= compare(step * suspect, share * first).differ()
        if wrong.any():
            raise UnusableHessian(WRONG_HESSIAN)
        suspect, length = suspect & (10 * abs(long.found) < abs(long.claimed)), LONGER * length
    return differ
