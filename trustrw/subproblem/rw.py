"""The revised RW solver: the search over k(t), on one Lanczos basis for every t and radius."""

from functools import cached_property
from math import hypot, inf, sqrt

import numpy as np

from .._arrays import EPS, Array, dot, norm
from .curvature import CurvatureProbe, Eigenpair
from .hessian import Hessian
from .lanczos import Lanczos, Preconditioner
from .step import Accuracy, Step
from .tridiagonal import solve_projected

OVERSHOOT = 1.1
"""The multiplier is solved for again once its step has outgrown the radius by this factor."""

STRICT_PRODUCTS = 100
LAX_TOLERANCE = 1e-7


class RW:
    """Needs only products. With a preconditioner P, lengths are measured by √(p·P⁻¹p)."""

    def __init__(
        self,
        hessian: Hessian,
        grad: Array,
        *,
        equality: bool = False,
        precondition: Preconditioner | None = None,
    ) -> None:
        self.hessian = hessian
        self.grad = grad
        self.precondition = precondition
        self.limit: float = 10 * hessian.n + 100
        """The most vectors in a basis. Without reorthogonalisation, n are not always enough."""
        self._floor = -inf if equality else 0.0
        self._guess = 0.0

    @cached_property
    def basis(self) -> Lanczos:
        return Lanczos(self.hessian, self.grad, self.precondition)

    @cached_property
    def probe(self) -> CurvatureProbe:
        return CurvatureProbe(self.hessian, self.precondition)

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        small = self._solve_on_basis(radius, accuracy, self._floor)
        certified = None
        if accuracy.certify and small.converged:
            hess_norm = max(self.basis.hess_norm, self.probe.basis.hess_norm)
            margin = accuracy.margin(small.fun, self.basis.start_norm, radius, hess_norm)
            certified = self.probe.is_semidefinite(small.multiplier + margin, self.limit)
            if certified is False:
                return self._shift_and_deflate(radius, accuracy)
        step, _ = self._lift(small)
        step.certified = bool(certified)
        return step

    def is_convex(self, tolerance: float) -> bool | None:
        """A singular H could take for ever to pass a strict test, so in time a laxer one will do."""
        probe = self.probe
        convex = probe.is_semidefinite(tolerance * probe.basis.hess_norm, min(STRICT_PRODUCTS, self.limit))
        if convex is None:
            shift = max(tolerance, LAX_TOLERANCE) * probe.basis.hess_norm
            return probe.is_semidefinite(shift, self.limit)
        return convex

    def _solve_on_basis(self, radius: float, accuracy: Accuracy, floor: float) -> Step:
        """Grow the basis until the step on it has a small enough residual in the full space."""
        basis = self.basis
        if basis.start_norm == 0:
            return Step(np.empty(0), 0.0, floor, 0.0, "interior", 0.0)
        if not basis.diagonal:
            self._grow(max(floor, 0.0), radius, accuracy)
        while True:
            small = solve_projected(basis, radius, accuracy, floor, self._guess)
            self._guess = small.multiplier
            outside = basis.off_diagonal[-1] * abs(float(small.x[-1]))
            small.converged = outside <= self._goal(accuracy, small.multiplier, radius)
            if small.converged or len(basis.diagonal) >= self.limit:
                small.residual = hypot(outside, small.residual, basis.defect * small.length)
                self.hessian.workspace.hess_norm = basis.hess_norm
                return small
            self._grow(small.multiplier, radius, accuracy)

    def _goal(self, accuracy: Accuracy, multiplier: float, radius: float) -> float:
        return max(0.5 * accuracy.goal(multiplier, radius), EPS * self.basis.start_norm)

    def _grow(self, multiplier: float, radius: float, accuracy: Accuracy) -> None:
        """Add vectors until the step for this multiplier converges or shows it to be too small."""
        size, grad_norm = len(self.basis.diagonal), self.basis.start_norm
        goal = self._goal(accuracy, multiplier, radius) / grad_norm
        reach = OVERSHOOT * radius / grad_norm
        goal, reach, patience = goal * goal, reach * reach, size + size // 8
        for k, (residual, length) in enumerate(self.basis.conjugate_gradients(multiplier), 1):
            if k > size and (
                residual <= goal or k >= self.limit or (k > patience and not length <= reach)
            ):
                return

    def _lift(self, small: Step) -> tuple[Step, Array]:
        """Turn coefficients into a step, of the length that they promise. Also return P⁻¹x."""
        x, dual = self.basis.combine(small.x)
        length = sqrt(dot(x, dual)) if self.precondition else norm(x)
        if length > small.length:  # the basis has lost some orthogonality
            x, dual = x * (small.length / length), dual * (small.length / length)
            small.residual += (1 - small.length / length) * self.basis.start_norm
        small.x = x
        return small, dual

    def _shift_and_deflate(self, radius: float, accuracy: Accuracy) -> Step:
        """The hard case (thesis §5): there is curvature below any that the basis of g has seen.

        Shifting H by its lowest eigenvalue is the same as holding the multiplier above −λmin, so
        the basis serves on. One eigenvector is enough at any multiplicity. If g has a part along
        it, the basis finds that part as it grows, and so no threshold on v·g is needed.
        """
        pair, converged = self.probe.lowest(
            0.25 * accuracy.residual / radius, accuracy.slack, self.limit
        )
        floor = max(-pair.value, self._floor)
        step, dual = self._lift(self._solve_on_basis(radius, accuracy, floor))
        step.certified = converged
        if step.case == "interior" and floor > self._floor:
            return self._step_to_boundary(step, dual, pair, radius)
        return step

    def _step_to_boundary(self, inner: Step, dual: Array, pair: Eigenpair, radius: float) -> Step:
        """Deflate the eigenvector v from the step, and add as much of it as reaches the boundary."""
        along = dot(pair.v, dual)
        across = min(dot(inner.x, dual) - along * along, radius * radius)
        slope = dot(pair.v, self.grad) + dot(pair.error, inner.x)  # of the shifted model, along v
        tau = sqrt(radius * radius - across) * (-1 if slope > 0 else 1) - along
        fun = inner.fun + tau * slope + 0.5 * pair.value * (radius * radius - dot(inner.x, dual))
        residual = inner.residual + abs(tau) * norm(pair.error)
        return Step(
            inner.x + tau * pair.v, radius, inner.multiplier, fun, "hard2", residual,
            inner.converged, inner.certified, minimum_norm=inner,
        )  # fmt: skip
