"""What the reference methods share: measuring a step, and falling back on the Cauchy point."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import isfinite

import numpy as np

from ..._arrays import Array, NonFinite, dot, norm
from ..hessian import Hessian
from ..rw import RW, full_limit
from ..step import ROUNDING, Accuracy, Case, Step


class Reference(ABC):
    """A `Solver` whose steps are feasible and no worse than the Cauchy point, come what may."""

    def __init__(self, hessian: Hessian, grad: Array) -> None:
        self.hessian = hessian
        self.grad = grad
        self.grad_norm: float = norm(grad)
        self.hess_norm = 0.0
        self.limit = full_limit(hessian.n)
        """The most products in one Krylov run."""

    @abstractmethod
    def attempt(self, radius: float, accuracy: Accuracy) -> Step | None:
        """The method's own feasible step, or None if it broke down."""

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        step = self.attempt(radius, accuracy)
        if step is None or accuracy.slack or not (step.converged and step.certified):
            cauchy = self.cauchy_point(radius)
            rounding = ROUNDING * abs(cauchy.fun)
            if step is None or not step.fun <= cauchy.fun + rounding:
                step = cauchy
        self.hessian.workspace.hess_norm = self.hess_norm
        return step

    def product(self, v: Array) -> Array:
        """Hv, checked. It also raises the estimate of |H|."""
        image = self.hessian.dot(v)
        size, length = norm(image), norm(v)
        if not isfinite(size):
            raise NonFinite(self.hessian.name)
        if length:
            self.hess_norm = max(self.hess_norm, size / length)
        return image

    def goal(self, accuracy: Accuracy, multiplier: float, length: float) -> float:
        """The residual to stop at: inside the one asked for, unless that is below rounding."""
        rounding = 0.25 * ROUNDING * (self.hess_norm + multiplier) * length
        return max(0.5 * accuracy.goal(multiplier, length), rounding)

    def measure(self, x: Array, multiplier: float, case: Case, image: Array | None = None) -> Step:
        """The step x, with its value and residual from `image` = Hx or from one product."""
        image = self.product(x) if image is None else image
        residual = norm(image + multiplier * x + self.grad)
        return Step(x, norm(x), multiplier, dot(x, self.grad + 0.5 * image), case, residual)

    def mark_hard_case(self, step: Step, v: Array, accuracy: Accuracy) -> Step:
        """It is hard case 2 if the step has a part along the lowest eigenvector v, and g none."""
        along = dot(v, step.x)
        orthogonal = abs(dot(v, self.grad)) <= min(accuracy.residual, 1e-6 * self.grad_norm)
        if step.multiplier > 0 and orthogonal and abs(along) > 1e-4 * step.length:
            step.case = "hard2"
            step.minimum_norm = self.measure(step.x - along * v, step.multiplier, "interior")
        return step

    def cauchy_point(self, radius: float) -> Step:
        """The minimiser along −g."""
        direction, image = self._descent
        curvature = dot(direction, image)
        if self.grad_norm < radius * curvature or not self.grad_norm:
            length = self.grad_norm / curvature if self.grad_norm else 0.0
            step = self.measure(length * direction, 0.0, "interior", length * image)
        else:
            multiplier = max(self.grad_norm / radius - curvature, 0.0)
            step = self.measure(radius * direction, multiplier, "easy", radius * image)
        step.converged = False
        return step

    @cached_property
    def _descent(self) -> tuple[Array, Array]:
        if not self.grad_norm:
            return np.zeros_like(self.grad), np.zeros_like(self.grad)
        direction = self.grad / -self.grad_norm
        return direction, self.product(direction)

    @cached_property
    def rw(self) -> RW:
        """It lends its Lanczos basis from g, and its curvature check."""
        return RW(self.hessian, self.grad)

    def certify(self, step: Step, radius: float, accuracy: Accuracy) -> Step:
        """Run the curvature check if the step is stationary. It only judges, and moves no step."""
        step.converged = step.residual <= 2 * self.goal(accuracy, step.multiplier, step.length)
        if accuracy.certify and step.converged:
            probe = self.rw.probe
            self.hess_norm = max(self.hess_norm, probe.basis.hess_norm)
            margin = accuracy.margin(step.fun, self.grad_norm, radius, self.hess_norm)
            step.certified = bool(probe.is_semidefinite(step.multiplier + margin, self.limit))
        return step
