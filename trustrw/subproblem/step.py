"""What a subproblem solver is asked for, and what it answers.

Every solver minimises m(p) = g·p + ½ p·Hp over |p| ≤ radius. A point p with a multiplier μ ≥ 0 is
the global minimiser exactly when (H + μI) p = −g, μ (radius − |p|) = 0 and H + μI ⪰ 0.
"""

from dataclasses import dataclass
from math import copysign, sqrt
from typing import Literal, NamedTuple, Protocol

from .._arrays import EPS, Array

Case = Literal["interior", "easy", "hard1", "hard2"]

ROUNDING = 100 * EPS
"""Eigenvalues, and residuals per unit length, below this share of |H| are rounding error."""


class Accuracy(NamedTuple):
    """How good a step must be."""

    residual: float
    """The bound on |(H + μI) p + g|."""
    certify: bool
    """Whether H + μI ⪰ 0 must be shown, which makes the step a global minimiser."""
    slack: float = 0.0
    """The relative error allowed in the multiplier, and in the radius that it belongs to."""
    flat: float = ROUNDING
    """Eigenvalues within this share of |H| from zero are no more than the error in H."""
    valley: float = 0.0
    """Negative eigenvalues within this share of |H| are not worth following either."""

    def goal(self, multiplier: float, radius: float) -> float:
        """The residual that is small enough at this multiplier."""
        return self.residual + self.slack * abs(multiplier) * radius

    def margin(self, fun: float, grad_norm: float, radius: float, hess_norm: float) -> float:
        """How far below zero an eigenvalue of H + μI may lie without mattering to m(p) = `fun`."""
        tol = min(self.residual / grad_norm, 0.1) if grad_norm else 0.0
        return max(tol * abs(fun) / radius / radius, ROUNDING * hess_norm)


@dataclass(slots=True)
class Step:
    """A feasible step `x` of norm `length`, with m(x) = `fun`."""

    x: Array
    length: float
    multiplier: float
    fun: float
    case: Case
    residual: float
    converged: bool = True
    """Whether the solver finished, and did not run into one of its limits."""
    certified: bool = False
    """Whether H + μI ⪰ 0 was shown."""
    minimum_norm: "Step | None" = None
    """In hard case 2, the step −(H − λmin I)⁺g, before it was taken to the boundary."""


class Solver(Protocol):
    """Prepared once for H and g, and solved once for each radius. That split is the warm start."""

    def solve(self, radius: float, accuracy: Accuracy) -> Step: ...


class GlobalSolver(Solver, Protocol):
    """A solver that also serves as the curvature check."""

    def is_convex(self, tolerance: float) -> bool | None:
        """Whether H + tolerance·|H|·I ⪰ 0, or None if that could not be decided."""


def distance_to_boundary(xx: float, xz: float, zz: float, radius: float) -> float:
    """The τ of least size with |x + τz| = radius, for x inside, given x·x, x·z and z·z."""
    room = max(radius * radius - xx, 0.0)
    root = xz + copysign(sqrt(xz * xz + zz * room), xz)
    return room / root if root else 0.0
