"""The most accurate Hessian on offer at the result, and the evidence that it is singular there."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array, NonFinite, dot
from .._curvature.equilibration import equilibrate_afresh
from .._curvature.source import Curvature, Local
from .._problem.box import Mask
from .._problem.point import Point
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian, as_hessian
from .revisit import EndingAt, is_unchanged

STEADY = 0.1
"""A soft curvature is real if one more Newton step changes it by less than this share."""

T = TypeVar("T")


class FittedProblem:
    """The user's functions around the result. Each method checks them, and leaves them at x."""

    def __init__(self, source: Curvature, point: Point, scale: Array | None) -> None:
        self.source, self.point, self.scale = source, point, scale
        self._objective = source.problem.objective

    @property
    def precision(self) -> float:
        """The relative error of the Hessian's entries or products."""
        if self.source.exact or len(self.point.x) <= STORABLE:
            return self._objective.precision
        return self.source.gradients.precision**0.5

    def use(self, work: Callable[[Hessian], T]) -> T:
        """`work` on the Hessian, whose products may call the user's functions."""
        self._confirm()
        with EndingAt(self._objective, self.point.x), np.errstate(all="ignore"):
            return work(self._hessian)

    def noisy_rows(self, matrix: Any) -> Mask:
        """A row of rounding noise can be inverted, but means nothing."""
        source, objective, calls = self.source, self._objective, self._objective.njev
        hessian = as_hessian(matrix, objective.workspace, "hess")
        local = Local(self.point, hessian, 0.0, source.exact)
        with EndingAt(objective, self.point.x):
            flat = equilibrate_afresh(source.gradients, local).is_zero
        if objective.njev > calls:
            self._confirm()
        return flat

    def is_steady(self, matrix: Any, step: Array, columns: Array) -> Mask:
        """Whether the curvature along each column survives one more Newton `step`.

        Beside a curved valley of minima, that along it is in proportion to the distance from it.
        """
        self._confirm()
        source, point = self.source, self.point
        x = source.problem.box.move(point.x, step)
        with EndingAt(self._objective, point.x), suppress(NonFinite):
            if (f := self._objective.value(x)) < inf:
                there = source.most_accurate(source.point(x, f, point.levels.noise), self.scale)
                before = np.einsum("ij,ij->j", columns, matrix @ columns)
                after = np.array([dot(each, there.hessian.dot(each)) for each in columns.T.copy()])
                return abs(after - before) < STEADY * before
        return np.ones(columns.shape[1], dtype=bool)

    @cached_property
    def _hessian(self) -> Hessian:
        point = self.point
        if np.isnan(point.grad_norm):  # the run ended before it had this gradient
            point = self.source.point(point.x, point.f, point.levels.noise)
        return self.source.most_accurate(point, self.scale).hessian

    def _confirm(self) -> None:
        """In a loop of fits, closures see the last data set, and so would every Hessian."""
        point = self.point
        with np.errstate(all="ignore"):
            now = self._objective.value(point.x)
            if is_unchanged(self._objective, point.x, point.f, now, point.levels.rounding):
                return
        raise RuntimeError(
            f"fun was {point.f:.9g} at the result and is now {now:.9g}, so its Hessian is lost: "
            "call result.standard_errors() before changing the data, or pass the data in args"
        )
