"""Hager's sequential subspace method (thesis §3.3): minimise over four vectors at a time."""

from functools import cached_property

import numpy as np

from ..._arrays import Array, dot, norm
from ..lanczos import Lanczos
from ..rotation import solve_diagonal
from ..step import Accuracy, Case, Step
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

    @cached_property
    def basis(self) -> Lanczos:
        return Lanczos(self.hessian, self.grad)

    def attempt(self, radius: float, accuracy: Accuracy) -> Step:
        error = 0.1 * accuracy.residual / radius
        pair, found = self.probe.lowest(error, accuracy.slack, self.limit)
        self.hess_norm = max(self.hess_norm, self.probe.basis.hess_norm)
        vectors = [pair.v]
        if self.grad_norm:
            vectors += [
                generalised_lanczos(self.basis, radius, accuracy, FIRST_PHASE)[0],
                self.grad,
            ]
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
        basis = np.linalg.qr(np.transpose(vectors))[0].T.copy()
        images = np.array([self.product(row) for row in basis])
        values, rotation = np.linalg.eigh(basis @ images.T)
        exact = Accuracy(0.1 * accuracy.residual, certify=False)
        small = solve_diagonal(values, basis @ self.grad @ rotation, radius, exact)
        y = rotation @ small.x
        x, image = y @ basis, y @ images
        case: Case = "interior" if small.case == "interior" else "easy"
        step = self.measure(x, small.multiplier, case, image)
        return step, image + step.multiplier * x + self.grad

    def sqp_step(self, step: Step, residual: Array, radius: float, goal: float) -> Array:
        """Newton's correction z: (H + μI) z + νx = −residual, with x·z = 0 on the boundary."""
        normal = step.x / step.length if step.multiplier else np.zeros_like(step.x)

        def tangent(v: Array) -> Array:
            return v - dot(normal, v) * normal

        def product(v: Array) -> Array:
            return tangent(self.product(tangent(v)) + step.multiplier * v)

        tol = max(FORCING * norm(residual), 0.25 * goal)
        return truncated_cg(product, tangent(residual), 2 * radius, tol, self.limit)[0]
