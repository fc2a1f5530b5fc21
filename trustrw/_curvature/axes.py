"""The directions in which differences are taken: the model's own axes.

A step sized by |x| is wrong whenever a covariate has an offset or odd units. So the steps are the
columns of a matrix S that makes SᵀHS nearly a multiple of the identity: the last Hessian's
eigenvectors, each stretched to the same curvature. An error that is small in SᵀHS is then small
even beside H's least eigenvalue, and the result serves as an exact Hessian would.
"""

from copy import copy
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from .._arrays import EPS, Array, eigh, norm, padded
from .._metric.scaling import unit_scale
from .._problem.box import Mask, Space
from .stencil import LONGEST_LEAP, GradientStencil, Sample, Stencil

FIRST_DIFFERENCE, LONGEST_DIFFERENCE = 1e-4, 1e10
"""With nothing known, the search for a variable's step starts and ends at these shares of it."""

LEAST_EIGENVALUE = 4 * EPS
"""No axis is stretched to resolve an eigenvalue below this. The matrix could not hold it."""

LEAST_COUPLING = 0.1
"""A variable whose correlations with the others add up to less than this keeps its own axis."""

NEAR_BOUND = 4
"""A variable within this many steps of a bound is near it."""

ABOVE_ROUNDING = 1e5
"""A step's effect should be this many times that of rounding x."""

COORDINATE_BATCH = 128
"""So many coordinates are sampled at a time, which keeps memory linear in n."""


class Survey(NamedTuple):
    """A sample along each axis, their steps as the rows of Sᵀ, and S⁻¹."""

    stencil: Stencil
    samples: list[Sample]
    steps: Array
    inverse: Array

    def gradient(self) -> Array:
        return np.array([sample.slope for sample in self.samples]).dot(self.inverse)


class Axes:
    def __init__(self, box: Space, n: int) -> None:
        self.n = n
        self.confine(box)

    def confine(self, box: Space) -> None:
        """Start again from the coordinates of the variables that `box` lets move."""
        self.box = box
        self.latest: Survey | None = None
        self._hessian: Array | None = None
        self._lengths = np.zeros(self.n)  # the last good step along each coordinate
        self.variables: Any = box.movable(self.n)
        """Those that are not fixed. The others cannot be sampled, and get zeros."""

    def copy(self) -> "Axes":
        """Axes whose surveys leave these as they are."""
        other = copy(self)
        other._lengths = self._lengths.copy()
        return other

    def follow(self, hessian: Array) -> None:
        """Turn to the eigenvectors of `hessian`. Until then the axes are the coordinates."""
        self._hessian = hessian

    def coordinate_gradient(self, stencil: Stencil) -> Array:
        grad = np.zeros(self.n)
        for batch in batches(self.variables):
            samples = stencil.search_along([self._coordinate(stencil.x, i) for i in batch])
            self._keep_lengths(batch, samples)
            grad[batch] = [s.slope / s.step[i] for i, s in zip(batch, samples, strict=True)]
        return grad

    def survey(self, stencil: Stencil, quick: bool = False) -> Survey:
        """A `quick` one lengthens no turned axis, even if it shows nothing."""
        stencil.is_quick = quick
        alone, turned = self._directions(stencil)
        turned = [(step, 1.0 if quick else longest) for step, longest in turned]
        samples = stencil.search_along([self._coordinate(stencil.x, i) for i in alone] + turned)
        self._keep_lengths(alone, samples)
        steps = np.array([sample.step for sample in samples]).reshape(-1, self.n)
        inverse = np.zeros(steps.shape)
        if len(steps):
            inverse[:, self.variables], spans = _inverse(steps[:, self.variables].T)
            if turned and not spans:
                self._hessian = None  # the rounding of x has folded the axes together
                return self.survey(stencil, quick)
        self.latest = Survey(stencil, samples, steps, inverse)
        return self.latest

    def _directions(self, stencil: Stencil) -> tuple[list[int], list[tuple[Array, float]]]:
        """The variables that keep their own axes, and the other axes with their longest steps."""
        if self._hessian is None:
            return self.variables.tolist(), []
        x, scale = stencil.x, unit_scale(self._hessian)
        scaled = self._hessian * scale * scale[:, None]
        rounding = ABOVE_ROUNDING * EPS * x * np.sqrt(abs(self._hessian.diagonal()))
        stencil.allow_for(norm(rounding))
        own_steps = sqrt(stencil.level) * scale
        self._lengths = np.where(scaled.diagonal() != 0, own_steps, 0.0)
        gap = self.box.gap(x)
        alone = (self._lengths == 0) | (gap == 0) | _is_independent(scaled)
        if (
            least_steps := stencil.objective.least_steps
        ):  # turned axes are too fine for the least steps
            alone |= own_steps < least_steps.least(x)
        single, near = self.variables[alone[self.variables]].tolist(), gap < NEAR_BOUND * own_steps
        if alone.all():
            return single, []
        values, vectors = _conjugate_axes(scaled, ~alone & ~near, ~alone & near)
        longest = vectors * (own_steps / sqrt(LEAST_EIGENVALUE))
        shares = np.sqrt(LEAST_EIGENVALUE / np.maximum(abs(values), LEAST_EIGENVALUE))
        if self.latest:
            shares = np.minimum(shares, 1 / _overshoot(longest, self.latest))
        directions = longest * shares[:, None]
        if isinstance(stencil, GradientStencil):
            stencil.whiten = directions.T / sqrt(stencil.level)
        return single, list(zip(directions, (1 / shares).tolist(), strict=True))

    def _coordinate(self, x: Array, i: int) -> tuple[Array, float]:
        direction, size = np.zeros(self.n), abs(x[i])
        direction[i] = self._lengths[i] or FIRST_DIFFERENCE * size or FIRST_DIFFERENCE
        return direction, LONGEST_DIFFERENCE * max(size, 1.0) / direction[i]

    def _keep_lengths(self, variables: Any, samples: list[Sample]) -> None:
        for i, sample in zip(variables, samples, strict=False):
            self._lengths[i] = 0.0 if sample.flat else abs(sample.step[i])


