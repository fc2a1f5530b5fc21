"""A reduced Hessian that is too large to diagonalise, and is known by a solver's answers."""

from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._arrays import Array, dot, norm
from .._metric.metric import Metric, Quadratic
from ..subproblem.step import Accuracy
from .lines import Line
from .reduced import STRICT_TOLERANCE, ReducedHessian, has_small_curvature

SMALL_EIGENVALUE = 1e-6
"""A residual r can hide a decrease of r²/λ along an eigenvalue λ. The solve leaves less than f's
resolution hidden along the least eigenvalue that the check saw, or along this if that is less."""

LEAST_RESIDUAL, RADIUS_SLACK = 1e-8, 0.1
"""It is never asked for a smaller relative residual than this, nor for a closer radius."""

NEWTON_RADIUS_SHARE = 1e-3
"""If it meets the null space, Newton's step is sought this much nearer."""


def strict_tolerance(precision: float) -> float:
    """Negative curvature below this share of |H| is worth trying on f."""
    return max(STRICT_TOLERANCE, 4 * precision)


def _distinct(directions: list[Array]) -> list[Array]:
    """Without those that are zero, or differ from an earlier one by no more than its error."""
    kept: list[Array] = []
    for unit in (each / norm(each) for each in directions if each.any()):
        if all(1 - abs(dot(unit, other)) > SMALL_EIGENVALUE for other in kept):
            kept.append(unit)
    return kept


class Krylov(ReducedHessian):
    """In the norm of `quadratic`, the Hessian's largest eigenvalues are of order one."""

    def __init__(
        self, quadratic: Quadratic, metric: Metric, method: str, *arguments: Any,
        checked: "Krylov | None" = None,
    ) -> None:  # fmt: skip
        super().__init__(*arguments)
        self._quadratic, self.metric, self.method = quadratic, metric, method
        self._checked = checked._quadratic if checked else quadratic
        """A check on more variables holds for these too, as the eigenvalues interlace."""

    @cached_property
    def _steps(self) -> tuple[Array, Array | None]:
        """Newton's step, and a longer one if the null space took that to the boundary.

        Within `radius`, a curvature that counts as zero amounts to a few of f's resolutions.
        """
        quadratic, around = self._quadratic, self.around
        resolution = max(around.resolution, 20 * around.point.levels.tolerated)
        residual = sqrt(max(0.1 * self._checked.least_curvature(), SMALL_EIGENVALUE) * resolution)
        if quadratic.grad_norm <= residual:
            return -self.grad, None
        radius = sqrt(10 * resolution / self.null_tolerance) or 1.0
        residual = max(residual, LEAST_RESIDUAL * quadratic.grad_norm)
        accuracy = Accuracy(residual, False, RADIUS_SLACK, self.null_tolerance)
        far = quadratic.solve(radius, accuracy)
        if far.case == "interior":
            return far.x / self.scale, None
        near = quadratic.solve(NEWTON_RADIUS_SHARE * radius, accuracy)
        return near.x / self.scale, far.x / self.scale

    def is_nearly_singular(self) -> bool:
        lowest = self._checked.least_curvature()  # zero if a factor solves, which misses nothing
        return bool(lowest) and lowest < SMALL_EIGENVALUE

    def is_known_definite(self) -> bool:
        """In a factor's norm, each direction is measured against its own curvature."""
        quadratic = self._quadratic
        return bool(quadratic.softest) and quadratic.least_curvature() > sqrt(SMALL_EIGENVALUE)

    def newton_step(self) -> Array:
        return self.embed(self._steps[0])

    def null_space_descent(self) -> Line | None:
        far = self._steps[1]
        down = -self.grad * self._is_zero_row if far is None else far
        return self.line(down, 0.0) if down.any() else None

    def negative_lines(self) -> list[Line] | None:
        convex = self.is_convex(strict_tolerance(self.precision))
        if convex is not False:
            return [] if convex else None
        line = self._measured(self._quadratic.lowest_direction() / self.scale)
        return [line] if line.curvature < 0 else None  # noisy products can contradict themselves

    def is_convex(self, tolerance: float) -> bool | None:
        return self._checked.is_convex(tolerance)

    def small_curvature_lines(self) -> list[Line]:
        """The lowest direction that the check saw, Newton's step, and the travel of the variables
        whose scaled travel is too short for a small eigenvalue to show."""
        is_short = self.travel**2 < self.around.resolution / SMALL_EIGENVALUE
        found = [np.where(is_short, self.travel, 0.0), self._steps[0]]
        if self._quadratic.least_curvature() < sqrt(SMALL_EIGENVALUE):
            found.insert(0, self._quadratic.lowest_direction() / self.scale)
        if self._quadratic.softest:
            found.insert(0, self._quadratic.softest() / self.scale)
        lines = [self._measured(scaled, self.null_tolerance) for scaled in _distinct(found)]
        return [
            line for line in lines if has_small_curvature(self.around, line.curvature, line.reach)
        ]

    def mixed_line(self) -> Line | None:
        line = self._measured(self._signs())
        return line if line.curvature > 0 else None

    def _measured(self, scaled: Array, least: float = 0.0) -> Line:
        step = scaled * self.scale / norm(scaled)
        curvature = dot(step, self.hessian.dot(step))
        return self.line(scaled, curvature if abs(curvature) > least else 0.0)
