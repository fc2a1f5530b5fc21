"""The revised RW solver: the search over k(t), on one Lanczos basis for every t and radius."""

from collections.abc import Callable
from math import hypot, inf, sqrt

import numpy as np

from .._arrays import EPS, Array, dot, norm
from .curvature import CurvatureProbe, Eigenpair
from .hessian import Hessian
from .lanczos import Lanczos, Preconditioner
from .step import ROUNDING, Accuracy, Step
from .tridiagonal import lowest_eigenpair, solve_projected

OVERSHOOT = 1.1
"""The multiplier is solved for again once its step has outgrown the radius by this factor."""

STRICT_PRODUCTS = 100
LAX_TOLERANCE = 1e-7
"""After so many products, the curvature check settles for H ⪰ −LAX_TOLERANCE·|H|·I."""


def full_limit(n: int) -> int:
    """Without reorthogonalisation, n vectors are not always enough."""
    return 10 * n + 100


class RW:
    """Needs only products. With a preconditioner P, lengths are measured by √(p·P⁻¹p).

    `draw` gives a vector from N(0, P⁻¹) for the curvature check, if P allows that. The basis keeps
    what it needs for its first `directions` conjugate directions.
    """

    def __init__(
        self,
        hessian: Hessian,
        grad: Array,
        *,
        equality: bool = False,
        precondition: Preconditioner | None = None,
        draw: Callable[[], Array | None] | None = None,
        directions: int = 0,
        is_inverse: bool = False,
    ) -> None:
        self.hessian = hessian
        self.grad = grad
        self.precondition = precondition
        self._draw = draw
        self.limit: float = full_limit(hessian.n)
        """The most vectors in a basis. After it is raised, asking again carries on."""
        self._floor = -inf if equality else 0.0
        self._guess = 0.0
        self._started = False
        self._probe: CurvatureProbe | None = None
        self.basis = Lanczos(
            hessian, grad, precondition, directions=directions, is_inverse=is_inverse
        )
        self._is_inverse = is_inverse

    @property
    def probe(self) -> CurvatureProbe:
        if self._probe is None:
            start = self._draw() if self._draw else None
            self._probe = CurvatureProbe(self.hessian, self.precondition, start, self._is_inverse)
        return self._probe

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        small = self._solve_on_basis(radius, accuracy, self._floor)
        certified = None
        if accuracy.certify and small.converged:
            hess_norm = max(self.basis.hess_norm, self.probe.basis.hess_norm)
            margin = accuracy.margin(small.fun, self.basis.start_norm, radius, hess_norm)
            certified = self.probe.is_semidefinite(small.multiplier + margin, self.limit)
            if certified is False:
                return self._shift_and_deflate(radius, accuracy)
        self._mark_hard_case(small, accuracy)
        step, _ = self._lift(small, newton=small.case == "interior" and not small.multiplier)
        step.certified = bool(certified)
        return step

    def is_convex(self, tolerance: float) -> bool | None:
        """A singular H may never pass a strict test, so in time a laxer tolerance will do."""
        probe = self.probe
        convex = probe.is_semidefinite(
            tolerance * probe.basis.hess_norm, min(STRICT_PRODUCTS, self.limit)
        )
        if convex is None and tolerance:
            shift = max(tolerance, LAX_TOLERANCE) * probe.basis.hess_norm
            return probe.is_semidefinite(shift, self.limit)
        return convex

    def first_product_norm(self) -> float:
        """|Hg|/|g|, from the product that every solve begins with."""
        basis = self.basis
        if not (basis.diagonal or basis.exhausted):
            basis.extend()
        return hypot(*basis.diagonal[:1], *basis.off_diagonal[:1])

    def _solve_on_basis(self, radius: float, accuracy: Accuracy, floor: float) -> Step:
        """Grow the basis until the step on it has a small enough residual in the full space."""
        basis = self.basis
        if basis.start_norm == 0:
            return Step(np.empty(0), 0.0, floor, 0.0, "interior", 0.0)
        if not self._started:
            self._grow(max(floor, 0.0), radius, accuracy, 0)
            self._started = True
        while True:
            small = solve_projected(basis, radius, accuracy, floor, self._guess)
            self._guess = small.multiplier
            outside = basis.off_diagonal[-1] * abs(float(small.x[-1]))
            small.converged = outside <= self._goal(accuracy, small.multiplier, radius)
            if small.converged or basis.exhausted or len(basis.diagonal) >= self.limit:
                small.residual = hypot(outside, small.residual, basis.defect * small.length)
                self.hessian.workspace.hess_norm = basis.hess_norm
                return small
            self._grow(small.multiplier, radius, accuracy, len(basis.diagonal))

    def _goal(self, accuracy: Accuracy, multiplier: float, radius: float) -> float:
        return max(0.5 * accuracy.goal(multiplier, radius), EPS * self.basis.start_norm)

    def _grow(self, multiplier: float, radius: float, accuracy: Accuracy, size: int) -> None:
        """Go past `size` vectors, until this multiplier's step converges or proves too long."""
        grad_norm = self.basis.start_norm
        goal = self._goal(accuracy, multiplier, radius) / grad_norm
        reach = OVERSHOOT * radius / grad_norm
        goal, reach, patience = goal * goal, reach * reach, size + size // 8
        for k, (residual, length) in enumerate(self.basis.conjugate_gradients(multiplier), 1):
            if not multiplier:
                self.basis.follow_newton()
            if k > size and (
                residual <= goal or k >= self.limit or (k > patience and not length <= reach)
            ):
                return

    def _mark_hard_case(self, small: Step, accuracy: Accuracy) -> None:
        """Rounding can lead the basis to an eigenvector that g has no part in, as it grows."""
        if accuracy.slack or small.case == "interior":
            return
        lowest, v = lowest_eigenpair(*self.basis.tridiagonal())
        near = max(accuracy.residual / small.length, ROUNDING * self.basis.hess_norm)
        if small.multiplier + lowest <= near < -lowest:
            along = dot(v, small.x)
            y = small.x - along * v
            fun = small.fun - along * (self.basis.start_norm * float(v[0]) + 0.5 * lowest * along)
            inner = Step(y, norm(y), small.multiplier, fun, "interior", small.residual)
            small.case, small.minimum_norm = "hard2", self._lift(inner)[0]

    def _lift(self, small: Step, newton: bool = False) -> tuple[Step, Array]:
        """Turn coefficients into a step, of the length that they promise. Also return P⁻¹x."""
        x, dual = self.basis.combine(small.x, newton)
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
        small = self._solve_on_basis(radius, accuracy, floor)
        self._mark_hard_case(small, accuracy)
        step, dual = self._lift(small)
        step.certified = converged
        if step.case == "interior" and floor > self._floor:
            return self._step_to_boundary(step, dual, pair, radius)
        return step

    def _step_to_boundary(self, inner: Step, dual: Array, pair: Eigenpair, radius: float) -> Step:
        """Deflate the eigenvector v from the step, then add enough of it to reach the boundary."""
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
