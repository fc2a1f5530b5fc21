"""The norm of a sparse matrix A ≈ H, whose factor then preconditions every solve.

A may be an earlier point's, or be read from noisy differences. Neither can change the answer, since
the model is never A. Secant pairs correct it, as they do the diagonal in `learned`.
"""

from math import inf
from typing import Any

import numpy as np

from .._arrays import Array, dot, padded, restricted
from ..subproblem.hessian import Hessian
from ..subproblem.pattern import absolute
from ..subproblem.plan import Factoriser, origin
from ..subproblem.rw import RW
from ..subproblem.workspace import Factor, Workspace
from .learned import Learned
from .metric import Metric, Quadratic

LEAST_SHIFT, SHIFT_GROWTH = 1e-9, 50
"""An equilibrated matrix that is not definite is shifted by the first number, times a power of the
second."""

LEAST_FACTOR_EIGENVALUE = 1e-14
"""One below this is taken for zero."""

LEAST_FACTOR_CURVATURE = 1e-6
"""A pair is dropped if its curvature is below this share of the matrix's."""

KEPT_VECTORS = 20
"""A solve keeps so many of its preconditioned vectors, which saves applying the factor again."""


def definite_factor(
    factoriser: Factoriser, shift: float, guess: float, least: float = LEAST_SHIFT
) -> Factor:
    """With this `shift`, or little more than the matrix needs, from a `guess` at that."""
    while not (
        (factor := factoriser(shift))
        and (shift or _is_regular(factor, factoriser.hessian.workspace.gaussian))
    ):
        if shift == inf:
            raise np.linalg.LinAlgError("no shift makes the Hessian positive definite")
        shift = max(SHIFT_GROWTH * shift, guess, least)
    return factor


def _is_regular(factor: Factor, random: Array) -> bool:
    """Rounding can leave a singular matrix a positive pivot. Its inverse is then huge."""
    image = factor(random)
    return dot(image, random) > LEAST_FACTOR_EIGENVALUE * dot(image, image)


class Factored(Learned):
    """The initial matrix is A + σS⁻² on the `factor`'s variables, and S⁻² on the others. A was
    taken at x."""

    def __init__(self, factor: Factor, scale: Array, x: Array) -> None:
        n = len(scale)
        super().__init__(scale * scale, np.empty((0, n)), np.empty((0, n)), np.empty((0, 0)))
        self.factor, self.scale, self.x = factor, scale, x
        self._free = None if factor.free is None else padded(1.0, factor.free, n)

    def updated(
        self, pairs: list[tuple[Array, Array]], capacity: int, initial_scaling: float = 1.0
    ) -> Learned:
        metric: Learned = self
        for step, change in pairs[-capacity:]:
            if (curvature := dot(step, change)) > LEAST_FACTOR_CURVATURE * self.energy(step):
                metric = metric._with_pair(self.diagonal, step, change, curvature, capacity)
        return metric

    def precondition(self, v: Array) -> Array:
        return super().precondition(v) if len(self.steps) else self._initial(v)

    def energy(self, step: Array) -> float:
        """The squared length in the initial matrix, which no noisy pair has touched."""
        return abs(dot(step, self._initial_hessian(step)))

    def softest(self, random: Array) -> Array:
        """Two steps of inverse iteration, towards the least eigenvector of SAS."""
        return self._initial(self._initial(random / self.scale) / self.diagonal)

    def restricted(self, free: Any) -> Metric:
        return _OnFace(self, free)

    def pose(self, hessian: Hessian, grad: Array, method: str, directions: int = 0) -> Quadratic:
        return _OnFace(self, None).pose(hessian, grad, method, directions)

    def _draw(self, workspace: Workspace) -> Array:
        """A vector whose covariance is at least M⁻¹, by Gershgorin's bound on SAS. The curvature
        check's guarantee needs no more."""
        sums = absolute(self.factor.matrix) @ self.scale * self.scale + self.factor.shift
        vector = np.sqrt(np.maximum(sums, 1.0)) / self.scale * workspace.gaussian
        return vector + workspace.other_gaussian(len(self.changes)).dot(self.changes)

    def _initial(self, v: Array) -> Array:
        if (free := self.factor.free) is None:
            return self.factor.solve(v)
        image = v * self.diagonal
        image[free] = self.factor.solve(v[free])
        return image

    def _initial_hessian(self, v: Array) -> Array:
        matrix, shift, free = self.factor.matrix, self.factor.shift, self._free
        if free is None:
            return matrix @ v + shift * v / self.diagonal if shift else matrix @ v
        return matrix @ (v * free) * free + (1 + (shift - 1) * free) * v / self.diagonal

    def _following(self, *parts: Any) -> Learned:
        following = Factored(self.factor, self.scale, self.x)
        Learned.__init__(following, *parts)
        return following

    def _gram(self) -> Array:
        images = np.reshape([self._initial_hessian(step) for step in self.steps], self.steps.shape)
        return self.steps @ images.T


class _OnFace(Metric):
    """The rows and columns `free` of M, or all of them."""

    def __init__(self, whole: Factored, free: Any) -> None:
        self._whole, self._kept = whole, slice(None) if free is None else free
        super().__init__(whole.scale[self._kept])
        n = len(whole.scale)
        self._apply = (
            whole.precondition if free is None else restricted(whole.precondition, free, n)
        )

    def pose(self, hessian: Hessian, grad: Array, method: str, directions: int = 0) -> Quadratic:
        whole, kept, apply = self._whole, self._kept, self._apply

        def draw() -> Array:
            return whole._draw(Workspace(len(whole.scale)))[kept]

        def softest() -> Array:
            return whole.softest(padded(hessian.workspace.gaussian, kept, len(whole.scale)))[kept]

        is_plain = not (whole.factor.shift or len(whole.steps))
        solver = RW(
            hessian, grad, precondition=apply, draw=draw, directions=KEPT_VECTORS,
            is_inverse=is_plain and whole.factor.is_of(*origin(hessian)),
        )  # fmt: skip
        return Quadratic(hessian, grad, solver, softest=softest)
