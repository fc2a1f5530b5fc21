"""The directions in which finite differences are taken: the axes of the quadratic model.

A step proportional to |x| is wrong whenever a covariate has an offset or unusual units. So the
steps are the columns of a matrix S that makes SᵀHS nearly a multiple of the identity: the last
Hessian's eigenvectors, each scaled to the same curvature. An error that is small in SᵀHS is then
small even relative to H's least eigenvalue, and the result serves as an exact Hessian would.
"""

from copy import copy
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from .._arrays import EPS, Array, eigh, largest, norm, padded
from .._metric.scaling import unit_scale
from .._problem.box import Mask, Space
from .stencil import GradientStencil, Sample, Stencil

FIRST_DIFFERENCE, LONGEST_DIFFERENCE = 1e-4, 1e10
"""The first step along a coordinate, with nothing known, as a multiple of |xᵢ|; and the longest, as
a multiple of max(|xᵢ|, 1)."""

LEAST_EIGENVALUE = 4 * EPS
"""An eigenvalue of the scaled Hessian below this is rounding error, and lengthens no step more."""

LEAST_COUPLING = 0.1
"""A variable keeps its coordinate axis if its scaled row of |H| sums to less than 1 + this."""

LEAST_INFLATION = 0.1
"""If others are coupled, it also needs (|H|⁻¹)ᵢᵢ < 1 + this, with H scaled to a unit diagonal."""

LARGEST_INVERSE = 1 / (4 * EPS)
"""The steps count as linearly dependent if an entry of their equilibrated inverse reaches this."""

LARGEST_GROWTH = 1e4
"""A step is at most this many times as long as the last Hessian's in the same direction."""

STEPS_TO_BOUND = 4
"""A variable is near a bound if the distance is less than this many of its steps."""

ABOVE_ROUNDING = 1e5
"""√|s·Hs| is at least this many times the rounding error of x, which is the norm of εxᵢ√|Hᵢᵢ|."""

COORDINATE_BATCH = 128
"""So many coordinates are sampled at a time, which keeps memory linear in n."""


class AxisSamples(NamedTuple):
    """A sample along each axis. `steps` is Sᵀ, with a step in each row, and `inverse` is S⁻¹."""

    stencil: Stencil
    samples: list[Sample]
    steps: Array
    inverse: Array

    def gradient(self) -> Array:
        """g = S⁻ᵀ(Sᵀg), from the slopes."""
        return np.array([sample.slope for sample in self.samples]).dot(self.inverse)


