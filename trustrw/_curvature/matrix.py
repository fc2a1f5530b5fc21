"""The Hessian as a matrix of differences, with its error and the points at which it holds."""

from math import inf, sqrt
from typing import Any

import numpy as np

from .._arrays import Array, dot, eigh, norm, padded
from .._problem.noise import measured
from .._problem.point import CLEAR_RISE, Point
from .._problem.problem import Problem
from .axes import Axes, Survey
from .stencil import (
    CURVATURE_TOLERANCE,
    UNEXPECTED,
    ForwardStencil,
    GradientStencil,
    ValueStencil,
)

MOST_SURVEYS, RESOLVED_ERRORS = 4, 30
"""The axes are turned again, up to MOST_SURVEYS times, until each eigenvalue is RESOLVED_ERRORS
errors large."""

HOLDS_WITHIN, GRADIENT_MISFIT = 1e-3, 0.01
"""The matrix holds this many natural lengths away, if it gives the gradient there within
GRADIENT_MISFIT."""

IDLE_SLOPE = 1e-13
"""A slope that is worth less than this share of f's unit needs no curvature to step by."""


class Differenced:
    """H from one survey. Vectors are compared in its axes, each scaled to unit curvature."""

    def __init__(self, survey: Survey, point: Point) -> None:
        self.point = point
        self._asked: tuple[Array | None, float] = None, inf
        samples, stencil = survey.samples, survey.stencil
        self._is_from_values = isinstance(stencil, ValueStencil)
        both = _two_estimates(survey)
        products = _reconciled(both, survey)
        level, least = stencil.level, stencil.level / UNEXPECTED * stencil.is_quick
        sizes = [sample.size for sample in samples]
        levels = (
            level if s.flat else max(size, least) for s, size in zip(samples, sizes, strict=True)
        )
        roots = np.sqrt([each or level for each in levels])
        squares = roots * roots[:, None]
        self._steps, self._inverse = survey.steps / roots[:, None], survey.inverse * roots[:, None]
        self._products = products / squares
        on_bound = ~stencil.objective.box.interior(point.x)
        free = np.flatnonzero(~survey.steps[:, on_bound].any(axis=1)).tolist()
        live = [k for k in free if abs(samples[k].curvature) > sizes[k] / 2]
        self._least, self._error = 1.0, sqrt(stencil.level / max(stencil.unit, abs(point.f)))
        if live:
            self._least = float(abs(eigh(self._products.take(live, 0).take(live, 1))[0]).min())
            asymmetry = (abs(both - both.T) / squares).take(live, 0).take(live, 1).max()
            errors = [(samples[k].rough + samples[k].rounding) / squares.item(k, k) for k in live]
            self._error = max(self._error, asymmetry, *errors)
        self._doubt = min(RESOLVED_ERRORS * self._error, CURVATURE_TOLERANCE)
        self._blur = RESOLVED_ERRORS * max((s.rounding for s in samples), default=0.0) / sqrt(level)
        self._free, self._lost = free, np.empty((len(samples), 0))
        self.matrix: Array = self._inverse.T.dot(self._products).dot(self._inverse)
        self.stiffened: Array | None = None
        """The matrix with curvature along its flat directions, which keeps steps out of them."""
        if stencil.is_quick and any(s.flat and np.count_nonzero(s.step) > 1 for s in samples):
            self._least = 0.0  # a longer step might have shown curvature
        if stencil.is_quick and not self.is_resolved and self._error < CURVATURE_TOLERANCE:
            self._flatten()
            if self.stiffened is None and self._least:  # short steps may be accurate all the same
                own = np.sqrt([sizes[k] for k in live])
                block = products.take(live, 0).take(live, 1) / own / own[:, None]
                self._least = float(abs(eigh(block)[0]).min())
                self._error = max(self._error, *(samples[k].error for k in live))

    def _flatten(self) -> None:
        """Make zeros of the eigenvalues that hide in the error, if f has no slope along them.

        No step needs them then, and the verdict asks f itself about those directions.
        """
        free, inverse, error = self._free, self._inverse, self._doubt
        values, vectors = eigh(self._products[np.ix_(free, free)])
        is_lost = abs(values) <= error
        self._lost = lost = padded(vectors[:, is_lost], free, len(inverse))
        if is_lost.any() and not self._has_hidden_slope(self.point):
            self._products[np.ix_(free, free)] = (vectors * (values * ~is_lost)) @ vectors.T
            matrix, sizes = inverse.T @ self._products @ inverse, np.linalg.norm(inverse, axis=0)
            is_live = (abs(matrix) > error * sizes * sizes[:, None]).any(axis=0)
            self.matrix = matrix * is_live * is_live[:, None]
            self.stiffened = matrix + inverse.T @ lost @ lost.T @ inverse

    def idle_promise(self, point: Point) -> float:
        """Twice what the stiffened matrix promises along the flat directions. It is no reason to
        step."""
        return (
            0.0 if self.stiffened is None else norm(self._steps.dot(point.grad) @ self._lost) ** 2
        )

    def _has_hidden_slope(self, point: Point) -> bool:
        """Whether the lost directions have more slope than their own error would give them, and
        enough to change f over the size of x."""
        slopes, levels = self._steps.dot(point.grad), point.levels
        hidden = self._lost @ slopes.dot(self._lost)
        worth = dot(abs(hidden @ self._inverse), np.maximum(abs(point.x), 1.0))
        is_real = norm(hidden) > self._doubt * norm(slopes[self._free]) + self._blur
        return is_real and worth > max(CLEAR_RISE * levels.resolution, IDLE_SLOPE * levels.unit)

    @property
    def is_resolved(self) -> bool:
        """Whether no eigenvalue hides in the samples' error, as it can if the axes are askew."""
        return self._least > RESOLVED_ERRORS * self._error

    @property
    def is_aligned(self) -> bool:
        """Whether the axes were so nearly H's own that turning them would not help."""
        return self._least > 0.1

    def error_at(self, point: Point) -> float:
        """The relative error of the matrix as the Hessian at `point`: infinite unless it holds."""
        if self._asked[0] is not point.grad:
            self._asked = point.grad, self._error_at(point)
        return self._asked[1]

    def _error_at(self, point: Point) -> float:
        distance = 0.0
        if point.x is not self.point.x:
            move = self._inverse.dot(point.x - self.point.x)
            expected = self._products.dot(move)
            miss = self._steps.dot(point.grad - self.point.grad) - expected
            distance = norm(move) / sqrt(point.levels.unit)
            allowed = GRADIENT_MISFIT**2 * dot(expected, expected) + point.levels.polished
            if (
                self._is_from_values
            ):  # the gradient's own error, as the decrease that it would promise
                allowed += max(0.01 * point.levels.gradient_slack, point.levels.resolution)
            farthest = max(HOLDS_WITHIN, 10 * sqrt(point.levels.tolerated / point.levels.unit))
            if not (distance <= farthest and dot(miss, miss) <= allowed):
                return inf
            if self.stiffened is not None and self._has_hidden_slope(point):
                return inf
        return (self._error + distance) / max(self._least, 1e-300)


