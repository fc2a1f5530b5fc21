"""A metric learned from the products and steps already paid for: limited-memory BFGS.

Each pair (s, y) has y ≈ Hs and s·y = 1. M ≈ H⁻¹ is the BFGS update of a diagonal D by all of them,
in the compact form of Byrd, Nocedal and Schnabel (Math. Program. 63, 1994). With the pairs as the
rows of S and Y, and R the upper triangle of SYᵀ,

    M = VᵀDV + SᵀR⁻ᵀR⁻¹S,   where V = I − YᵀR⁻¹S.

D learns from the same pairs, as in Gilbert and Lemaréchal (Math. Program. 45, 1989).
"""

from functools import cached_property, partial
from itertools import compress
from math import exp, sqrt
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv, dtrtri

from .._arrays import Array, dot, eigh
from ..subproblem.hessian import Hessian
from ..subproblem.rw import RW
from ..subproblem.step import ROUNDING
from ..subproblem.workspace import Workspace
from .metric import Metric, Quadratic
from .scaling import unit_scale

LEAST_COSINE = 1e-6
"""A pair is dropped if s and y are nearer to orthogonal than this, in D's norm."""

OWN_SHARE = 0.1
"""However much of a variable the new pairs explain, D keeps this share of what it had."""

SPARE_ROWS = 4
"""S and Y are stored with room for at least so many more pairs."""


