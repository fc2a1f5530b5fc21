"""The inverse of a large Hessian H: a factor of its matrix A, corrected in A's softest modes.

A may hold the noise of differences, and may need a shift to be factorised. Both matter only where
it is soft. So inverse iteration finds columns V with VᵀAV = I, on which B = VᵀHV is measured, and
H⁻¹ = A⁻¹ + V(B⁻¹ − I)Vᵀ. V grows until H and A agree on its stiffest column. A mode of B whose
curvature is rounding, or cannot be measured twice alike, is flat.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, eigh, padded, scaled_rows
from .._metric.factored import definite_factor
from ..subproblem.hessian import Hessian
from ..subproblem.plan import choose_factoriser
from ..subproblem.workspace import SEED, Factor
from .final import MATRIX_AGREEMENT, FittedProblem, TooLarge
from .singular import INVOLVED, SINGULAR, SOFT, Inverted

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


class BySoftModes(Inverted):
    """On the variables `free`. The `problem`, if there is one, measures H. A pickle has none, and
    keeps what was `measured`."""

    def __init__(
        self, hessian: Hessian, free: Any, precision: float, problem: FittedProblem | None,
        measured: tuple[Array, Array] | None = None,
    ) -> None:  # fmt: skip
        matrix, self._n = hessian.matrix, hessian.n
        is_idle = matrix.diagonal() == 0
        is_idle |= problem.noisy_rows(matrix) if problem else False
        idle, self._free = free[is_idle[free]], free[~is_idle[free]]
        self._problem, self._matrix = problem, matrix
        self.scale = padded(abs(matrix.diagonal()[self._free]) ** -0.5, self._free, self._n)
        self.scale[idle] = 1.0
        self._modes, self._values = np.empty((self._n, 0)), np.empty(0)
        if len(self._free):
            self._factor = self._factorised(hessian, SINGULAR * precision)
            self._modes, self._values = measured or self._measured_modes()
        sizes = np.square(self._modes[self._free] / self.scale[self._free, None]).sum(axis=0)
        is_flat = abs(self._values) <= SINGULAR * precision * sizes
        self._gains = np.where(is_flat, 0.0, 1 / self._values) - 1
        if problem and (soft := ~is_flat & (self._values < SOFT * sizes)).any():
            step = -self.solve(problem.point.grad[:, None])[:, 0]
            modes = self._modes[:, soft] / np.sqrt(abs(self._values[soft]))
            is_flat[soft] = ~problem.is_steady(step, modes, np.sign(self._values[soft]), self.scale)
            self._gains[is_flat] = -1.0
        self.is_definite = bool((self._values[~is_flat] > 0).all())
        self._idle, self.measured = idle, (self._modes, np.where(is_flat, 0.0, self._values))
        flat_modes = self._modes[self._free][:, is_flat] / self.scale[self._free, None]
        self.null_space = padded(np.linalg.qr(flat_modes)[0], self._free, self._n)
        is_involved = np.linalg.norm(self.null_space, axis=1) > INVOLVED
        self.flat = np.union1d(idle, np.flatnonzero(is_involved)).tolist()

    def solve(self, columns: Array) -> Array:
        return self._by_factor(columns) + self._modes * self._gains @ (self._modes.T @ columns)

    @cached_property
    def variances(self) -> Array:
        variances = self._modes**2 @ self._gains
        if len(self._free):
            variances[self._free] += self._factor.diagonal()
            self._factor.shelve()
        variances[self.flat] = np.inf
        return variances

    def log_determinant(self) -> float:
        return self._log_determinant + float(np.log(self._values).sum())

    def variances_of(self, jacobian: Array) -> Array:
        return np.where(jacobian[:, self._idle].any(axis=1), np.inf, super().variances_of(jacobian))

    def _factorised(self, hessian: Hessian, least_shift: float) -> Factor:
        free, matrix = self._free, hessian.matrix
        face = hessian.restricted(free) if len(free) < self._n else hessian
        if not (factoriser := choose_factoriser(face.with_scale(self.scale[free]))):
            raise TooLarge(self._n, "a sparse factor" if sparse.issparse(matrix) else "a dense one")
        factor = definite_factor(factoriser, 0.0, 0.0, least_shift)
        self._log_determinant = factor.log_determinant()
        return factor

    def _by_factor(self, columns: Array) -> Array:
        if not len(self._free):
            return np.zeros(columns.shape)
        solved = self._factor.solve(columns[self._free])
        self._factor.shelve()
        return padded(solved, self._free, self._n)

    def _measured_modes(self) -> tuple[Array, Array]:
        """The eigenvectors of B, as columns in x, and its eigenvalues."""
        count, size = FIRST_MODES, len(self._free)
        while True:
            modes, own = self._softest(min(count, size))
            if not (self._problem and not self._problem.source.exact):
                products = np.diag(own if self._factor.shift else np.ones(len(own)))
            else:
                products = self._problem.curvatures(modes, self.scale)
            misfits = abs(products - np.eye(len(products)))
            if count >= size or misfits[-1, -1] <= MATRIX_AGREEMENT:
                break
            if (count := 2 * count) > MOST_MODES:
                raise Unresolved(
                    "the Hessian at x is indefinite, or has too many directions whose curvature "
                    "is zero or is lost in the noise of differences; if it is the last, give hessp"
                )
        values, vectors = eigh(products)
        if misfits.max() <= MATRIX_AGREEMENT or not self._problem or self._problem.source.exact:
            return modes @ vectors, values
        return self._measured_again(self._problem, modes @ vectors, values)

    def _measured_again(
        self, problem: FittedProblem, modes: Array, values: Array
    ) -> tuple[Array, Array]:
        """With steps that suit these curvatures, and then with longer ones."""
        roots = np.sqrt(np.maximum(abs(values), LEAST_MODE_CURVATURE))
        products = problem.curvatures(modes / roots, self.scale) * roots * roots[:, None]
        values, vectors = eigh(products)
        modes, roots = modes @ vectors, np.sqrt(np.maximum(abs(values), LEAST_MODE_CURVATURE))
        again = (
            problem.curvatures(modes / roots, self.scale, LONGER_MODE_STEP).diagonal() * roots**2
        )
        return modes, np.where(abs(again - values) < REPEATABLE_MODE * abs(values), again, 0.0)

    def _softest(self, count: int) -> tuple[Array, Array]:
        """V, the softest column first, and the share of each one's curvature that is no shift."""
        factor, scale = self._factor, self.scale[self._free]
        basis = np.random.default_rng(SEED).standard_normal((len(scale), count))
        for _ in range(INVERSE_ROUNDS):
            basis = np.linalg.qr(factor(basis))[0]
        factor.shelve()
        columns = padded(scaled_rows(basis, scale), self._free, self._n)
        values, vectors = eigh(columns.T @ (self._matrix @ columns))
        shifted = np.maximum(values + factor.shift, 1e-300)
        return columns @ vectors / np.sqrt(shifted), values / shifted