def difference(
    problem: Problem, axes: Axes, point: Point, thorough: bool, careful: bool
) -> Differenced:
    """One-sided differences of a gradient, unless they prove too rough or must be `thorough`.

    Without a gradient, the survey gives a better one than `point` had, and the answer's point has
    that.
    """
    objective = problem.objective
    for _ in range(MOST_SURVEYS):
        if objective.has_gradient:
            kind = GradientStencil if thorough else ForwardStencil
            survey = axes.survey(kind(objective, point, careful), not thorough)
        else:
            stencil = ValueStencil(objective, point.x, point.levels, careful)
            survey = axes.survey(stencil, not thorough)
            point = problem.with_gradient(point, survey.gradient())
            if stencil.heard > CLEAR_RISE * (assumed := point.levels.resolution):
                point = measured(problem, point)
                if point.levels.resolution > CLEAR_RISE * assumed:
                    return difference(problem, axes, point, thorough, careful)
        found = Differenced(survey, point)
        axes.follow(found.matrix if found.stiffened is None else found.stiffened)
        is_two_sided = not isinstance(survey.stencil, ForwardStencil)
        if found.is_resolved or found.stiffened is not None or (found.is_aligned and is_two_sided):
            break
        thorough = True
    return found


def _two_estimates(survey: Survey) -> Array:
    """SᵀHS, with one estimate of each entry above the diagonal and another below it."""
    stencil, samples = survey.stencil, survey.samples
    if not isinstance(stencil, ValueStencil):
        return survey.steps @ np.reshape([s.ahead for s in samples], survey.steps.shape).T
    rows, columns = np.triu_indices(len(samples), 1)
    both = np.zeros((len(samples), len(samples)))
    both[rows, columns] = both[columns, rows] = _cross_terms(survey, rows, columns, 1)
    flat = np.array([sample.flat for sample in samples], dtype=bool)
    again = flat[rows] | flat[columns] | stencil.careful
    if again.any():  # a second, longer difference cancels the first one's leading error
        rows, columns = rows[again], columns[again]
        near, far = both[rows, columns], _cross_terms(survey, rows, columns, 2)
        both[rows, columns], both[columns, rows] = 3 * near - 2 * far, near
    return both


def _cross_terms(survey: Survey, rows: Any, columns: Any, multiple: int) -> Array:
    """s·Ht for pairs of steps, each from one more value, at a `multiple` of their sum."""
    steps = multiple * survey.steps
    sums = (steps[i] + steps[j] for i, j in zip(rows.tolist(), columns.tolist(), strict=True))
    changes = np.array(survey.stencil.changes(sums), dtype=float)
    singles = np.array([s.ahead if multiple == 1 else s.twice for s in survey.samples])
    return np.nan_to_num(changes - singles[rows] - singles[columns]) / multiple**2


def _reconciled(both: Array, survey: Survey) -> Array:
    """The mean of the two estimates. A flat axis's count only if they agree."""
    samples, products = survey.samples, 0.5 * (both + both.T)
    if any(sample.flat for sample in samples):
        flat = np.array([sample.flat for sample in samples])
        rounding = np.array([sample.rounding for sample in samples])
        doubt = abs(both - both.T) + np.maximum(rounding, rounding[:, None])
        products[(flat | flat[:, None]) & ~(RESOLVED_ERRORS * doubt < abs(products))] = 0.0
    np.fill_diagonal(products, [sample.curvature for sample in samples])
    return products
