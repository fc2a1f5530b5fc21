"""A case: a base problem after its changes."""

from dataclasses import dataclass

import numpy as np

from ..fits.objective import Array, Function
from .frames import Changed, Frame
from .problems import Problem


@dataclass(frozen=True)
class Case:
    """A solver sees `raw`, `x0`, the box and the `form`. `clean` is a function of z."""

    seed: int
    family: str
    problem: Problem
    changes: tuple[str, ...]
    form: str
    raw: Changed
    clean: Function
    x0: Array
    lower: Array
    upper: Array
    solution: Array | None
    """A local minimiser x, unless there is none or active bounds have moved it."""
    typical: Array
    """A feasible x near the solution, or the start if there is none."""

    @property
    def frame(self) -> Frame:
        return self.raw.frame

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def has_minimum(self) -> bool:
        return self.problem.answer is not None

    def height(self, x: Array) -> float:
        """The clean f, in units of log-likelihood."""
        with np.errstate(all="ignore"):
            return self.clean.fun(self.frame.to_clean(x)) / self.problem.unit

    def free(self, x: Array) -> Array:
        return (self.lower < x) & (x < self.upper)

    def __str__(self) -> str:
        return ", ".join([self.problem.name, f"n = {len(self.x0)}", self.form, *self.changes])
