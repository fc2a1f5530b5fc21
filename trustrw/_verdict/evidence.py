"""The evidence about one point. Each part is gathered only if it is needed."""

from functools import cached_property
from math import sqrt
from typing import Protocol

import numpy as np

from .._metric.metric import Metric, Quadratic
from .._problem.box import Mask
from .._problem.equilibration import Equilibration, equilibrate
from .._problem.objective import Point
from .._problem.problem import Problem
from .._problem.scaling import unit_scale
from ..subproblem.hessian import Hessian
from .face import Face
from .lines import Lines

MATRIX_SIZE = 50
"""Up to this size an operator is turned into a matrix, whose spectrum hides nothing."""


class Known(Protocol):
    """What the loop has already paid for at the point."""

    @property
    def metric(self) -> Metric: ...

    def hessian(self) -> Hessian: ...

    def definiteness(self, free: Mask) -> tuple[bool | None, Quadratic]: ...


class Evidence:
    def __init__(self, problem: Problem, point: Point, known: Known, gtol: float | None) -> None:
        self.problem, self.point, self.known, self.gtol = problem, point, known, gtol
        self.meets_gtol = gtol is not None and point.grad_norm <= gtol
        self.interior: Mask = problem.box.interior(point.x)
        self.lines = Lines(problem, point)
        self._faces: dict[bytes, Face] = {}

    @cached_property
    def hessian(self) -> Hessian:
        hessian, problem = self.known.hessian(), self.problem
        if hessian.matrix is not None or hessian.n > MATRIX_SIZE or self.gtol is not None:
            return hessian
        return hessian.formed() if problem.exact else problem.matrix_by_differences(self.point)

    @cached_property
    def balance(self) -> Equilibration:
        """The verdict's own scale. The loop's is at most a guess to start from."""
        matrix = self.hessian.matrix
        guess = unit_scale(matrix) if isinstance(matrix, np.ndarray) else self.known.metric.scale
        return equilibrate(self.problem, self.point, self.hessian.with_scale(guess))

    def unheld(self) -> Mask:
        """The variables that no bound holds, or holds with a multiplier that counts as zero."""
        box, point = self.problem.box, self.point
        if np.count_nonzero(self.interior) == len(point.x):
            return self.interior
        if self.gtol is not None and self.meets_gtol:
            loose = abs(point.grad) <= self.gtol
        else:
            pressure = point.grad * box.inward(point.x) * self.balance.scale
            loose = pressure <= sqrt(self.lines.resolution)
        loose &= (box.lower < box.upper) & ~self.interior
        return self.interior | loose if np.count_nonzero(loose) else self.interior

    def face(self, free: Mask) -> Face:
        if (key := free.tobytes()) not in self._faces:
            self._faces[key] = Face(self.problem, self.point, self.hessian, self.balance, free)
        return self._faces[key]
