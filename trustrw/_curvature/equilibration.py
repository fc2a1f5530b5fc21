"""A diagonal scaling S that equilibrates the Hessian, without magnifying rows of noise.

A variable with no effect has a row of rounding error, which looks just like the row of a variable
in tiny units. Only a difference of the gradient can tell them apart.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._metric.scaling import ruiz_scale, unit_scale
from .._problem.box import Mask
from .._problem.problem import Problem
from .audit import noisy_rows
from .gradients import Gradients
from .source import Local

RUIZ_ROUNDS = 8
"""Enough rounds of Ruiz's iteration for any units in which float64 can represent a fit."""

SUSPECT_STEP = 1e5
"""A row is tested if the step that would change f by its unit exceeds both this and |x0|."""

NOISY_ROW_SCALE = 1e-8
"""A row of noise gets at most this share of the scale that would equilibrate it."""

MOST_ROW_TESTS = 12
"""Suspect rows are tested in at most this many groups, for one gradient each."""


class Equilibration(NamedTuple):
    scale: Array
    """The diagonal of S. The rows of SHS are of order one, or negligible where `is_zero`."""
    is_zero: Mask
    """The rows that are zero, or that disagree with a difference of the gradient."""


def first_guess(problem: Problem, local: Local) -> Array | None:
    """For a dense matrix, the scale that gives a unit diagonal. Where x0 is not zero, it is at most
    max(|x0|, |x|)/√unit.

    Near a saddle point many scales equilibrate H, and Ruiz's iteration finds one near its start.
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
    """Equilibrate H + multiplier·I, from the scale `guess`. No row of noise is scaled up."""
    problem, point, hessian = gradients.problem, local.point, local.hessian.with_scale(guess)
    better, norms = ruiz_scale(hessian, multiplier, rounds)
    scale = next(s for s in (better, hessian.scale, np.ones(hessian.n)) if s is not None)
    if 0 < (largest := norms.max()) < inf:
        scale = scale / sqrt(largest)
    is_zero, sizes, root = norms == 0, abs(problem.x0), sqrt(point.levels.unit)
    suspect = np.flatnonzero((scale * root > np.maximum(sizes, SUSPECT_STEP)) & ~is_zero)
    if local.exact and len(suspect) and problem.objective.has_gradient:
        for group in np.array_split(suspect, min(len(suspect), MOST_ROW_TESTS)):
            step = np.ones(hessian.n)
            step[np.setdiff1d(suspect, group)] = 0.0
            is_zero[group] = noisy_rows(gradients, local, scale, step)[group]
    if is_zero.any():
        plain = np.maximum(sizes, 1.0) / root
        scale = np.where(
            is_zero, np.where(norms == 0, plain, np.minimum(plain, NOISY_ROW_SCALE * scale)), scale
        )
    return Equilibration(scale, is_zero)
