"""A scale for the Hessian that can be trusted.

A variable with no effect has a row of rounding noise, which looks just like the row of a variable
in tiny units. Only the real gradient can tell them apart.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._metric.scaling import LEAST_ROW_NORM, even_out, unit_scale
from .._problem.box import Mask
from .._problem.problem import Problem
from .audit import noisy_rows
from .gradients import Gradients
from .source import Local

RUIZ_ROUNDS = 8
"""Enough of Ruiz's rounds for any units that float64 can hold a fit in."""

DOUBTFUL_SCALE = 1e5
"""A row is tested if it says that f needs a step of more than this, and than x, to change."""

MOST_ROW_TESTS = 12
"""Doubtful rows are tested in at most this many groups, for one gradient each."""


class Equilibration(NamedTuple):
    scale: Array
    """It makes S H S of order one, apart from the flat rows, which it keeps negligible."""
    is_zero: Mask
    """The rows that are zero, or that the gradient does not bear out."""


def first_guess(problem: Problem, local: Local) -> Array | None:
    """A dense matrix's unit diagonal, but no more than x's own size where the start gave one.

    Beside a saddle many scales even H out, and Ruiz's iteration finds one near to its start.
    """
    point, hessian = local.point, local.hessian
    if not isinstance(hessian.matrix, np.ndarray):
        return None
    sizes = np.where(problem.x0 == 0, inf, np.maximum(abs(problem.x0), abs(point.x)))
    least = np.minimum(point.levels.unit / sizes**2, 1e300)
    return unit_scale(hessian.matrix, least)


def equilibrate(
    gradients: Gradients,
    local: Local,
    guess: Array | None,
    multiplier: float = 0.0,
    rounds: int = RUIZ_ROUNDS,
) -> Equilibration:
    """Even out H, starting from the scale `guess`. A row that is itself noise is never scaled
    up."""
    problem, point, hessian = gradients.problem, local.point, local.hessian.with_scale(guess)
    better, norms = even_out(hessian, multiplier, rounds)
    scale = next(s for s in (better, hessian.scale, np.ones(hessian.n)) if s is not None)
    if 0 < (largest := norms.max()) < inf:
        scale = scale / sqrt(largest)
    is_zero, sizes, root = norms == 0, abs(problem.x0), sqrt(point.levels.unit)
    doubtful = np.flatnonzero((scale * root > np.maximum(sizes, DOUBTFUL_SCALE)) & ~is_zero)
    if local.exact and len(doubtful) and problem.objective.has_gradient:
        for group in np.array_split(doubtful, min(len(doubtful), MOST_ROW_TESTS)):
            step = np.ones(hessian.n)
            step[np.setdiff1d(doubtful, group)] = 0.0
            is_zero[group] = noisy_rows(gradients, local, scale, step)[group]
    if is_zero.any():
        plain = np.maximum(sizes, 1.0) / root
        scale = np.where(
            is_zero, np.where(norms == 0, plain, np.minimum(plain, LEAST_ROW_NORM * scale)), scale
        )
    return Equilibration(scale, is_zero)
