"""The most accurate Hessian on offer at the result, and the evidence that it is singular there."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite, dot
from .._problem.equilibration import equilibrate
from .._problem.objective import Point
from .._problem.problem import Problem
from .._problem.scaling import unit_scale
from ..subproblem.hessian import Hessian, as_hessian

FORM_MATRIX = 1000
"""Up to this size an operator is turned into a matrix, to be inverted or pickled."""

SOFT = 1e-3
"""An eigenvalue of the unit-diagonal Hessian below this may be owed to x's last error."""

STEADY = 0.1
"""It is real if one more Newton step changes it by less than this share."""

INVOLVED = 0.05
"""A variable is named if its part in a flat direction is this share of the largest."""


def involved(direction: Array) -> list[int]:
    return np.flatnonzero(~(abs(direction) < INVOLVED * abs(direction).max())).tolist()


class FinalHessian:
    """It calls the user's functions only when `hess_inv` is used."""

    def __init__(self, problem: Problem, point: Point, scale: Array | None) -> None:
        self.problem, self.point, self.scale = problem, point, scale
        problem.confirm()
        self._is_matrix = not problem.exact and len(point.x) <= FORM_MATRIX
        self.precision = problem.objective.precision if self._is_matrix else problem.precision

    def evaluate(self) -> Hessian:
        return self._at(self.point)

    def flat_variables(
        self, matrix: Any, free: Any, solve: Callable[[Array], Array], softest: Array
    ) -> list[int]:
        """Variables whose curvature at a minimum is an artefact, though the matrix can be inverted.

        A row may be rounding noise. And beside a curved valley of minima, the curvature along it is
        in proportion to the distance from it: one more Newton step changes it entirely.
        """
        problem, point = self.problem, self.point
        hessian = as_hessian(matrix, problem.workspace, "hess")
        if isinstance(matrix, np.ndarray):
            hessian = hessian.with_scale(unit_scale(matrix))
        balance = equilibrate(problem, point, hessian)
        if balance.flat[free].any():
            return np.arange(hessian.n)[free][balance.flat[free]].tolist()
        curvature, sizes = dot(softest, matrix @ softest), softest * np.sqrt(abs(matrix.diagonal()))
        if curvature > SOFT * dot(sizes, sizes):
            return []
        x = problem.box.move(point.x, -solve(point.grad))
        with suppress(NonFinite), np.errstate(all="ignore"):
            if (f := problem.objective.value(x)) < inf:
                there = dot(softest, self._at(problem.point(x, f)).dot(softest))
                if not abs(there - curvature) < STEADY * curvature:
                    return involved(sizes)
        return []

    def _at(self, point: Point) -> Hessian:
        if self._is_matrix:
            return self.problem.matrix_by_differences(point, careful=True)
        if not self.problem.exact:
            self.problem.scheme = "3-point"
        return self.problem.hessian(point, self.scale)
