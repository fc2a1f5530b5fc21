"""A diagonal scaling S that equilibrates the Hessian, without magnifying rows of noise.

A variable with no effect has a row of rounding error, which looks just like the row of a variable
in tiny units. Only a difference of the gradient can tell them apart.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array, largest
from .._metric.scaling import jacobi_scale, ruiz_scale, unit_scale
from .._problem.box import Mask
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


def equilibrate(
    gradients: Gradients,
    local: Local,
    guess: Array | None,
    multiplier: float = 0.0,
    rounds: int = RUIZ_ROUNDS,
) -> Equilibration:
    """Equilibrate H + multiplier·I, from the scale `guess`. No row of noise is scaled up."""
    found = ruiz_scale(local.hessian.with_scale(guess), multiplier, rounds)
    return _without_noise(gradients, local, *found)


def equilibrate_afresh(
    gradients: Gradients, local: Local, guess: Array | None = None, is_for_steps: bool = False
) -> Equilibration:
    """Equilibrate a matrix from its unit diagonal, if it has one, and any other H from `guess`.

    Near a saddle point many scales equilibrate H, and Ruiz's iteration finds one near its start. So
    for steps that start is at most max(|x0|, |x|)/√unit, where x0 is not zero. Unless that limit
    acts, the step and the verdict share one equilibration.
    """
    point, hessian, x0 = local.point, local.hessian, gradients.problem.x0
    if (matrix := hessian.matrix) is None:
        return equilibrate(gradients, local, guess)
    if not isinstance(matrix, np.ndarray):
        return equilibrate(
            gradients, local, guess if (own := jacobi_scale(matrix)) is None else own
        )
    if is_for_steps and np.count_nonzero(x0):
        least = np.minimum(point.levels.unit / np.maximum(abs(x0), abs(point.x)) ** 2, 1e300)
        least[x0 == 0] = 0.0
        if np.count_nonzero(abs(matrix.diagonal()) < least):
            return equilibrate(gradients, local, unit_scale(matrix, least))
    if hessian.equilibrated is None:
        hessian.equilibrated = ruiz_scale(hessian.with_scale(unit_scale(matrix)), 0.0, RUIZ_ROUNDS)
    return _without_noise(gradients, local, *hessian.equilibrated)


def _without_noise(gradients: Gradients, local: Local, scale: Array, norms: Array) -> Equilibration:
    problem, point, hessian = gradients.problem, local.point, local.hessian
    if 0 < (peak := largest(norms)) < inf:
        scale = scale / sqrt(peak)
    is_zero, sizes, root = norms == 0, abs(problem.x0), sqrt(point.levels.unit)
    if local.exact and problem.objective.has_gradient and largest(scale) * root > SUSPECT_STEP:
        suspect = np.flatnonzero((scale * root > np.maximum(sizes, SUSPECT_STEP)) & ~is_zero)
        groups = min(len(suspect), MOST_ROW_TESTS)
        for group in np.array_split(suspect, groups) if groups else ():
            step = np.ones(hessian.n)
            step[np.setdiff1d(suspect, group)] = 0.0
            is_zero[group] = noisy_rows(gradients, local, scale, step)[group]
    if np.count_nonzero(is_zero):
        plain = np.maximum(sizes, 1.0) / root
        scale = np.where(
            is_zero, np.where(norms == 0, plain, np.minimum(plain, NOISY_ROW_SCALE * scale)), scale
        )
    return Equilibration(scale, is_zero)
