"""The finite-difference Hessian, with its error and the points at which it can be reused."""

from math import inf, sqrt
from typing import Any

import numpy as np

from .._arrays import Array, dot, eigh, largest, norm, padded, smallest
from .._problem.box import Box
from .._problem.noise import measured
from .._problem.point import CLEAR_RISE, Point
from .._problem.problem import Problem
from .axes import Axes, AxisSamples
from .stencil import (
    CURVATURE_SLACK,
    CURVATURE_TOLERANCE,
    ForwardStencil,
    GradientStencil,
    ValueStencil,
)

MOST_ROTATIONS = 4
"""The Hessian is sampled at most this many times at a point, each along the last one's axes."""

RESOLVED_ERRORS = 30
"""An eigenvalue of the scaled SᵀHS is resolved if it exceeds this many times the error."""

LARGEST_NULL_EIGENVALUE = 0.01
"""No eigenvalue of the scaled SᵀHS above this is set to zero, whatever the error."""

ENTRY_ERRORS = 30
"""A mixed derivative with a flat axis is set to zero, unless it is this many times its error."""

SLOPE_ERRORS = 30
"""A slope in the null space counts only above this many times the samples' rounding error."""

REUSE_DISTANCE = 1e-3
"""H is reused at x + p up to this value of √(p·Hp/unit), or further if f has a loose tolerance."""

GRADIENT_MISFIT = 0.01
"""Reuse also needs |g(x + p) − g(x) − Hp| within this share of |Hp|, in the scaled axes."""

NEGLIGIBLE_SLOPE = 1e-13
"""A slope in the null space is ignored if, over the size of x, it changes f by less than this share
of its unit."""


