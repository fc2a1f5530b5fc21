"""The norm of the trust region, and the quadratic model as a solver sees it in that norm."""

from collections.abc import Callable
from math import inf, sqrt
from typing import Any

import numpy as np

from .._arrays import Array, dot, largest, norm, restricted
from ..subproblem.auto import ProductsOrFactor
from ..subproblem.hessian import Hessian
from ..subproblem.lanczos import Preconditioner
from ..subproblem.methods import DEFAULT_METHODS, default_solver, reference_solver
from ..subproblem.rw import RW, STRICT_PRODUCTS, full_limit
from ..subproblem.step import Accuracy, GlobalSolver, Solver, Step
from ..subproblem.tridiagonal import lowest_eigenpair

EIGENVECTOR_RESIDUAL = 1e-3
"""The residual allowed in an eigenvector that is only a descent direction, as a share of |H|."""


class Quadratic:
    """g·p + ½ p·Hp with its solver, which works on p/`scale`. Steps are in the user's units."""

    def __init__(
        self, hessian: Hessian, grad: Array, solver: GlobalSolver, stepper: Solver | None = None,
        softest: Callable[[], Array] | None = None,
    ) -> None:  # fmt: skip
        self.softest = softest
        """It gives the direction of least curvature that a factor hides from the solver."""
        self.hessian, self.grad, self.solver = hessian, grad, solver
        self._stepper = stepper or solver
        self.grad_norm: float = solver.basis.start_norm if isinstance(solver, RW) else norm(grad)

    def solve(self, radius: float, accuracy: Accuracy, products: float = inf) -> Step:
        if isinstance(self.solver, RW):
            self._allow(products)
        step = self._stepper.solve(radius, accuracy)
        return step if self.hessian.scale is None else _unscaled(step, self.hessian.scale)

    def is_convex(self, tolerance: float, products: float = inf) -> bool | None:
        self._allow(products)
        return self.solver.is_convex(tolerance)

    def least_curvature(self) -> float:
        """The least eigenvalue that `is_convex` has seen, or zero if it cannot tell."""
        solver = self.solver
        rw = solver.by_products if isinstance(solver, ProductsOrFactor) else solver
        return lowest_eigenpair(*rw.probe.basis.tridiagonal())[0] if isinstance(rw, RW) else 0.0

    def largest_curvature(self) -> float:
        """The estimate of |H| from `is_convex`, or zero if the solver keeps none."""
        return self.solver.probe.basis.hess_norm if isinstance(self.solver, RW) else 0.0

    def lowest_direction(self) -> Array:
        """The direction of least curvature, as far as `is_convex` has found it. Products by
        differences may never settle on one, so they are limited."""
        if isinstance(self.solver, RW):
            probe = self.solver.probe
            self._allow(2 * len(probe.basis.diagonal) + STRICT_PRODUCTS)
            residual = EIGENVECTOR_RESIDUAL * probe.basis.hess_norm
            step = probe.lowest(residual, 0.0, self.solver.limit)[0].v
        else:  # in a huge region, a step from a random g is an eigenvector, or near to one
            random = self.hessian.workspace.gaussian
            solver = default_solver("auto", self.hessian, random)
            accuracy = Accuracy(EIGENVECTOR_RESIDUAL, certify=True, slack=0.1)
            step = solver.solve(1e12 / (self.hess_norm() or 1.0), accuracy).x
        return step if self.hessian.scale is None else step * self.hessian.scale

    def hess_norm(self) -> float:
        """A lower estimate of |H|, which costs no product that a solve would not need."""
        matrix, scale = self.hessian.matrix, self.hessian.scale
        if not isinstance(matrix, np.ndarray):
            return self.product_norm()
        diagonal = matrix.diagonal()
        return largest(abs(diagonal if scale is None else diagonal * (scale * scale)))

    def product_norm(self) -> float:
        """|Hg|/|g|."""
        if isinstance(self.solver, RW):
            return self.solver.first_product_norm()
        return norm(self.hessian.dot(self.grad / (self.grad_norm or 1.0)))

    def _allow(self, products: float) -> None:
        if isinstance(self.solver, RW):
            self.solver.limit = min(products, full_limit(self.hessian.n))


class Metric:
    """The norm |p/scale|, or the plain one. It is also the interface of the others."""

    def __init__(self, scale: Array | None = None) -> None:
        self.scale = scale
        """Each variable's size. A metric that is not diagonal gives its nearest diagonal."""

    def length(self, step: Array) -> float:
        return norm(step if self.scale is None else step / self.scale)

    def restricted(self, free: Any) -> "Metric":
        """The metric for steps in the variables `free`."""
        return self if self.scale is None else Metric(self.scale[free])

    def as_inverse_of(self, hessian: Hessian) -> "Metric | None":
        """The metric as a preconditioner M, with MH of order one, or None if it is only a scale."""
        return None

    def pose(self, hessian: Hessian, grad: Array, method: str, directions: int = 0) -> Quadratic:
        """Set up the subproblem in this norm. A solver by products keeps its first `directions`."""
        if self.scale is not None:
            hessian, grad = hessian.with_scale(self.scale), grad * self.scale
        if method not in DEFAULT_METHODS:
            solver = default_solver("auto", hessian, grad)
            return Quadratic(hessian, grad, solver, reference_solver(method, hessian, grad))
        if hessian.matrix is None and method != "rotation":
            return Quadratic(hessian, grad, RW(hessian, grad, directions=directions))
        return Quadratic(hessian, grad, default_solver(method, hessian, grad))


class Preconditioned(Metric):
    """The norm √(p·M⁻¹p) for the user's M ≈ H⁻¹. Only the solver can measure steps in it."""

    def __init__(self, precondition: Preconditioner, n: int) -> None:
        super().__init__()
        self.precondition, self.n = precondition, n

    def length(self, step: Array) -> float:
        """An estimate, which is never too long, and exact for an eigenvector of M."""
        return dot(step, step) / (sqrt(abs(dot(step, self.precondition(step)))) or 1.0)

    def restricted(self, free: Any) -> Metric:
        return Preconditioned(restricted(self.precondition, free, self.n), len(free))

    def as_inverse_of(self, hessian: Hessian) -> Metric | None:
        """The user's M may be any multiple of H⁻¹. One Lanczos step shows which."""
        solver = RW(hessian, hessian.workspace.gaussian, precondition=self.precondition)
        if not 0 < (multiple := solver.first_product_norm()) < inf:
            return None
        return Preconditioned(lambda v: self.precondition(v) / multiple, self.n)

    def pose(self, hessian: Hessian, grad: Array, method: str, directions: int = 0) -> Quadratic:
        return Quadratic(hessian, grad, RW(hessian, grad, precondition=self.precondition))


def _unscaled(step: Step, scale: Array) -> Step:
    inner = step.minimum_norm and _unscaled(step.minimum_norm, scale)
    return Step(
        step.x * scale, step.length, step.multiplier, step.fun, step.case, step.residual,
        step.converged, step.certified, inner,
    )  # fmt: skip
