"""Hager's sequential subspace method (thesis §3.3): minimise over four vectors at a time."""

import numpy as np

from ..._arrays import Array, dot, norm
from ..step import Accuracy, Step
from ..subspace import Subspace
from .base import Reference
from .gltr import generalised_lanczos
from .steihaug import truncated_cg

FIRST_PHASE = 10
"""The Lanczos vectors that give the first guess."""

FORCING = 1e-3
"""The relative residual of an SQP system."""

MAX_ITERATIONS = 50


class Method(Reference):
    """The lowest eigenvector is in every subspace, and so every multiplier is at least −λmin."""

    def attempt(self, radius: float, accuracy: Accuracy) -> Step:
        error = 0.1 * accuracy.residual / radius
        pair, found = self.rw.probe.lowest(error, accuracy.slack, self.limit)
        self.hess_norm = max(self.hess_norm, self.rw.probe.basis.hess_norm)
        vectors = [pair.v, generalised_lanczos(self.rw, radius, accuracy, FIRST_PHASE).x, self.grad]
        for _ in range(MAX_ITERATIONS):
            step, residual = self.subspace_step(vectors, radius, accuracy)
            goal = self.goal(accuracy, step.multiplier, step.length)
            step.converged = step.residual <= goal
            if step.converged:
                break
            vectors = [step.x, pair.v, residual, self.sqp_step(step, residual, radius, goal)]
        step.certified = found and accuracy.certify
        return self.mark_hard_case(step, pair.v, accuracy)

    def subspace_step(
        self, vectors: list[Array], radius: float, accuracy: Accuracy
    ) -> tuple[Step, Array]:
        """The minimiser in the span, and its residual. The multiplier is the least-squares one."""
        span = Subspace(self.hessian, self.grad)
        for vector in vectors:
            span.add(vector)
        return span.solve(radius, Accuracy(0.1 * accuracy.residual, certify=False))

    def sqp_step(self, step: Step, residual: Array, radius: float, goal: float) -> Array:
        """Newton's correction z: (H + μI) z + νx = −residual, with x·z = 0 on the boundary."""
        normal = step.x / step.length if step.multiplier else np.zeros_like(step.x)

        def tangent(v: Array) -> Array:
            return v - dot(normal, v) * normal

        def product(v: Array) -> Array:
            return tangent(self.product(tangent(v)) + step.multiplier * v)

        tol = max(FORCING * norm(residual), 0.25 * goal)
        return truncated_cg(product, tangent(residual), 2 * radius, tol, self.limit)[0]
