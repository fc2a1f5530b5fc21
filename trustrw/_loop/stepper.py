"""A step, the rules by which it is tried, and what `handover` knows of `secant` and `newton`."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._arrays import Array, dot
from .._curvature.source import Curvature
from .._problem.point import Point


class Rules(NamedTuple):
    """How a move is to be tried. The defaults are for a step from the true curvature."""

    is_secant: bool = False
    """If so its length is a guess, so it is extrapolated while f keeps its slope."""
    has_model: bool = True
    """If not, f was seen to fall along it. It is then tested for rounding, and never shortened."""
    least_growth: float = 0.0
    """Once it is accepted, the radius is at least this many times its length."""
    tolerance_share: float = 1.0
    """It is worth trying if it predicts over this share of what `fatol` lets the run forgo."""


NEWTON, SEARCH = Rules(), Rules(has_model=False)

SECANT = Rules(is_secant=True, least_growth=4.0, tolerance_share=0.03)
"""Its ratio says little of f. It goes past `fatol`, so that one Hessian confirms the end."""


@dataclass(slots=True)
class Move:
    """A step `x` of this `length` in the region's norm, which is to change f by `fun`."""

    x: Array
    length: float
    fun: float
    kind: str
    """What `disp` calls it: the subproblem's case, "secant", or "search" for the verdict's."""
    multiplier: float = 0.0
    """It is positive if the radius held the step back."""
    converged: bool = True
    """False if the solve was paused, and could go on."""
    rules: Rules = NEWTON

    @property
    def is_minimum_norm(self) -> bool:
        """Whether it is the hard case's step without its eigenvector (thesis §7.1)."""
        return self.multiplier > 0 and self.kind == "interior"

    def shortened(self, share: float, grad: Array) -> "Move":
        slope = dot(grad, self.x)
        fun = share * (slope + share * (self.fun - slope))
        return Move(
            share * self.x, share * self.length, fun, self.kind, self.multiplier, True, self.rules
        )


@dataclass(slots=True)
class Arrival:
    """How the run came to the point that steps start from."""

    largest_grad: float
    move: Move | None = None
    ratio: float = 0.0
    """How well that move's model predicted f."""
    number: int = 0

    def after(self, move: Move | None, ratio: float, point: Point) -> "Arrival":
        largest = point.grad_norm if point.grad_norm > self.largest_grad else self.largest_grad
        return Arrival(largest, move or self.move, ratio, self.number + 1)


class Stepper(Protocol):
    def prepare(self, source: Curvature, point: Point, arrival: Arrival) -> tuple[Point, bool]:
        """Make the model, unless it is there.

        Return the point with its best gradient, and whether the metric has changed its units.
        """

    def first_radius(self) -> float:
        """A radius that suits the model, or infinity if its own step does."""

    def step(self, radius: float) -> Move | None:
        """The model's step, or None if another model should give it."""

    def record(self, move: Move, ratio: float, reached: Point | None) -> None:
        """Hear how a move fared. If it `reached` a new point, the model is spent."""
