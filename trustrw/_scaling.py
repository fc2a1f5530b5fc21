"""Automatic scaling: a change of variables x = S y that evens out the rows of S H S."""

from math import inf

import numpy as np

from ._arrays import Array
from .subproblem.hessian import Hessian

UNEVEN = 0.7
"""Row norms are uneven if their logarithms have this standard deviation,"""

PEAK = 10.0
"""or if the largest is this many times their mean."""

ROUNDS = 8

FLOOR = 1e-8
"""A row counts as at least this share of the largest, which bounds one round's change."""


def ruiz_round(scale: Array | None, norms: Array) -> Array | None:
    """Divide the scale by the square roots of the row norms, or return None if they are even."""
    largest = norms.max()
    if not 0 < largest < inf:
        return None
    norms = np.where(norms > 0, np.maximum(norms / largest, FLOOR), 1.0)
    if np.log(norms).std() < UNEVEN and norms.mean() > 1 / PEAK:
        return None
    return (1.0 if scale is None else scale) / np.sqrt(norms)


def equilibrate(hessian: Hessian, multiplier: float) -> Array | None:
    """A better scale for an explicit H + multiplier·I, or None if it has a good one."""
    matrix, scale, better = hessian.matrix, hessian.scale, None
    with np.errstate(all="ignore"):  # overflow leaves the scale as it is
        if isinstance(matrix, np.ndarray):
            squares = matrix * matrix
        else:  # not matrix.power, which may reorder the indices that the pattern shares
            squares = hessian.workspace.pattern(matrix).matrix(matrix.data**2)
        shift = multiplier / (1.0 if scale is None else scale * scale)
        for _ in range(ROUNDS):
            weights = np.ones(hessian.n) if scale is None else scale
            norms = (np.sqrt(squares @ weights**2) + shift * weights) * weights
            if (scale := ruiz_round(scale, norms)) is None:
                break
            better = scale
    return better
