"""A Hessian that has been inverted as far as it can be, and the way to that for a small one."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, eigh, padded
from .._problem.box import Mask
from ..subproblem.workspace import Factor
from .final import FittedProblem

SINGULAR = 100
"""With a unit diagonal, an eigenvalue within this many errors of the matrix counts as zero."""

SOFT = 1e-3
"""One below this may be owed to x's last error."""

INVOLVED = 1e-4
"""A variable is undetermined if its part in the flat directions is larger than this."""


class Inverted:
    """H⁻¹ = VΛ⁻¹Vᵀ, over those `modes` V that are not flat, where Λ = VᵀHV holds their `values`.

    The `factor` of a matrix A ≈ H, with VᵀAV = I, adds A⁻¹ − VVᵀ for the other directions. `scale`
    gives H a unit diagonal. It and V are zero for the variables that are not free, and for the
    `idle` ones, which f does not feel. The `problem` finds the soft modes that are flat too.
    """

    def __init__(
        self, modes: Array, values: Array, is_flat: Mask, scale: Array,
        problem: FittedProblem | None, factor: Factor | None = None, idle: Any = (),
    ) -> None:  # fmt: skip
        self._modes, self._scale, self._factor, self._idle = modes, scale, factor, [*idle]
        self._free = scale.nonzero()[0]
        self._in_factor = float(factor is not None)
        self._gains = np.where(is_flat, 0.0, 1 / values) - self._in_factor
        directions = modes[self._free] / scale[self._free, None]
        if problem and (soft := ~is_flat & (values < SOFT * (directions**2).sum(axis=0))).any():
            step = -self.solve(problem.point.grad[:, None])[:, 0]
            is_flat[soft] = ~problem.is_steady(step, modes[:, soft], values[soft], scale)
            self._gains[is_flat] = -self._in_factor
        flat_modes = directions[:, is_flat]
        self._null_space = np.linalg.qr(flat_modes)[0] if is_flat.any() else flat_modes
        self._values = np.where(is_flat, 0.0, values)
        is_involved = np.linalg.norm(self._null_space, axis=1) > INVOLVED
        self.flat: list[int] = sorted(map(int, [*idle, *self._free[is_involved]]))
        """The variables that the Hessian leaves undetermined."""
        self.is_definite = bool((values[~is_flat] > 0).all())
        """Whether it is positive in all but the flat directions."""
        self.measured = None if factor is None else (modes, self._values)
        """What a pickle keeps of the correction to a factor."""

    def solve(self, columns: Array) -> Array:
        """Their product with a generalised inverse."""
        solved = self._modes * self._gains @ (self._modes.T @ columns)
        if self._factor is not None:
            solved[self._free] += self._factor.solve(columns[self._free])
            self._factor.shelve()
        return solved

    @cached_property
    def variances(self) -> Array:
        """Its diagonal, with infinity for the flat variables."""
        variances = self._modes**2 @ self._gains
        if self._factor is not None:
            variances[self._free] += self._factor.diagonal()
            self._factor.shelve()
        variances[self.flat] = np.inf
        return variances

    def variances_of(self, jacobian: Array) -> Array:
        """A row with no part in the null space has one variance in any generalised inverse."""
        scaled = (jacobian * self._scale)[:, self._free]
        parts = np.linalg.norm(scaled @ self._null_space, axis=1)
        is_lost = parts > INVOLVED * np.linalg.norm(scaled, axis=1)
        variances = np.einsum("ij,ji->i", jacobian, self.solve(jacobian.T))
        return np.where(is_lost | jacobian[:, self._idle].any(axis=1), np.inf, variances)

    def log_determinant(self) -> float:
        """That of the Hessian, if it is regular and definite."""
        if self._factor is None:
            rest = -2 * np.log(self._scale[self._free]).sum()
        else:
            rest = self._factor.log_determinant()
            self._factor.shelve()
        return float(np.log(self._values).sum() + rest)


def by_spectrum(
    matrix: Any, free: Any, precision: float, problem: FittedProblem | None,
    known_flat: list[int], is_minimum: bool,
) -> Inverted:  # fmt: skip
    """On the variables `free`. The `problem` says which small eigenvalues are errors. Without it,
    the softest directions are flat until they cover `known_flat`. At a minimum, a negative
    eigenvalue is an error too."""
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    if problem:
        is_real = ~problem.noisy_rows(matrix)
        matrix = matrix * is_real * is_real[:, None]
    n, block = len(matrix), matrix[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.where(block.diagonal() != 0, abs(block.diagonal()), 1.0))
    values, vectors = eigh(block * scale * scale[:, None])
    least = SINGULAR * precision * max(abs(values).max(), 1.0)
    is_flat = (values if is_minimum else abs(values)) <= least
    rows = vectors[np.isin(free, known_flat)]
    for k in np.argsort(abs(values)):
        if (np.linalg.norm(rows[:, is_flat], axis=1) > INVOLVED).all():
            break
        is_flat[k] = True
    modes = padded(vectors * scale[:, None], free, n)
    return Inverted(modes, values, is_flat, padded(scale, free, n), problem)
