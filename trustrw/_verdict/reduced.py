"""What the Hessian says about a point in some of its variables: Newton's step, and the lines on
which f must still be tried. `spectrum` answers for a matrix, and `krylov` for anything larger."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Any

import numpy as np

from .._arrays import EPS, Array, dot, norm, padded
from .._curvature.equilibration import Equilibration
from .._problem.box import Mask
from ..subproblem.hessian import Hessian
from .lines import NEAREST_REACH, Line
from .neighbourhood import Neighbourhood

NULL_ERRORS = 50
"""An eigenvalue within this many errors of the Hessian counts as zero."""

MOST_LINES = 8
"""The most lines of one kind that are tried."""

STRICT_TOLERANCE = 1e-12
"""Curvature below −STRICT_TOLERANCE·|H| is followed."""


class ReducedHessian(ABC):
    """`hessian` is on the variables `free`. The answers are in the user's units."""

    def __init__(
        self, around: Neighbourhood, hessian: Hessian, precision: float, balance: Equilibration,
        free: Mask,
    ) -> None:  # fmt: skip
        self.around, self.hessian, self.balance, self.free = around, hessian, balance, free
        self.scale = scale = balance.scale[free]
        self._is_zero_row = balance.is_zero[free]
        x, x0 = around.point.x[free], around.problem.x0[free]
        self.grad = around.point.grad[free] * scale
        self.travel = (x - x0) / scale
        self.precision, self.null_tolerance = precision, NULL_ERRORS * precision
        self._sizes = np.maximum(abs(x), abs(x0)) / scale

    @abstractmethod
    def newton_step(self) -> Array:
        """−|H|⁺g, with the pseudoinverse of H with its eigenvalues made positive."""

    @abstractmethod
    def null_space_descent(self) -> Line | None:
        """−g projected on the null space, unless that is zero."""

    @abstractmethod
    def negative_lines(self) -> list[Line] | None:
        """Directions of negative curvature, or None if the check could not decide."""

    @abstractmethod
    def is_convex(self, tolerance: float) -> bool | None:
        """Whether H ⪰ −tolerance·|H|·I."""

    @abstractmethod
    def small_curvature_lines(self) -> list[Line]:
        """The directions that `has_small_curvature`, the least first."""

    @abstractmethod
    def mixed_line(self) -> Line | None:
        """A direction to whose curvature each positive eigenvalue adds a like part."""

    def is_known_definite(self) -> bool:
        """Whether even curvature that is lost beside the largest is known to be positive."""
        return False

    def null_space_lines(self) -> list[Line]:
        """A basis of the null space, if that is known."""
        return []

    def embed(self, scaled: Array) -> Array:
        """A step in the scaled free variables, as one in all of the user's."""
        return padded(scaled * self.scale, self.free, len(self.free))

    def line(self, scaled: Array, curvature: float) -> Line:
        """The line along a scaled direction, whose `curvature` is for a unit length.

        Without positive curvature, it reaches at least as far as unit curvature needs to change f.
        """
        scaled = scaled / norm(scaled)
        reach, least = self.extent(scaled), sqrt(self.around.point.levels.unit)
        if reach < least and (curvature <= 0 or not reach):
            stretch = 1 / max(norm(scaled * ~self._is_zero_row), EPS)
            return Line(self.embed(scaled), curvature, least, stretch)
        return Line(self.embed(scaled), curvature, reach)

    def extent(self, scaled: Array) -> float:
        """The length along a unit direction that changes x by about its own size."""
        return dot(abs(scaled), self._sizes)

    def to_scaled(self, step: Array) -> Array:
        return step[self.free] / self.scale

    def travel_along(self, lines: list[Line]) -> Array:
        """The combination of `lines` that is nearest to the run's travel.

        Each variable counts by its own size. In the scale, a runaway's whole travel is negligible.
        """
        span = np.transpose([self.to_scaled(line.direction) for line in lines])
        weights = 1 / np.where(self._sizes > 0, self._sizes, 1.0)
        weighted = span * weights[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        parts = np.linalg.lstsq(weighted / lengths, self.travel * weights, rcond=None)[0]
        return span @ (parts / lengths)

    def _random(self) -> Array:
        """A random direction that leads into the box."""
        box, x, draw = self.around.box, self.around.point.x, self.hessian.workspace.gaussian
        return np.where(box.interior(x)[self.free], draw, abs(draw) * box.inward(x)[self.free])

    def _signs(self) -> Array:
        return np.copysign(1.0, self.hessian.workspace.gaussian)


def has_small_curvature(around: Neighbourhood, curvature: Any, reach: Any) -> Any:
    """Whether ½ t² d·Hd is no clear rise at t = NEAREST_REACH times the reach."""
    rise = 0.5 * curvature * (NEAREST_REACH * reach) ** 2
    return (rise < around.clear) & ((reach > 0) | (curvature <= 0))