class Learned(Metric):
    """It holds D, S, Y and R⁻¹."""

    _store: tuple[Array, int] | None = None

    def __init__(
        self, diagonal: Array, steps: Array, changes: Array, inverse: Array, store: Any = None
    ) -> None:
        self.diagonal, self.steps, self.changes, self.inverse = diagonal, steps, changes, inverse
        self._store = store

    @cached_property
    def scale(self) -> Array:  # type: ignore[override]
        return np.sqrt(self.diagonal)

    @classmethod
    def starting_from(cls, metric: Metric, n: int) -> "Learned":
        diagonal = np.ones(n) if metric.scale is None else metric.scale**2
        return cls(diagonal, np.empty((0, n)), np.empty((0, n)), np.empty((0, 0)))

    @classmethod
    def from_pairs(cls, diagonal: Array, steps: Array, changes: Array) -> "Learned":
        return cls(diagonal, steps, changes, inverse_triangle(np.empty((0, 0)), steps, changes))

    @classmethod
    def from_matrix(cls, matrix: Array) -> "Learned":
        """|H|⁻¹, from the pairs along H's eigenvectors. D stands in for it in the null space."""
        scale = unit_scale(matrix)
        values, vectors = eigh(matrix * scale * scale[:, None])
        nonzero = abs(values) > ROUNDING * abs(values).max()
        rows, roots = vectors.T[nonzero], np.sqrt(abs(values[nonzero, None]))
        return cls(scale * scale, rows * scale / roots, rows * roots / scale, np.eye(len(rows)))

    def updated(
        self, pairs: list[tuple[Array, Array]], capacity: int, initial_scaling: float = 1.0
    ) -> "Learned":
        """The metric after these pairs, of which the last `capacity` are kept.

        D is `initial_scaling` times what fits them best.
        """
        if not pairs:
            return self
        if len(pairs) == 1:
            return self._after_one(*pairs[0], capacity, initial_scaling)
        pairs = pairs[-capacity:]
        first = max(len(self.steps) + len(pairs) - capacity, 0)
        store, end = self._room_for(len(pairs), first)
        steps, changes = new = store[:, end - len(pairs) : end]
        for k, (step, change) in enumerate(pairs):
            factor = 1 / sqrt(curvature) if (curvature := dot(step, change)) > 0 else 0.0
            np.multiply(step, factor, out=steps[k])
            np.multiply(change, factor, out=changes[k])
        squares, reciprocal = new * new, 1 / self.diagonal
        ss, yy = squares[0] @ reciprocal, squares[1] @ self.diagonal
        good = (ss > 0) & (LEAST_COSINE * np.sqrt(ss) * np.sqrt(yy) < 1)
        if not good.all():
            return self.updated([*compress(pairs, good)], capacity, initial_scaling)
        unexplained = np.maximum(1 - (1 / ss) @ squares[0] * reciprocal, OWN_SHARE)
        diagonal = 1 / (_geometric_mean(yy) * unexplained * reciprocal + squares[1].sum(axis=0))
        diagonal *= initial_scaling / _geometric_mean(squares[1] @ diagonal)

        steps, changes = store[:, end - (len(self.steps) + len(pairs) - first) : end]
        inverse = inverse_triangle(self.inverse[first:, first:], steps, changes)
        return self._following(diagonal, steps, changes, inverse, (store, end))

    def _after_one(
        self, step: Array, change: Array, capacity: int, initial_scaling: float
    ) -> "Learned":
        """The same update in a quarter of the time, as every secant step makes one."""
        dual, image = step / self.diagonal, change * self.diagonal
        curvature, ss, yy = dot(step, change), dot(step, dual), dot(change, image)
        if not 0 < LEAST_COSINE * sqrt(ss) * sqrt(yy) < curvature:
            return self
        unexplained = np.maximum(1 - step * dual / ss, OWN_SHARE)
        diagonal = self.diagonal / (unexplained + change * image / yy)
        diagonal *= initial_scaling * curvature / (dot(change, diagonal * change) or yy)
        return self._with_pair(diagonal, step, change, curvature, capacity)

    def _with_pair(
        self, diagonal: Array, step: Array, change: Array, curvature: float, capacity: int
    ) -> "Learned":
        """The metric with a new D, and one more pair, whose s·y is `curvature`."""
        first, root = max(len(self.steps) + 1 - capacity, 0), sqrt(curvature)
        store, end = self._room_for(1, first)
        np.divide(step, root, out=store[0, end - 1])
        np.divide(change, root, out=store[1, end - 1])
        steps, changes = store[:, end - (len(self.steps) + 1 - first) : end]
        inverse = np.zeros((len(steps), len(steps)))
        inverse[:-1, :-1] = known = self.inverse[first:, first:]
        inverse[:-1, -1], inverse[-1, -1] = known.dot(steps[:-1].dot(-changes[-1])), 1.0
        return self._following(diagonal, steps, changes, inverse, (store, end))

    def _following(self, *parts: Any) -> "Learned":
        """The metric of these `parts`, on the same kind of initial matrix."""
        return Learned(*parts)

    def _initial(self, v: Array) -> Array:
        """Dv. It may overwrite v."""
        v *= self.diagonal
        return v

    def _initial_hessian(self, v: Array) -> Array:
        return v / self.diagonal

    def _room_for(self, count: int, first: int) -> tuple[Array, int]:
        """An array of S and Y from row `first` on, and the end of `count` more rows in it.

        One successor may write behind our rows, which saves copying them at every step.
        """
        spare, self._store = self._store, None
        if spare and spare[1] + count <= spare[0].shape[1]:
            return spare[0], spare[1] + count
        rows, n = self.steps[first:].shape
        store = np.empty((2, rows + rows // 4 + SPARE_ROWS + count - 1, n))
        store[0, :rows], store[1, :rows] = self.steps[first:], self.changes[first:]
        return store, rows + count

    def precondition(self, v: Array) -> Array:
        """Mv."""
        along = self.inverse.dot(self.steps.dot(v))
        w = self._initial(v - along.dot(self.changes))
        w += (along - self.changes.dot(w)).dot(self.inverse).dot(self.steps)
        return w

    def length(self, step: Array) -> float:
        return sqrt(abs(dot(step, self.hessian_times(step))))

    def restricted(self, free: Any) -> Metric:
        steps, changes = self.steps.take(free, 1), self.changes.take(free, 1)
        curvatures = np.einsum("ij,ij->i", steps, changes)
        kept = (curvatures > 0.5) & (curvatures < 2)  # the pairs that lay mostly in this face
        factors = 1 / np.sqrt(curvatures[kept, None])
        steps, changes = steps[kept] * factors, changes[kept] * factors
        return Learned.from_pairs(self.diagonal[free], steps, changes)

    def as_inverse_of(self, hessian: Hessian) -> Metric | None:
        return self

    def pose(self, hessian: Hessian, grad: Array, method: str, directions: int = 0) -> Quadratic:
        draw = partial(self._draw, hessian.workspace)
        solver = RW(hessian, grad, precondition=self.precondition, draw=draw, directions=directions)
        return Quadratic(hessian, grad, solver)

    def _draw(self, workspace: Workspace) -> Array | None:
        """A vector from N(0, M⁻¹), as M⁻¹ times one from N(0, M), unless rounding spoils it."""
        w, along = self.scale * workspace.gaussian, workspace.other_gaussian(len(self.steps))
        w += (along - self.changes.dot(w)).dot(self.inverse).dot(self.steps)
        b = self.hessian_times(w)
        error = self.length(self.precondition(b) - w)
        return b if error < 0.1 else None

    def hessian_times(self, v: Array) -> Array:
        """M⁻¹v, from the compact form of the direct update."""
        w, along = self._initial_hessian(v), self.changes.dot(v)
        if not len(along):
            return w
        lower, middle = self._direct
        first = dposv(middle, self.steps.dot(w) + lower.dot(along))[1]
        w -= self._initial_hessian(first.dot(self.steps))
        return w + (along - first.dot(lower)).dot(self.changes)

    def hessian_matrix(self) -> Array:
        """M⁻¹ as an array."""
        lower, middle = self._direct
        matrix = np.diag(1 / self.diagonal) + self.changes.T @ self.changes
        if len(lower):
            taken = self.steps / self.diagonal + lower @ self.changes
            matrix -= taken.T @ dposv(middle, taken)[1]
        return matrix

    @cached_property
    def _direct(self) -> tuple[Array, Array]:
        lower = self.steps @ self.changes.T
        order = np.arange(len(lower))
        lower *= order < order[:, None]
        return lower, self._gram() + lower @ lower.T

    def _gram(self) -> Array:
        """SD⁻¹Sᵀ."""
        scaled = self.steps / self.scale
        return scaled @ scaled.T


def _geometric_mean(values: Array) -> float:
    return exp(np.log(values).sum() / len(values))


def inverse_triangle(known: Array, steps: Array, changes: Array) -> Array:
    """R⁻¹, given its leading block."""
    k, inverse = len(known), np.zeros((len(steps), len(steps)))
    if len(steps) > k:
        columns = steps @ changes[k:].T
        corner = np.triu(dtrtri(columns[k:])[0])
        inverse[:k, :k], inverse[k:, k:] = known, corner
        inverse[:k, k:] = -known @ columns[:k] @ corner
    return inverse
