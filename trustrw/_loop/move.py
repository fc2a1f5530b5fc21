"""What the loop tries next, whether a solver, a secant model or the verdict proposed it."""

from dataclasses import dataclass

from .._arrays import Array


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