def batches(variables: Any) -> list[Any]:
    return [
        variables[first : first + COORDINATE_BATCH]
        for first in range(0, len(variables), COORDINATE_BATCH)
    ]


def _conjugate_axes(scaled: Array, far: Mask, near: Mask) -> tuple[Array, Array]:
    """Curvatures and rows: the eigenvectors in the variables `far`, and an axis for each one that
    is `near` a bound. That moves no other near one, so it can be one-sided."""
    n, inner, outer = len(scaled), far.nonzero()[0], near.nonzero()[0]
    values, vectors = np.empty(0), np.empty((0, n))
    if len(inner):
        values, block = eigh(scaled.take(inner, 0).take(inner, 1))
        vectors = padded(block, inner, n).T
    if not len(outer):
        return values, vectors
    weights = np.divide(
        1, values, out=np.zeros(len(values)), where=abs(values) > LEAST_EIGENVALUE * n
    )
    axes = np.eye(n)[outer] - (scaled[outer] @ vectors.T * weights) @ vectors
    curvatures = np.einsum("ij,ij->i", axes @ scaled, axes)
    return np.concatenate([values, curvatures]), np.concatenate([vectors, axes])


def _is_independent(scaled: Array) -> Mask:
    """The variables that are nearly eigenvectors. Should one turn flat, its row is then zero."""
    candidates = abs(scaled).sum(axis=1) < 1 + LEAST_COUPLING
    if 0 < np.count_nonzero(candidates) < len(scaled):
        values, vectors = eigh(scaled)
        candidates &= (
            vectors**2 @ (1 / np.maximum(abs(values), LEAST_EIGENVALUE)) < 1 + LEAST_COUPLING
        )
    return candidates


def _overshoot(steps: Array, last: Survey) -> Array:
    """By what factor each step is longer than those over which the last survey found f smooth."""
    room = [_room_to_grow(sample, last.stencil.tolerance) for sample in last.samples]
    return abs(steps @ last.inverse.T / room).max(axis=1)


def _room_to_grow(sample: Sample, tolerance: float) -> float:
    """How much longer the next steps in this direction may be, before f bends too much."""
    if sample.flat:
        return 2.0
    if sample.rough <= sample.rounding:
        return LONGEST_LEAP
    return min(max(sqrt(0.5 * tolerance * sample.size / sample.rough), 0.7), LONGEST_LEAP)


def _inverse(steps: Array) -> tuple[Array, bool]:
    """Invert with rows and columns of like size, as they may differ by many powers of ten.

    Also return whether the steps span the space. Those that do not get zeros.
    """
    rows = 1 / abs(steps).max(axis=1, initial=1e-300)[:, None]
    columns = 1 / abs(steps * rows).max(axis=0, initial=1e-300)
    even = steps * rows * columns
    *_, inverse, singular = dgesv(even, np.eye(len(even)))
    spans = not singular and abs(inverse).max() < 1 / LEAST_EIGENVALUE
    return columns[:, None] * (inverse if spans else np.linalg.pinv(even)) * rows.T, spans
