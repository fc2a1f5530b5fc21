"""Which variables a singular Hessian leaves undetermined, and the variances of the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, eigh, norm, padded
from .._problem.box import Mask
from ..subproblem.workspace import SEED
from .factor import Factor
from .final import FittedProblem

SINGULAR = 100
"""With a unit diagonal, an eigenvalue within this many errors of the matrix counts as zero."""

SOFT = 1e-3
"""One below this may be owed to x's last error."""

INVOLVED = 1e-4
"""A variable is undetermined if its part in the flat directions is larger than this."""

NAMED_PART = 0.05
"""Of a large matrix, a variable is named if its part in a flat direction is this share of the
most."""

Steadiness = Callable[[Array, Array], Mask]
"""Given the inverse on the rest, it says which of some columns have a curvature that is real."""


class Determined(NamedTuple):
    flat: list[int]
    variances: Array
    """Infinite for those."""
    scale: Array
    null_space: Array
    """Orthonormal columns, in the variables x/scale."""
    columns: Array
    values: Array
    """The other eigenvectors, in x, and their eigenvalues."""

    def variances_of(self, jacobian: Array) -> Array:
        """A row with no part in the null space has one variance in any generalised inverse."""
        scaled = jacobian * self.scale
        parts, sizes = (np.linalg.norm(each, axis=1) for each in (scaled @ self.null_space, scaled))
        variances = (jacobian @ self.columns) ** 2 @ (1 / self.values)
        return np.where(parts > INVOLVED * sizes, np.inf, variances)


def by_spectrum(
    matrix: Any, free: Any, precision: float, problem: FittedProblem | None, known_flat: list[int],
    is_minimum: bool,
) -> Determined:  # fmt: skip
    """The `problem` says which small eigenvalues are errors. Without it, some variables may be
    known to be flat. At a minimum, a negative eigenvalue is an error too."""
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    with np.errstate(all="ignore"):
        if problem is None:
            return _determine(matrix, free, precision, is_minimum, None, known_flat)
        is_real = ~problem.noisy_rows(matrix)

        def is_steady(inverse: Array, columns: Array) -> Mask:
            return problem.is_steady(matrix, -inverse @ problem.point.grad, columns)

        real = matrix * is_real * is_real[:, None]
        return _determine(real, free, precision, is_minimum, is_steady, [])


def by_inverse_iteration(
    matrix: Any, factor: Factor, free: Any, precision: float, problem: FittedProblem | None
) -> list[int]:
    """The variables of the lowest eigenvector, if its eigenvalue counts as zero."""
    n, lowest = matrix.shape[0], np.random.default_rng(SEED).standard_normal(len(free))
    with np.errstate(all="ignore"):
        for _ in range(3):
            lowest = factor.solve_scaled(lowest / norm(lowest))
        is_flat = not norm(lowest) * SINGULAR * precision < 1
        if problem and not is_flat:
            if (noisy := free[problem.noisy_rows(matrix)[free]]).size:
                return noisy.tolist()
            if norm(lowest) * SOFT > 1:
                column = padded(factor.scale * lowest, free, n)
                step = -padded(factor.solve(problem.point.grad[free]), free, n)
                is_flat = not problem.is_steady(matrix, step, column[:, None])[0]
        is_named = ~(abs(lowest) < NAMED_PART * abs(lowest).max())
    return free[is_named].tolist() if is_flat else []


def _determine(
    matrix: Array, free: Any, precision: float, is_minimum: bool, is_steady: Steadiness | None,
    known_flat: list[int],
) -> Determined:  # fmt: skip
    """On the variables `free`. The softest directions are flat until they cover `known_flat`."""
    n, block = len(matrix), matrix[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.where(block.diagonal() != 0, abs(block.diagonal()), 1.0))
    values, vectors = eigh(block * scale * scale[:, None])
    columns = padded(vectors * scale[:, None], free, n)
    least = SINGULAR * precision * max(abs(values).max(), 1.0)
    is_flat = (values if is_minimum else abs(values)) <= least
    rows = vectors[np.isin(free, known_flat)]
    for k in np.argsort(abs(values)):
        if (np.linalg.norm(rows[:, is_flat], axis=1) > INVOLVED).all():
            break
        is_flat[k] = True
    if is_steady and (soft := ~is_flat & (values < SOFT)).any():
        inverse = columns[:, ~is_flat] / values[~is_flat] @ columns[:, ~is_flat].T
        is_flat[soft] = ~is_steady(inverse, columns[:, soft])
    variances = columns[:, ~is_flat] ** 2 @ (1 / values[~is_flat])
    flat = free[np.linalg.norm(vectors[:, is_flat], axis=1) > INVOLVED]
    variances[flat] = np.inf
    null_space, rest = (
        padded(vectors[:, is_flat], free, n),
        (columns[:, ~is_flat], values[~is_flat]),
    )
    return Determined(flat.tolist(), variances, padded(scale, free, n), null_space, *rest)
