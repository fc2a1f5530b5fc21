"""The most accurate Hessian on offer at the result, and the evidence that it is singular there."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite, dot
from .._curvature.equilibration import equilibrate
from .._curvature.scaling import unit_scale
from .._curvature.source import Curvature, Local
from .._problem.point import Noise, Point
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian, as_hessian
from .recipe import Recipe, StoredPoint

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

    def __init__(self, source: Curvature, point: Point, scale: Array | None) -> None:
        self.source, self.point, self.scale = source, point, scale
        self._kept = StoredPoint(point.x, point.f, point.grad, point.grad_norm)
        is_good = source.exact or len(point.x) <= STORABLE
        self.precision = (source.problem.objective if is_good else source.gradients).precision
        self.precision **= 1 if is_good else 0.5

    @cached_property
    def source(self) -> Curvature:
        """After unpickling, the problem is posed again."""
        return self._recipe.pose(self._kept.x)

    @cached_property
    def point(self) -> Point:
        kept, problem = self._kept, self.source.problem
        return Point(kept.x, kept.f, kept.grad, kept.grad_norm, problem.levels(kept.f, Noise()))

    def __getstate__(self) -> dict[str, Any]:
        recipe = vars(self).get("_recipe") or Recipe.of_source(self.source)
        return {"recipe": recipe, "point": self._kept, "scale": self.scale}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second layout of pickles holds the whole problem in place of a recipe."""
        self._recipe = state.get("recipe") or Recipe.of(state["problem"], state["problem"].box)
        self._kept, self.scale = state["point"], state["scale"]

    def evaluate(self) -> Hessian:
        return self._at(self.point)

    def flat_variables(
        self, matrix: Any, free: Any, solve: Callable[[Array], Array], softest: Array
    ) -> list[int]:
        """Variables whose curvature at a minimum is an artefact, though the matrix can be inverted.

        A row may be rounding noise. And beside a curved valley of minima, the curvature along it is
        in proportion to the distance from it: one more Newton step changes it entirely.
        """
        problem, point = self.source.problem, self.point
        hessian = as_hessian(matrix, problem.workspace, "hess")
        guess = unit_scale(matrix) if isinstance(matrix, np.ndarray) else None
        balance = equilibrate(
            self.source.gradients, Local(point, hessian, 0.0, self.source.exact), guess
        )
        if balance.flat[free].any():
            return np.arange(hessian.n)[free][balance.flat[free]].tolist()
        curvature, sizes = dot(softest, matrix @ softest), softest * np.sqrt(abs(matrix.diagonal()))
        if curvature > SOFT * dot(sizes, sizes):
            return []
        x = problem.box.move(point.x, -solve(point.grad))
        with suppress(NonFinite):
            if (f := problem.objective.value(x)) < inf:
                there = dot(
                    softest, self._at(self.source.point(x, f, point.levels.noise)).dot(softest)
                )
                if not abs(there - curvature) < STEADY * curvature:
                    return involved(sizes)
        return []

    def _at(self, point: Point) -> Hessian:
        with np.errstate(all="ignore"):
            return self.source.most_accurate(point, self.scale).hessian
