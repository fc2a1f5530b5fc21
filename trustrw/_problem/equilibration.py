"""A scale for the Hessian that can be trusted.

A variable with no effect has a row of rounding noise, which looks just like the row of a variable
in tiny units. Only the real gradient can tell them apart.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..subproblem.hessian import Hessian
from .box import Mask
from .objective import Point
from .problem import Problem
from .scaling import FLOOR, even_out

ROUNDS = 8
"""Enough of Ruiz's rounds for any units that float64 can hold a fit in."""

DOUBTFUL = 1e5
"""A row is tested if it says that f needs a step of more than this, and than x, to change."""

TESTS = 12
"""Doubtful rows are tested in at most this many groups, for one gradient each."""


class Equilibration(NamedTuple):
    scale: Array
    """It makes S H S of order one, apart from the flat rows, which it keeps negligible."""
    flat: Mask
    """The rows that are zero, or that the gradient does not bear out."""


def equilibrate(
    problem: Problem, point: Point, hessian: Hessian, multiplier: float = 0.0, rounds: int = ROUNDS
) -> Equilibration:
    """Even out H, starting from its own scale. A row that is itself noise is never scaled up."""
    better, norms = even_out(hessian, multiplier, rounds)
    scale = next(s for s in (better, hessian.scale, np.ones(hessian.n)) if s is not None)
    if 0 < (largest := norms.max()) < inf:
        scale = scale / sqrt(largest)
    flat, sizes, root = norms == 0, abs(problem.x0), sqrt(problem.noise.unit(point.f))
    doubtful = np.flatnonzero((scale * root > np.maximum(sizes, DOUBTFUL)) & ~flat)
    if problem.exact and len(doubtful) and problem.objective.has_gradient:
        for group in np.array_split(doubtful, min(len(doubtful), TESTS)):
            others = np.setdiff1d(doubtful, group)
            flat[group] = _is_refuted(problem, point, hessian, scale, others)[group]
    if flat.any():
        plain = np.maximum(sizes, 1.0) / root
        scale = np.where(flat, np.where(norms == 0, plain, np.minimum(plain, FLOOR * scale)), scale)
    return Equilibration(scale, flat)


def _is_refuted(problem: Problem, point: Point, hessian: Hessian, scale: Array, still: Any) -> Mask:
    """Which entries of the gradient fail to change as H says, over a step that moves all but some.

    The step is far above the rounding of a real row, and far below what a row of noise claims.
    """
    objective = problem.objective
    length = objective.precision ** (2 / 3) * sqrt(problem.noise.unit(point.f))
    step = length * scale * objective.box.inward(point.x)
    step[still] = 0.0
    x = objective.box.move(point.x, step)
    with np.errstate(all="ignore"):
        grad = objective.nearby_gradient(x)
        if grad is None:
            return np.ones(hessian.n, dtype=bool)
        claimed = scale * hessian.with_scale(None).dot(x - point.x)
        error = abs(scale * (grad - point.grad) - claimed)
    return ~(error <= 0.5 * np.maximum(abs(claimed), 0.3 * length))
