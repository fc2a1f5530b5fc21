"""Which variables a singular Hessian leaves undetermined, and the variances of the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, eigh, padded
from .._problem.box import Mask

SINGULAR = 100
"""With a unit diagonal, an eigenvalue within this many errors of the matrix counts as zero."""

SOFT = 1e-3
"""One below this may be owed to x's last error."""

INVOLVED = 1e-4
"""A variable is undetermined if its part in the flat directions is larger than this."""

Steadiness = Callable[[Array, Array], Mask]
"""Given the inverse on the rest, it says which of some columns have a curvature that is real."""


class Determined(NamedTuple):
    flat: list[int]
    variances: Array
    """Infinite for those."""


def determine(
    matrix: Array, free: Any, precision: float, is_steady: Steadiness | None, fewest: int = 0
) -> Determined:
    """On the variables `free`. At least `fewest` directions are known to be flat.

    A variable with no part in the flat directions has the same variance in every generalised
    inverse, so the plainest serves.
    """
    n, block = len(matrix), matrix[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.where(block.diagonal() != 0, abs(block.diagonal()), 1.0))
    values, vectors = eigh(block * scale * scale[:, None])
    columns = padded(vectors * scale[:, None], free, n)
    is_flat = abs(values) <= SINGULAR * precision * max(abs(values).max(), 1.0)
    is_flat[np.argsort(abs(values))[:fewest]] = True
    if is_steady and (soft := ~is_flat & (values < SOFT)).any():
        inverse = columns[:, ~is_flat] / values[~is_flat] @ columns[:, ~is_flat].T
        is_flat[soft] = ~is_steady(inverse, columns[:, soft])
    variances = columns[:, ~is_flat] ** 2 @ (1 / values[~is_flat])
    flat = free[np.linalg.norm(vectors[:, is_flat], axis=1) > INVOLVED]
    variances[flat] = np.inf
    return Determined(flat.tolist(), variances)
