"""The inverse of a large Hessian H: a factor of its matrix A, corrected in A's softest modes.

A may hold the noise of differences, and may need a shift to be factorised. Both matter only where
it is soft. So inverse iteration finds columns V with VᵀAV = I, on which B = VᵀHV is measured, and
H⁻¹ = A⁻¹ + V(B⁻¹ − I)Vᵀ. V grows until B and I agree in all of its stiffest column, as one entry
may do by chance. A mode of B whose curvature is rounding, or is not measured twice alike, is flat.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, eigh, padded, scaled_rows
from .._metric.factored import definite_factor
from ..subproblem.hessian import Hessian
from ..subproblem.plan import choose_factoriser
from ..subproblem.workspace import SEED, Factor
from .final import MATRIX_AGREEMENT, FittedProblem, TooLarge
from .singular import SINGULAR, Inverted

FIRST_MODES, MOST_MODES = 3, 200
"""V has at first so many columns, and is doubled up to about the second number."""

INVERSE_ROUNDS = 3
"""Those of inverse iteration."""

LONGER_MODE_STEP, REPEATABLE_MODE = 10, 0.05
"""A difference is repeated with a step that is so much longer, and must agree to this share."""

LEAST_MODE_CURVATURE = 1e-4
"""A step is lengthened as if the curvature were at least this share of A's."""


class Unresolved(np.linalg.LinAlgError):
    """The Hessian is far from definite, or has too many soft modes to mend."""


def by_soft_modes(
    hessian: Hessian, free: Any, precision: float, problem: FittedProblem | None,
    measured: tuple[Array, Array] | None,
) -> Inverted:  # fmt: skip
    """On the variables `free`. The `problem`, if there is one, measures H. A pickle has none, and
    keeps what was `measured`."""
    matrix, n = hessian.matrix, hessian.n
    is_idle = matrix.diagonal() == 0
    is_idle |= problem.noisy_rows(matrix) if problem else False
    idle, free = free[is_idle[free]], free[~is_idle[free]]
    scale = padded(abs(matrix.diagonal()[free]) ** -0.5, free, n)
    modes, values, factor = np.empty((n, 0)), np.empty(0), None
    if len(free):
        face = hessian.restricted(free) if len(free) < n else hessian
        if not (factoriser := choose_factoriser(face.with_scale(scale[free]))):
            raise TooLarge(n, "a sparse factor" if sparse.issparse(matrix) else "a dense one")
        factor = definite_factor(factoriser, 0.0, 0.0, SINGULAR * precision)
        modes, values = measured or _measured_modes(matrix, factor, scale, problem)
        factor.shelve()
    sizes = np.square(modes[free] / scale[free, None]).sum(axis=0)
    is_flat = abs(values) <= SINGULAR * precision * sizes
    return Inverted(modes, values, is_flat, scale, problem, factor, idle)


def _measured_modes(
    matrix: Any, factor: Factor, scale: Array, problem: FittedProblem | None
) -> tuple[Array, Array]:
    """The eigenvectors of B, as columns in x, and its eigenvalues."""
    count, size = FIRST_MODES, int(np.count_nonzero(scale))
    noisy = problem if problem and not problem.source.exact else None
    while True:
        modes, own = _softest(matrix, factor, scale, min(count, size))
        products = noisy.curvatures(modes, scale) if noisy else np.diag(own)
        misfits = abs(products - np.eye(len(products)))
        if count >= size or misfits[-1].max() <= MATRIX_AGREEMENT:
            break
        if (count := 2 * count) > MOST_MODES:
            raise Unresolved(
                "the Hessian at x is indefinite, or has too many directions whose curvature "
                "is zero or is lost in the noise of differences; if it is the last, give hessp"
            )
    values, vectors = eigh(products)
    if noisy and misfits.max() > MATRIX_AGREEMENT:
        return _measured_again(noisy, modes @ vectors, values, scale)
    return modes @ vectors, values


def _measured_again(
    problem: FittedProblem, modes: Array, values: Array, scale: Array
) -> tuple[Array, Array]:
    """With steps that suit these curvatures, and then with longer ones."""
    roots = np.sqrt(np.maximum(abs(values), LEAST_MODE_CURVATURE))
    values, vectors = eigh(problem.curvatures(modes / roots, scale) * roots * roots[:, None])
    modes, roots = modes @ vectors, np.sqrt(np.maximum(abs(values), LEAST_MODE_CURVATURE))
    again = problem.curvatures(modes / roots, scale, LONGER_MODE_STEP).diagonal() * roots**2
    return modes, np.where(abs(again - values) < REPEATABLE_MODE * abs(values), again, 0.0)


def _softest(matrix: Any, factor: Factor, scale: Array, count: int) -> tuple[Array, Array]:
    """V, the softest column first, and the share of each one's curvature that is no shift."""
    free = scale.nonzero()[0]
    basis = np.random.default_rng(SEED).standard_normal((len(free), count))
    for _ in range(INVERSE_ROUNDS):
        basis = np.linalg.qr(factor(basis))[0]
    columns = padded(scaled_rows(basis, scale[free]), free, len(scale))
    values, vectors = eigh(columns.T @ (matrix @ columns))
    shifted = np.maximum(values + factor.shift, 1e-300)
    own = values / shifted if factor.shift else np.ones(count)
    return columns @ vectors / np.sqrt(shifted), own
