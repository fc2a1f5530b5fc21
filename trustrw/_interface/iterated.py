"""Products with the inverse of a large Hessian, by conjugate gradients."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Array, Indices, norm, padded
from .._metric.scaling import ruiz_scale
from ..subproblem.hessian import Hessian

ACCURACY, REFINEMENTS = 1e-3, 4
"""A solution is accepted once a solve on its true residual changes it by less than this share,
in the scaled variables. That may take so many solves."""


def by_conjugate_gradients(
    hessian: Hessian, free: Indices, columns: Array, precision: float, most: int
) -> Array | None:
    """None if a solve takes over `most` products, or its error cannot be shown to be small. A small
    residual would not show it, since the soft modes hardly count there."""
    n, block = hessian.n, hessian.restricted(free, is_brief=True)
    scale = ruiz_scale(block, 0.0, 8)[0]
    block, size = block.with_scale(scale), len(free)
    operator = LinearOperator((size, size), lambda v: block.dot(v.ravel()), dtype=float)
    solved = np.zeros((size, columns.shape[1]))
    for x, b in zip(solved.T, columns[free].T * scale, strict=True):
        for _ in range(REFINEMENTS):
            residual = b - block.dot(x.copy()) if x.any() else b
            change, info = cg(operator, residual, rtol=max(1e-10, precision), maxiter=most)
            x += change
            if info or not norm(change) > ACCURACY * norm(x):
                break
        if info or not norm(change) <= ACCURACY * norm(x) or x @ b < 0:
            return None
    return padded(solved * scale[:, None], free, n)
