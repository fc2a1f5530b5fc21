"""GLTR (thesis §3.2): solve on the Krylov space of g, and grow it until the residual is small."""

from functools import cached_property

from ..._arrays import EPS, Array, norm
from ..lanczos import Lanczos
from ..step import Accuracy, Step
from ..tridiagonal import solve_projected
from .base import Reference


def generalised_lanczos(
    basis: Lanczos, radius: float, accuracy: Accuracy, limit: int
) -> tuple[Array, Step]:
    """Return the minimiser on at most `limit` vectors, and the same step as coefficients."""
    if not basis.diagonal:
        basis.extend()
    guess = 0.0
    while True:
        small, size = solve_projected(basis, radius, accuracy, 0.0, guess), len(basis.diagonal)
        guess = small.multiplier
        outside = basis.off_diagonal[-1] * abs(small.x[-1])
        if size >= limit or outside <= max(
            accuracy.goal(guess, radius) / 2, EPS * basis.start_norm
        ):
            x = basis.combine(small.x)[0]
            return x * (small.length / (norm(x) or 1.0)), small
        for _ in range(1 + size // 32):  # a long run does not solve again for every vector
            if not basis.exhausted:
                basis.extend()


class Method(Reference):
    """Hard case 2 is invisible from this space. There the step is stationary, and uncertified."""

    @cached_property
    def basis(self) -> Lanczos:
        return Lanczos(self.hessian, self.grad)

    def attempt(self, radius: float, accuracy: Accuracy) -> Step:
        if self.grad_norm:
            x, small = generalised_lanczos(self.basis, radius, accuracy, self.limit)
            self.hess_norm = max(self.hess_norm, self.basis.hess_norm)
            step = self.measure(x, small.multiplier, small.case)
        else:
            step = self.cauchy_point(radius)
        step.converged = step.residual <= 2 * self.goal(accuracy, step.multiplier, step.length)
        return self.certify(step, radius, accuracy)
