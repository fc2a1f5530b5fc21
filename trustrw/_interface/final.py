"""The most accurate Hessian on offer at the result, and the evidence that it is singular there."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite, dot
from .._curvature.equilibration import equilibrate
from .._curvature.source import Curvature, Local
from .._metric.scaling import unit_scale
from .._problem.box import Mask
from .._problem.point import CLEAR_RISE, Noise, Point
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian, as_hessian
from .recipe import Recipe, StoredPoint

STEADY = 0.1
"""A soft curvature is real if one more Newton step changes it by less than this share."""

SAME_VALUE = 1e-10
"""The same sum, in another order, may differ by this share."""


class StaleFunctions(RuntimeError):
    """The user's functions are no longer those that were minimised."""


def gives_again(value: Callable[[Array], float], x: Array, f: float, rounding: float) -> bool:
    """Whether `value` is still f at x, to within its rounding, or its scatter if it is random."""
    gap = abs((first := value(x)) - f)
    if gap <= max(CLEAR_RISE * rounding, SAME_VALUE * abs(f)):
        return True
    return gap < inf and any(gap <= 10 * abs(value(x) - first) < inf for _ in range(4))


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

    def confirm(self) -> None:
        """In a loop of fits, closures see the last data set, and so would every Hessian."""
        point, objective = self.point, self.source.problem.objective
        with np.errstate(all="ignore"):
            if gives_again(objective.value, point.x, point.f, point.levels.rounding):
                return
            now = objective.value(point.x)
        raise StaleFunctions(
            f"fun was {point.f:.9g} at the result and is now {now:.9g}, so its Hessian is lost: "
            "call result.standard_errors() before changing the data, or pass the data in args"
        )

    def evaluate(self) -> Hessian:
        self.confirm()
        point = self.point
        with np.errstate(all="ignore"):
            if np.isnan(point.grad_norm):  # the run ended before it had this gradient
                point = self.source.point(point.x, point.f, point.levels.noise)
            return self.source.most_accurate(point, self.scale).hessian

    def noisy_rows(self, matrix: Any) -> Mask:
        """A row of rounding noise can be inverted, but means nothing."""
        source, objective = self.source, self.source.problem.objective
        local = Local(
            self.point, as_hessian(matrix, objective.workspace, "hess"), 0.0, source.exact
        )
        guess, calls = (
            unit_scale(matrix) if isinstance(matrix, np.ndarray) else None,
            objective.njev,
        )
        flat = equilibrate(source.gradients, local, guess).flat
        if objective.njev > calls:
            self.confirm()
        return flat

    def is_steady(self, matrix: Any, step: Array, columns: Array) -> Mask:
        """Whether the curvature along each column survives one more Newton `step`.

        Beside a curved valley of minima, that along it is in proportion to the distance from it.
        """
        self.confirm()
        source, point = self.source, self.point
        x = source.problem.box.move(point.x, step)
        with suppress(NonFinite):
            if (f := source.problem.objective.value(x)) < inf:
                there = source.most_accurate(source.point(x, f, point.levels.noise), self.scale)
                before = np.einsum("ij,ij->j", columns, matrix @ columns)
                after = np.array([dot(each, there.hessian.dot(each)) for each in columns.T.copy()])
                return abs(after - before) < STEADY * before
        return np.ones(columns.shape[1], dtype=bool)