class FiniteDifferenceHessian:
    """H = S⁻ᵀ(SᵀHS)S⁻¹, from samples along the columns of S.

    Errors, eigenvalues and norms are those of the scaled axes, each of which has unit curvature.
    """

    def __init__(self, sampled: AxisSamples, point: Point) -> None:
        self.point = point
        self._cached_error: tuple[Array | None, float] = None, inf
        samples, stencil = sampled.samples, sampled.stencil
        self._is_from_values = isinstance(stencil, ValueStencil)
        both = _two_estimates(sampled)
        products = _symmetrised(both, sampled)
        target = stencil.target_curvature
        least = target / CURVATURE_SLACK * stencil.is_capped
        sizes = [sample.size for sample in samples]
        scales = (
            target if s.flat else max(size, least) for s, size in zip(samples, sizes, strict=True)
        )
        roots = np.sqrt([each or target for each in scales])
        squares = roots * roots[:, None]
        self._steps = sampled.steps / roots[:, None]
        self._inverse = sampled.inverse * roots[:, None]
        self._products = products / squares
        free = [*range(len(samples))]
        if isinstance(box := stencil.objective.box, Box):
            free = np.flatnonzero(~sampled.steps[:, ~box.interior(point.x)].any(axis=1)).tolist()
        curved = [k for k in free if abs(samples[k].curvature) > sizes[k] / 2]
        self._least_eigenvalue, self._error = 1.0, sqrt(target / max(stencil.unit, abs(point.f)))
        if curved:
            self._least_eigenvalue = smallest(abs(eigh(_block(self._products, curved))[0]))
            asymmetry = largest(_block(abs(both - both.T) / squares, curved))
            errors = [
                (samples[k].truncation + samples[k].rounding) / squares.item(k, k) for k in curved
            ]
            self._error = max(self._error, asymmetry, *errors)
        self._null_tolerance = min(RESOLVED_ERRORS * self._error, LARGEST_NULL_EIGENVALUE)
        rounding = max((s.rounding for s in samples), default=0.0)
        self._slope_rounding = SLOPE_ERRORS * rounding / sqrt(target)
        self._free, self._null_space = free, np.empty((len(samples), 0))
        self.matrix: Array = self._inverse.T.dot(self._products).dot(self._inverse)
        self.regularised: Array | None = None
        """H with unit curvature added in its null space, which keeps steps out of that space."""
        if stencil.is_capped and any(s.flat and np.count_nonzero(s.step) > 1 for s in samples):
            self._least_eigenvalue = 0.0  # a longer step might show curvature
        if stencil.is_capped and not self.is_resolved and self._error < CURVATURE_TOLERANCE:
            self._zero_null_space()
            # Steps of less than the target curvature may still be accurate.
            if self.regularised is None and self._least_eigenvalue:
                own = np.sqrt([sizes[k] for k in curved])
                block = _block(products, curved) / own / own[:, None]
                self._least_eigenvalue = smallest(abs(eigh(block)[0]))
                self._error = max(self._error, *(samples[k].error for k in curved))

    def _zero_null_space(self) -> None:
        """Set the eigenvalues that are within the error to zero, if f has no slope along them.

        No step needs those directions then, and the verdict tests them with values of f.
        """
        free, inverse, error = self._free, self._inverse, self._null_tolerance
        values, vectors = eigh(self._products[np.ix_(free, free)])
        is_null = abs(values) <= error
        self._null_space = null_space = padded(vectors[:, is_null], free, len(inverse))
        if is_null.any() and not self._has_null_space_slope(self.point):
            self._products[np.ix_(free, free)] = (vectors * (values * ~is_null)) @ vectors.T
            matrix, sizes = inverse.T @ self._products @ inverse, np.linalg.norm(inverse, axis=0)
            is_nonzero = (abs(matrix) > error * sizes * sizes[:, None]).any(axis=0)
            self.matrix = matrix * is_nonzero * is_nonzero[:, None]
            self.regularised = matrix + inverse.T @ null_space @ null_space.T @ inverse

    def null_space_reduction(self, point: Point) -> float:
        """Twice the reduction that `regularised` predicts in the null space: no cause to step."""
        if self.regularised is None:
            return 0.0
        return norm(self._steps.dot(point.grad) @ self._null_space) ** 2

    def _has_null_space_slope(self, point: Point) -> bool:
        """Whether the gradient's component in the null space exceeds its error, and is enough to
        change f over the size of x."""
        slopes, levels = self._steps.dot(point.grad), point.levels
        null_slope = self._null_space @ slopes.dot(self._null_space)
        change = dot(abs(null_slope @ self._inverse), np.maximum(abs(point.x), 1.0))
        error = self._null_tolerance * norm(slopes[self._free]) + self._slope_rounding
        return norm(null_slope) > error and change > max(
            CLEAR_RISE * levels.resolution, NEGLIGIBLE_SLOPE * levels.unit
        )

    @property
    def is_resolved(self) -> bool:
        """Whether every eigenvalue is well above the error. Poorly aligned axes can prevent it."""
        return self._least_eigenvalue > RESOLVED_ERRORS * self._error

    @property
    def is_aligned(self) -> bool:
        """Whether the axes are so near H's eigenvectors that rotating them would not help."""
        return self._least_eigenvalue > 0.1

    def error_at(self, point: Point) -> float:
        """Its relative error as the Hessian at `point`: infinite if it cannot be reused there."""
        if self._cached_error[0] is not point.grad:
            self._cached_error = point.grad, self._error_at(point)
        return self._cached_error[1]

    def _error_at(self, point: Point) -> float:
        distance = 0.0
        if point.x is not self.point.x:
            move = self._inverse.dot(point.x - self.point.x)
            expected = self._products.dot(move)
            misfit = self._steps.dot(point.grad - self.point.grad) - expected
            distance = norm(move) / sqrt(point.levels.unit)
            allowed = GRADIENT_MISFIT**2 * dot(expected, expected) + point.levels.least_reduction
            if self._is_from_values:  # add the reduction that the gradient's error would predict
                allowed += max(0.01 * point.levels.gradient_slack, point.levels.resolution)
            farthest = max(REUSE_DISTANCE, 10 * sqrt(point.levels.tolerated / point.levels.unit))
            if not (distance <= farthest and dot(misfit, misfit) <= allowed):
                return inf
            if self.regularised is not None and self._has_null_space_slope(point):
                return inf
        return (self._error + distance) / max(self._least_eigenvalue, 1e-300)


