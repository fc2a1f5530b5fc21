"""Rotation (thesis §6.1): diagonalise H once, and solve each radius in O(n)."""

from math import copysign, sqrt
from operator import mul, truediv
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot
from scipy.linalg.lapack import dposv

from .._arrays import EPS, Array, eigh, largest, norm
from .factor import LEAST_PIVOT
from .step import ROUNDING, Accuracy, Case, Step
from .workspace import Workspace


class Rotation:
    """For small dense problems. The Newton step is tried first: near a solution it is all."""

    def __init__(
        self, matrix: Array, grad: Array, workspace: Workspace, *, equality: bool = False
    ) -> None:
        self.matrix = matrix
        self.grad = grad
        self.workspace = workspace
        self.equality = equality
        self._spectrum: tuple[Array, Array, Array] | None = None
        self._newton = None if equality else self._newton_step()

    def _newton_step(self) -> Step | None:
        self.workspace.ledger.factorisations += 1
        factor, x, info = dposv(self.matrix, -self.grad)
        if info:
            return None
        roots = factor.diagonal().tolist()
        self._pivots = pivots = [*map(mul, roots, roots)]
        if not min(map(truediv, pivots, self.matrix.diagonal().tolist())) > LEAST_PIVOT:
            return None
        return Step(x, norm(x), 0.0, 0.5 * ddot(self.grad, x), "interior", 0.0, True, True)

    def _is_firm(self, accuracy: Accuracy) -> bool:
        """Whether no pivot is lost in the error of the largest. A row of noise has such a pivot."""
        pivots = self._pivots
        return not accuracy.valley or min(pivots) > accuracy.flat * max(pivots)

    def spectrum(self) -> tuple[Array, Array, Array]:
        """The eigenvalues, the eigenvectors, and g in their basis."""
        if self._spectrum is None:
            self.workspace.ledger.factorisations += 1
            values, vectors = eigh(self.matrix)
            self._spectrum = values, vectors, self.grad.dot(vectors)
        return self._spectrum

    def condition(self) -> float:
        """The largest eigenvalue's size over the least's, or 1 if they have not been needed."""
        if self._spectrum is None:
            return 1.0
        values = self._spectrum[0].tolist()
        return max(-values[0], values[-1]) / (min(map(abs, values)) or 1e-300)

    def solve(self, radius: float, accuracy: Accuracy) -> Step:
        if self._newton and self._newton.length <= radius and self._is_firm(accuracy):
            return self._newton
        values, vectors, grad = self.spectrum()
        step = solve_diagonal(values, grad, radius, accuracy, self.equality)
        return rotate(step, vectors)

    def is_convex(self, tolerance: float) -> bool:
        if self._newton or tolerance == 0:
            return bool(self._newton)
        values = self.spectrum()[0]
        return bool(values[0] >= -tolerance * values[-1])


def rotate(step: Step, vectors: Array) -> Step:
    """Rewrite a step that is given as coefficients of the columns of `vectors`."""
    step.x = vectors.dot(step.x)
    if step.minimum_norm:
        rotate(step.minimum_norm, vectors)
    return step


def solve_diagonal(
    values: Array, grad: Array, radius: float, accuracy: Accuracy, equality: bool = False
) -> Step:
    """Solve for H = diag(values), in ascending order.

    The unknown is the distance δ = μ + λmin from the pole, which keeps its relative accuracy
    however near the problem is to the hard case.
    """
    lowest = values.item(0)
    size = max(-lowest, values.item(-1))
    rounding, residual = ROUNDING * size, 0.0
    blur = accuracy.flat * size
    if blur < -lowest < accuracy.valley * size:
        blur = -10 * lowest
    if abs(lowest) <= blur and not equality:
        flat = values <= blur
        ignored = norm(grad[flat])
        if ignored <= accuracy.residual or (
            accuracy.valley and _rides_along(values, grad, flat, radius)
        ):
            values, grad = np.where(flat, blur or 1.0, values), np.where(flat, 0.0, grad)
            lowest, residual = float(values[0]), ignored
        elif accuracy.valley and 0 < -lowest <= rounding:  # its sign means nothing
            values, lowest = np.maximum(values, 0.0), 0.0

    gaps, pull = values - lowest, grad / -radius
    least = max(1e-100 * max(rounding, norm(pull)), 1e-300)
    floor = least if equality else max(lowest, least)
    distance = max(floor, largest(abs(pull) - gaps))
    distance, y, length = _secular_root(gaps, pull, distance, 0.1 * accuracy.slack or 2 * EPS)
    multiplier = (distance if distance > least else 0.0) - lowest

    case: Case = "easy"
    inner = None
    short = distance == floor and length < 1
    near = max(rounding, 0.0 if accuracy.slack else accuracy.residual / radius)
    if short and lowest >= 0 and not equality:
        case, multiplier = "interior", 0.0
    elif short or distance <= near < -lowest:
        case = "hard2"
        z = np.where(gaps <= near, 0.0, y * radius)
        inner = Step(z, norm(z), multiplier, ddot(z, grad + 0.5 * values * z), "interior", 0.0)
        if length < 1:  # the primal step to the boundary
            y[0] = copysign(sqrt(y[0] ** 2 + 1 - length * length), y[0])
            length = norm(y)
    elif not accuracy.slack and lowest <= 0 and norm(grad[gaps <= near]) <= accuracy.residual:
        case = "hard1"
    x = y * (radius if case == "interior" else radius / length)
    fun = ddot(x, grad) + 0.5 * ddot(x, values * x)
    return Step(x, norm(x), multiplier, fun, case, residual, True, True, inner)


def _rides_along(values: Array, grad: Array, flat: Any, radius: float) -> bool:
    """Whether the flat directions promise less than the rest, whose gain would hide their error."""
    slopes = abs(grad[~flat])
    gain = float((slopes * np.minimum(slopes / values[~flat], radius)).max(initial=0.0))
    return norm(grad[flat]) * radius < 0.5 * gain


def _secular_root(
    gaps: Array, pull: Array, distance: float, tol: float
) -> tuple[float, Array, float]:
    """Newton's method on 1/|y| = 1 for y = pull/(gaps + δ). From below it rises to the root."""
    while True:
        shifted = gaps + distance
        y = pull / shifted
        length = norm(y)
        if length <= 1 + tol:
            return distance, y, length
        following = distance + (length - 1) * length * length / ddot(y, y / shifted)
        if not following > distance:
            return distance, y, length
        distance = following