class Axes:
    """The current axes, and the step lengths that were found along them."""

    def __init__(self, box: Space, n: int) -> None:
        self.n = n
        self.confine(box)

    def confine(self, box: Space) -> None:
        """Start again from the coordinates of the variables that `box` lets move."""
        self.box = box
        self.latest: AxisSamples | None = None
        self._hessian: Array | None = None
        self._lengths = np.zeros(self.n)  # the last good step along each coordinate
        self.variables: Any = box.movable(self.n)
        """The variables that are not fixed. The others cannot be sampled, and get zeros."""

    def copy(self) -> "Axes":
        """A copy that can be sampled without changing these axes."""
        other = copy(self)
        other._lengths = self._lengths.copy()
        return other

    def align_with(self, hessian: Array) -> None:
        """Rotate to the eigenvectors of `hessian`. Until then the axes are the coordinates."""
        self._hessian = hessian

    def coordinate_gradient(self, stencil: Stencil) -> Array:
        grad = np.zeros(self.n)
        for batch in batches(self.variables):
            samples = stencil.search_along([self._coordinate(stencil.x, i) for i in batch])
            self._keep_lengths(batch, samples)
            grad[batch] = [s.slope / s.step[i] for i, s in zip(batch, samples, strict=True)]
        return grad

    def sample(self, stencil: Stencil, capped: bool = False) -> AxisSamples:
        """Sample along every axis. If `capped`, no rotated step is lengthened, even a flat one."""
        stencil.is_capped = capped
        unrotated, rotated = self._directions(stencil)
        rotated = [(step, 1.0 if capped else longest) for step, longest in rotated]
        samples = stencil.search_along(
            [self._coordinate(stencil.x, i) for i in unrotated] + rotated
        )
        self._keep_lengths(unrotated, samples)
        steps = np.array([sample.step for sample in samples]).reshape(-1, self.n)
        inverse = np.zeros(steps.shape)
        if len(steps):
            inverse[:, self.variables], spans = _inverse(steps[:, self.variables].T)
            if rotated and not spans:
                self._hessian = None  # rounding x + s has made the steps linearly dependent
                return self.sample(stencil, capped)
        self.latest = AxisSamples(stencil, samples, steps, inverse)
        return self.latest

    def _directions(self, stencil: Stencil) -> tuple[list[int], list[tuple[Array, float]]]:
        """The variables that keep their coordinate axes, and (step, largest multiple) pairs for the
        rotated axes."""
        if self._hessian is None:
            return self.variables.tolist(), []
        x, scale = stencil.x, unit_scale(self._hessian)
        scaled = self._hessian * scale * scale[:, None]
        rounding = ABOVE_ROUNDING * EPS * x * np.sqrt(abs(self._hessian.diagonal()))
        stencil.require_length(norm(rounding))
        own_steps = sqrt(stencil.target_curvature) * scale
        self._lengths = np.where(scaled.diagonal() != 0, own_steps, 0.0)
        gap = self.box.gap(x)
        unrotated = (self._lengths == 0) | (gap == 0) | _is_independent(scaled)
        if least_steps := stencil.objective.least_steps:  # rotated steps would be below these
            unrotated |= own_steps < least_steps.least(x)
        single = self.variables[unrotated[self.variables]].tolist()
        near = gap < STEPS_TO_BOUND * own_steps
        if np.count_nonzero(unrotated) == self.n:
            return single, []
        values, vectors = _conjugate_axes(scaled, ~unrotated & ~near, ~unrotated & near)
        longest = vectors * (own_steps / sqrt(LEAST_EIGENVALUE))
        shares = np.sqrt(LEAST_EIGENVALUE / np.maximum(abs(values), LEAST_EIGENVALUE))
        if self.latest:
            shares = np.minimum(shares, 1 / _overshoot(longest, self.latest))
        directions = longest * shares[:, None]
        if isinstance(stencil, GradientStencil):
            stencil.inverse_factor = directions.T / sqrt(stencil.target_curvature)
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
    """The curvatures along the axes, and the axes as rows.

    They are the eigenvectors in the variables `far` from bounds, and for each variable `near` one,
    a direction conjugate to those. It moves no other near variable, so it can be one-sided.
    """
    if np.count_nonzero(far) == len(far):
        values, vectors = eigh(scaled)
        return values, vectors.T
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
    """The variables whose coordinate axes are nearly eigenvectors.

    They are not rotated, so if the curvature along one vanishes, its row of H is exactly zero.
    """
    candidates = abs(scaled).sum(axis=1) < 1 + LEAST_COUPLING
    if 0 < np.count_nonzero(candidates) < len(scaled):
        values, vectors = eigh(scaled)
        candidates &= (
            vectors**2 @ (1 / np.maximum(abs(values), LEAST_EIGENVALUE)) < 1 + LEAST_INFLATION
        )
    return candidates


def _overshoot(steps: Array, last: AxisSamples) -> Array:
    """The ratio of each step to the longest that the `last` samples allow in its direction."""
    room = [_allowed_growth(sample, last.stencil.tolerance) for sample in last.samples]
    return abs(steps @ last.inverse.T / room).max(axis=1)


def _allowed_growth(sample: Sample, tolerance: float) -> float:
    """The factor by which this step may grow before its truncation error nears `tolerance`."""
    if sample.flat:
        return 2.0
    if sample.truncation <= sample.rounding:
        return LARGEST_GROWTH
    return min(max(sqrt(0.5 * tolerance * sample.size / sample.truncation), 0.7), LARGEST_GROWTH)


def _inverse(steps: Array) -> tuple[Array, bool]:
    """Invert after equilibrating rows and columns, which may differ by many powers of ten.

    Also return whether the steps span the space. If not, the result is a pseudoinverse.
    """
    rows = 1 / abs(steps).max(axis=1, initial=1e-300)[:, None]
    columns = 1 / abs(steps * rows).max(axis=0, initial=1e-300)
    even = steps * rows * columns
    inverse, singular = dgetri(*dgetrf(even)[:2])
    spans = not singular and largest(abs(inverse)) < LARGEST_INVERSE
    return columns[:, None] * (inverse if spans else np.linalg.pinv(even)) * rows.T, spans
