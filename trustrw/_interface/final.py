"""The most accurate Hessian on offer at the result, and the evidence that it is singular there."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property
from math import inf, sqrt
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite
from .._curvature.algebra import Kept
from .._curvature.assembly import Assembly
from .._curvature.equilibration import equilibrate, equilibrate_afresh
from .._curvature.source import Curvature, Local, Setback
from .._curvature.sparsity import Sparsity
from .._metric.scaling import jacobi_scale
from .._problem.box import Mask
from .._problem.point import Point
from .._sizes import DENSE, STORABLE
from ..subproblem.hessian import Hessian, as_hessian
from ..subproblem.workspace import FOR_ERRORS, MEMORY, Workspace
from .revisit import EndingAt, is_unchanged

STEADY = 0.1
"""A soft curvature is real if one more Newton step changes it by less than this share."""

MATRIX_AGREEMENT = 3e-3
"""A matrix agrees with the Hessian in a row or a mode if it is within this share of it."""

MEMORY_AFTER = 5 * MEMORY
"""The default budget after the fit, when there is no way but a factor."""

DENSE_COPIES = 3
"""A dense Hessian takes the memory of so many arrays, while it is formed and inverted."""


class TooLarge(MemoryError):
    def __init__(self, n: int, what: str) -> None:
        super().__init__(
            f"inverting this Hessian of {n:,} variables needs {what} that does not fit in the "
            "option memory. Fit with a larger one, or ask for a few errors, by "
            "standard_errors(of=lambda x: x[:5]) or hess_inv[i, i], which need no factor"
        )


class DataChanged(RuntimeError):
    """`fun` is no longer the function that was fitted."""


def workspace_after(n: int, budget: float | None, kept: Kept | None) -> Workspace:
    """For the Hessian's factor, with the order that the run has found."""
    entries = kept.matrix.size if kept else 0
    workspace = Workspace(n, budget or max(MEMORY_AFTER, Workspace(n).factor_memory(entries)))
    workspace.shelf = FOR_ERRORS
    if kept:
        workspace.adopt(kept.pattern)
    return workspace


class FittedProblem:
    """The user's functions around the result. Each method checks them, and leaves them at x."""

    def __init__(
        self, source: Curvature, point: Point, scale: Array | None, kept: Kept | None = None
    ) -> None:
        self.source, self.point, self.scale, self.kept = source, point, scale, kept
        self._objective = source.problem.objective
        self.budget = self._objective.workspace.budget

    def by_differences(self) -> "FittedProblem":
        """The same, without the user's second derivatives, whose pattern may be wrong too."""
        source = self.source.fallback(Setback.UNUSABLE) or self.source
        return FittedProblem(source, self.point, self.scale)

    @contextmanager
    def calling(self) -> Iterator[None]:
        self._confirm()
        with EndingAt(self._objective, self.point.x), np.errstate(all="ignore"):
            yield

    def matrix(self, may_be_dense: bool) -> Any:
        """The Hessian's, by its pattern if that pays. Above n = 1,000 it is otherwise None,
        unless it `may_be_dense`."""
        with self.calling():
            hessian = self.local.hessian
            if hessian.matrix is None and hessian.n > DENSE and self._sparse_matrix is not None:
                return self._sparse_matrix
            if hessian.matrix is None and hessian.n > STORABLE:
                if not may_be_dense:
                    return None
                if 8 * DENSE_COPIES * hessian.n**2 > (self.budget or MEMORY_AFTER):
                    raise TooLarge(hessian.n, "a dense matrix, as no pattern was found,")
            return hessian.formed().matrix

    def curvatures(self, columns: Array, scale: Array, step: float = 1.0) -> Array:
        """VᵀHV, for columns whose curvature is about 1. `step` lengthens any differences."""
        with self.calling():
            return _curvatures(self.local.hessian, columns, scale, step)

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

    def is_steady(self, step: Array, modes: Array, values: Array, scale: Array) -> Mask:
        """Whether the curvature along each mode, its value, survives one more Newton `step`.

        Beside a curved valley of minima, that along it is in proportion to the distance from it.
        """
        source, point = self.source, self.point
        x = source.problem.box.move(point.x, step)
        with self.calling(), suppress(NonFinite):
            if (f := self._objective.value(x)) < inf:
                there = source.most_accurate(source.point(x, f, point.levels.noise), self.scale)
                after = _curvatures(there.hessian, modes / np.sqrt(abs(values)), scale, 10)
                return abs(after.diagonal() - np.sign(values)) < STEADY
        return np.ones(len(values), dtype=bool)

    @cached_property
    def local(self) -> Local:
        """For use while `calling`. Large differences get steps that suit the variables' sizes."""
        point, source = self.point, self.source
        if np.isnan(point.grad_norm):  # the run ended before it had this gradient
            point = source.point(point.x, point.f, point.levels.noise)
        local = source.most_accurate(point, self.scale)
        if local.exact or local.hessian.matrix is not None:
            return local
        scale = jacobi_scale(self.kept.matrix) if self.kept else None
        self.scale = (
            equilibrate(source.gradients, local, self.scale).scale if scale is None else scale
        )
        return source.most_accurate(point, self.scale)

    @cached_property
    def _sparse_matrix(self) -> Any:
        sparsity = copy(self.kept.sparsity) if self.kept else Sparsity(len(self.point.x))
        sparsity.matrix, sparsity.is_users = sparsity.matrix if self.source.exact else None, False
        assembly = Assembly(self.local, self.source.problem, self.scale)
        assembly.tolerance, sparsity.noise = min(assembly.tolerance, MATRIX_AGREEMENT), 0.0
        assembly.memory = self.budget or max(assembly.memory, MEMORY_AFTER)
        dense_price = assembly.n if assembly.n <= STORABLE else inf
        if not assembly.has_exact_zeros or sparsity.price(assembly, inf) >= dense_price:
            return None
        matrix = sparsity.read(assembly)
        return (
            matrix if sparsity.error <= max(sqrt(self.local.precision), MATRIX_AGREEMENT) else None
        )

    def _confirm(self) -> None:
        """In a loop of fits, closures see the last data set, and so would every Hessian. Data
        that are fitted exactly all give zero, so another point must show it then."""
        point, objective = self.point, self._objective
        is_zero = point.levels.has_vanished or not point.levels.has_unit
        for x, f in [self.source.problem.witness] * is_zero + [(point.x, point.f)]:
            with np.errstate(all="ignore"):
                now = objective.value(x)
                if is_unchanged(objective, x, f, now, point.levels.rounding):
                    continue
                objective.value(point.x)
            raise DataChanged(
                f"fun was {f:.9g} at a point of the fit and is now {now:.9g}, so its Hessian is "
                "lost: call result.standard_errors() before changing the data, or pass the data "
                "in args"
            )


def _curvatures(hessian: Hessian, columns: Array, scale: Array, step: float) -> Array:
    hessian = hessian.in_norm(np.where(scale > 0, scale, 1.0), lambda _: step**-2)
    products = np.array([hessian.dot(column) for column in columns.T.copy()]) @ columns
    return 0.5 * (products + products.T)