def finite_difference_hessian(
    problem: Problem, axes: Axes, point: Point, full_search: bool, high_accuracy: bool
) -> FiniteDifferenceHessian:
    """Sample along the axes and rotate them, until the eigenvalues are resolved.

    The first round has capped steps and forward differences of the gradient, unless `full_search`.
    Without a gradient, the samples give a better one than `point` had, and the result's point has
    that.
    """
    objective = problem.objective
    for _ in range(MOST_ROTATIONS):
        if objective.has_gradient:
            kind = GradientStencil if full_search else ForwardStencil
            sampled = axes.sample(kind(objective, point, high_accuracy), not full_search)
        else:
            stencil = ValueStencil(objective, point.x, point.levels, high_accuracy)
            sampled = axes.sample(stencil, not full_search)
            point = problem.with_gradient(point, sampled.gradient())
            if stencil.suspected_noise > CLEAR_RISE * (assumed := point.levels.resolution):
                point = measured(problem, point)
                if point.levels.resolution > CLEAR_RISE * assumed:
                    return finite_difference_hessian(
                        problem, axes, point, full_search, high_accuracy
                    )
        found = FiniteDifferenceHessian(sampled, point)
        axes.align_with(found.matrix if found.regularised is None else found.regularised)
        was_searched = not isinstance(sampled.stencil, ForwardStencil)
        if (
            found.is_resolved
            or found.regularised is not None
            or (found.is_aligned and was_searched)
        ):
            break
        full_search = True
    return found


def _block(matrix: Array, kept: list[int]) -> Array:
    return matrix if len(kept) == len(matrix) else matrix.take(kept, 0).take(kept, 1)


def _two_estimates(sampled: AxisSamples) -> Array:
    """SᵀHS, with one estimate of each entry above the diagonal and another below it."""
    stencil, samples = sampled.stencil, sampled.samples
    if not isinstance(stencil, ValueStencil):
        products = np.array([sample.product for sample in samples]).reshape(sampled.steps.shape)
        return sampled.steps.dot(products.T)
    rows, columns = np.triu_indices(len(samples), 1)
    both = np.zeros((len(samples), len(samples)))
    both[rows, columns] = both[columns, rows] = _cross_terms(sampled, rows, columns, 1)
    flat = np.array([sample.flat for sample in samples], dtype=bool)
    again = flat[rows] | flat[columns] | stencil.high_accuracy
    if again.any():  # the mean of the two is then Richardson's extrapolation, 2 near − far
        rows, columns = rows[again], columns[again]
        near, far = both[rows, columns], _cross_terms(sampled, rows, columns, 2)
        both[rows, columns], both[columns, rows] = 3 * near - 2 * far, near
    return both


def _cross_terms(sampled: AxisSamples, rows: Any, columns: Any, multiple: int) -> Array:
    """s·Ht ≈ (f(x + ms + mt) − f(x + ms) − f(x + mt) + f(x))/m², where m is `multiple`."""
    steps = multiple * sampled.steps
    sums = (steps[i] + steps[j] for i, j in zip(rows.tolist(), columns.tolist(), strict=True))
    changes = np.array(sampled.stencil.changes(sums), dtype=float)
    singles = np.array([sample.changes[multiple] for sample in sampled.samples])
    return np.nan_to_num(changes - singles[rows] - singles[columns]) / multiple**2


def _symmetrised(both: Array, sampled: AxisSamples) -> Array:
    """The mean of the two estimates. With a flat axis, an entry is zero unless they agree."""
    samples, products = sampled.samples, 0.5 * (both + both.T)
    if any(sample.flat for sample in samples):
        flat = np.array([sample.flat for sample in samples])
        rounding = np.array([sample.rounding for sample in samples])
        error = abs(both - both.T) + np.maximum(rounding, rounding[:, None])
        products[(flat | flat[:, None]) & ~(ENTRY_ERRORS * error < abs(products))] = 0.0
    products.flat[:: len(samples) + 1] = [sample.curvature for sample in samples]
    return products
