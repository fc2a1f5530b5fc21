"""What the loop knows of a way to step. `secant` and `newton` are the two that exist."""

from dataclasses import dataclass
from typing import Protocol

from .._arrays import Array, dot
from .._curvature.source import Curvature
from .._problem.point import Point


@dataclass(slots=True)
class Move:
    """A step `x` of this `length` in the region's norm, which is to change f by `fun`."""

    x: Array
    length: float
    fun: float
    kind: str
    """The subproblem's case, "secant", or "search" if the verdict found it."""
    multiplier: float = 0.0
    """It is positive if the radius held the step back."""
    converged: bool = True
    """False if the solve was paused, and could go on."""

    def shortened(self, share: float, grad: Array) -> "Move":
        slope = dot(grad, self.x)
        fun = share * (slope + share * (self.fun - slope))
        return Move(share * self.x, share * self.length, fun, self.kind, self.multiplier)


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
