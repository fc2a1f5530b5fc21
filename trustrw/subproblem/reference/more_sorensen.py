"""The Moré-Sorensen method (thesis §3.1): Newton's method on 1/|x(μ)| = 1/radius.

Here x(μ) = −(H + μI)⁻¹g, and each multiplier μ costs a Cholesky factorisation.
"""

from collections.abc import Callable, Iterator
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Array, dot, norm
from ..hessian import Hessian
from ..pattern import absolute
from ..plan import choose_factoriser
from ..step import ROUNDING, Accuracy, Step
from .base import Reference

MAX_FACTORISATIONS = 100
INVERSE_ITERATIONS = 3

INSIDE = 0.01
"""A safeguarded multiplier lies at least this share of the bracket above its lower end."""


class NullVector(NamedTuple):
    """A unit z, with `value` = z·(H + μI)z and `image` = |(H + μI)z| as small as can be found."""

    z: Array
    value: float
    image: float


class Trial(NamedTuple):
    """A feasible point. `gap` is how far its value lies above the dual's, relative to that."""

    residual: float
    gap: float
    x: Array
    multiplier: float


def inverse_iteration(inverse: Callable[[Array], Array], z: Array) -> NullVector:
    for _ in range(INVERSE_ITERATIONS):
        previous, z = z / norm(z), inverse(z / norm(z))
    image = 1 / norm(z)
    return NullVector(z * image, dot(previous, z * image) * image, image)


def primal_step(x: Array, z: Array) -> float | None:
    """The τ of least size with |x + τz| = 1 for a unit z, from inside or outside, if any."""
    along, length = dot(x, z), norm(x)
    room = (1 - length) * (1 + length)
    if not along * along + room > 0:
        return None
    return room / (along + copysign(sqrt(along * along + room), along))


def safeguard(estimate: float, low: float, high: float) -> float:
    """The estimate if it is inside the bracket, and otherwise a point that is."""
    if low < estimate < high:
        return estimate
    return max(sqrt(low) * sqrt(high), low + INSIDE * (high - low))


class Method(Reference):
    name = "more-sorensen"

    def __init__(self, hessian: Hessian, grad: Array) -> None:
        super().__init__(hessian, grad)
        hessian.require_matrix(self.name)
        factoriser = choose_factoriser(hessian)
        if factoriser is None:
            raise ValueError(
                f"method {self.name!r} cannot factorise {hessian.name} within the memory budget; "
                "raise memory, or use 'rw'"
            )
        self.factoriser = factoriser
        scale = np.ones(hessian.n) if hessian.scale is None else hessian.scale
        self.hess_bound = float((absolute(hessian.matrix) @ scale * scale).max())
        self.hess_norm = self.hess_bound / sqrt(hessian.n)
        self.pole = -float((hessian.matrix.diagonal() * scale * scale).min())
        """A lower bound on −λmin, which is kept from one radius to the next."""
        self.z = hessian.workspace.gaussian

    def estimate(self, inverse: Callable[[Array], Array], x: Array) -> float:
        """The change in μ that should bring |x(μ)| to 1: here, Newton's step."""
        length = norm(x)
        return (length - 1) / dot(x / length, inverse(x / length))

    def attempt(self, radius: float, accuracy: Accuracy) -> Step | None:
        if self.hess_bound == 0:  # the model is linear
            step = self.cauchy_point(radius)
            step.converged = step.certified = True
            return step
        best, converged = None, False
        for trial in self._trials(radius, accuracy):
            goal = self.goal(accuracy, trial.multiplier, norm(trial.x))
            converged = trial.residual <= goal and trial.gap <= (accuracy.slack**2 or inf)
            if converged or best is None or trial.residual < best.residual:
                best = trial
            if converged:
                break
        if best is None:
            return None
        step = self.measure(best.x, best.multiplier, "easy" if best.multiplier else "interior")
        step.converged, step.certified = converged, True
        return self.mark_hard_case(step, self.z, accuracy)

    def _trials(self, radius: float, accuracy: Accuracy) -> Iterator[Trial]:
        """Narrow the bracket on μ, and yield the feasible points that each factorisation offers."""
        pull = self.grad_norm / radius
        low = max(0.0, self.pole, pull - self.hess_bound)
        high = 1.01 * (pull + self.hess_bound)
        multiplier = safeguard(low, low, high) if low else 0.0
        for _ in range(MAX_FACTORISATIONS):
            if (inverse := self.factoriser(multiplier)) is None:
                low = self.pole = estimate = multiplier
            else:
                x = inverse(self.grad / -radius)
                null = inverse_iteration(inverse, self.z)
                self.z, self.pole = null.z, max(self.pole, multiplier - null.value)
                yield from self._feasible_points(x, multiplier, null, radius, accuracy)
                low, high = (multiplier, high) if norm(x) > 1 else (max(low, self.pole), multiplier)
                estimate = multiplier + self.estimate(inverse, x) if norm(x) else low
                if estimate <= low == self.pole:  # perhaps the hard case: go to just above −λmin
                    error = sqrt(max(null.image - null.value, 0.0)) * sqrt(2 * null.image)
                    estimate = low + min(max(error, INSIDE * (high - low)), 0.5 * (high - low))
            del inverse  # or two factors would be alive at once
            if high - low <= 2 * EPS * high:
                return
            multiplier = safeguard(estimate, low, high)

    def _feasible_points(
        self, x: Array, multiplier: float, null: NullVector, radius: float, accuracy: Accuracy
    ) -> Iterator[Trial]:
        """Leave x = x(μ)/radius inside, stretch it to the boundary, or take the primal step."""
        length, slope = norm(x), -dot(self.grad, x) / radius
        dual = slope + multiplier  # −2/radius² times the dual bound
        margin = accuracy.margin(0.5 * dual * radius * radius, self.grad_norm, radius, 0.0)
        if length <= 1 and multiplier <= max(margin, ROUNDING * self.hess_norm):
            yield Trial(multiplier * length * radius, 0.0, x * radius, 0.0)
        if not (multiplier and dual):
            return
        if length:
            error = abs(1 / length - 1)
            gap = error * error * slope / dual
            yield Trial(error * self.grad_norm, gap, x * (radius / length), multiplier)
        if (tau := primal_step(x, null.z)) is not None:
            gap, point = tau * tau * null.value / dual, x + tau * null.z
            point *= radius / norm(point)
            yield Trial(abs(tau) * null.image * radius, gap, point, multiplier)
