"""Derivatives by differences along the model's own axes.

A step sized by |x| is wrong whenever a covariate has an offset or odd units. So the steps are the
columns of a matrix S that makes SᵀHS nearly a multiple of the identity: the last Hessian's
eigenvectors, each stretched to the same curvature. An error that is small in SᵀHS is then small
even beside H's least eigenvalue, and the result serves as an exact Hessian would.
"""

from collections.abc import Iterator
from itertools import combinations
from math import sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, NonFinite
from .box import Mask, Space
from .scaling import unit_scale
from .stencil import LEAP, GradientStencil, Sample, Stencil, ValueStencil

FIRST_STEP, LONGEST_STEP = 1e-4, 1e10
"""With nothing known, the search for a variable's step starts and ends at these shares of it."""

FLAT = 4 * EPS
"""No axis is stretched to resolve an eigenvalue below this. The matrix could not hold it."""

PASSES, RESOLVED = 4, 30
"""The axes are turned again, up to PASSES times, until each eigenvalue is RESOLVED errors large."""

COUPLED = 0.1
"""A variable whose correlations with the others add up to less than this keeps its own axis."""

NEAR_BOUND = 4
"""A variable within this many steps of a bound keeps an axis to itself, which can be one-sided."""


class Survey(NamedTuple):
    """A sample along each axis, their steps as the rows of Sᵀ, and S⁻¹."""

    stencil: Stencil
    samples: list[Sample]
    steps: Array
    inverse: Array


class Axes:
    def __init__(self, box: Space, n: int) -> None:
        self.box = box
        self.n = n
        self.variables = box.movable(n)
        """Those that are not fixed. The others cannot be sampled, and get zeros."""
        self._block = np.ix_(self.variables, self.variables)
        self._hessian: Array | None = None
        self._smooth: Array | None = None  # f is smooth enough over a step s if |this·s| ≤ 1
        self._lengths = np.zeros(n)  # the last good step along each coordinate

    def follow(self, hessian: Array) -> None:
        """Turn to the eigenvectors of `hessian`. Until then the axes are the coordinates."""
        self._hessian = hessian

    def coordinate_gradient(self, stencil: ValueStencil) -> Array:
        """The gradient along the coordinates, in memory that is linear in n."""
        grad = np.zeros(self.n)
        for i in self.variables:
            sample = self._along_coordinate(stencil, i)
            grad[i] = sample.slope / sample.step[i]
        return grad

    def survey(self, stencil: Stencil) -> Survey:
        samples = list(self._samples(stencil))
        steps = np.array([sample.step for sample in samples]).reshape(-1, self.n)
        inverse = _inverse(steps[:, self.variables].T)
        if self._hessian is not None and not _spans(steps[:, self.variables], inverse):
            self._hessian = None  # the rounding of x has folded the axes together
            return self.survey(stencil)
        if samples:
            room = [_room_to_grow(sample, stencil.tolerance) for sample in samples]
            self._smooth = inverse / np.array(room)[:, None]
        return Survey(stencil, samples, steps, inverse)

    def gradient(self, survey: Survey) -> Array:
        grad = np.zeros(self.n)
        grad[self.variables] = np.array([s.slope for s in survey.samples]) @ survey.inverse
        return grad

    def hessian(self, survey: Survey) -> Array:
        for passes_left in reversed(range(PASSES)):
            products = _products(survey)
            hessian = np.zeros((self.n, self.n))
            hessian[self._block] = survey.inverse.T @ products @ survey.inverse
            self.follow(hessian)
            if not passes_left or _is_resolved(products, survey.samples):
                break
            survey = self.survey(survey.stencil)
        return hessian

    def _samples(self, stencil: Stencil) -> Iterator[Sample]:
        alone = np.ones(self.n, dtype=bool)
        if self._hessian is not None:
            scale = unit_scale(self._hessian)
            scaled, own_steps = self._hessian * scale * scale[:, None], sqrt(stencil.level) * scale
            self._lengths = np.where(scaled.diagonal() != 0, own_steps, 0.0)
            alone = (self._lengths == 0) | (self.box.gap(stencil.x) < NEAR_BOUND * own_steps)
            alone |= _is_independent(scaled)
        for i in self.variables[alone[self.variables]]:
            yield self._along_coordinate(stencil, i)
        if alone.all():
            return
        scale = scale[~alone]
        values, vectors = np.linalg.eigh(scaled[np.ix_(~alone, ~alone)])
        longest = np.zeros((len(values), self.n))
        longest[:, ~alone] = vectors.T * scale * sqrt(stencil.level / FLAT)
        shares = np.sqrt(FLAT / np.maximum(abs(values), FLAT))
        if self._smooth is not None:
            overshoot = abs(longest[:, self.variables] @ self._smooth.T).max(axis=1)
            shares = np.minimum(shares, 1 / overshoot)
        if isinstance(stencil, GradientStencil):
            stencil.whiten = (longest * shares[:, None]).T / sqrt(stencil.level)
        for direction, share in zip(longest, shares.tolist(), strict=True):
            yield _search(stencil, share * direction, 1 / share)

    def _along_coordinate(self, stencil: Stencil, i: int) -> Sample:
        direction, size = np.zeros(self.n), abs(stencil.x[i])
        direction[i] = self._lengths[i] or FIRST_STEP * (size or 1.0)
        sample = _search(stencil, direction, LONGEST_STEP * max(size, 1.0) / direction[i])
        self._lengths[i] = 0.0 if sample.flat else abs(sample.step[i])
        return sample


def _search(stencil: Stencil, direction: Array, longest: float) -> Sample:
    with np.errstate(all="ignore"):  # the search may overshoot f's domain
        sample = stencil.search(direction, longest)
    if sample is None:
        raise NonFinite("jac" if stencil.objective.jac else "fun")
    return sample


def _is_independent(scaled: Array) -> Mask:
    """The variables that are nearly eigenvectors. Should one turn flat, its row is then zero."""
    candidates = abs(scaled).sum(axis=1) < 1 + COUPLED
    if candidates.any():
        values, vectors = np.linalg.eigh(scaled)
        candidates &= vectors**2 @ (1 / np.maximum(abs(values), FLAT)) < 1 + COUPLED
    return candidates


def _room_to_grow(sample: Sample, tolerance: float) -> float:
    """How much longer the next steps in this direction may be, before f bends too much."""
    if sample.flat:
        return 2.0
    if sample.rough <= sample.rounding:
        return LEAP
    return min(max(sqrt(0.5 * tolerance * sample.size / sample.rough), 0.7), LEAP)


def _inverse(steps: Array) -> Array:
    """Invert with rows and columns of like size, as they may differ by many powers of ten."""
    rows = 1 / abs(steps).max(axis=1, initial=1e-300)[:, None]
    columns = 1 / abs(steps * rows).max(axis=0, initial=1e-300)
    return columns[:, None] * np.linalg.pinv(steps * rows * columns) * rows.T


def _spans(steps: Array, inverse: Array) -> bool:
    return bool(np.einsum("ij,ij->", inverse, steps) > len(steps) - 0.5)


def _products(survey: Survey) -> Array:
    """SᵀHS, from two estimates of each entry. A flat axis's count only if they agree."""
    stencil, samples = survey.stencil, survey.samples
    flat = np.array([sample.flat for sample in samples], dtype=bool)
    if isinstance(stencil, ValueStencil):
        both = np.zeros((len(samples), len(samples)))
        for i, j in combinations(range(len(samples)), 2):
            ways = (1, -1) if stencil.careful or flat[i] or flat[j] else (1,)
            with np.errstate(all="ignore"):
                found = [stencil.cross(samples[i], samples[j], way) for way in ways]
            found = [entry for entry in found if entry is not None] or [0.0]
            both[i, j], both[j, i] = found[0], found[-1]
    else:
        both = survey.steps @ np.reshape([sample.ahead for sample in samples], survey.steps.shape).T
    products = 0.5 * (both + both.T)
    if flat.any():
        rounding = np.array([sample.rounding for sample in samples])
        doubt = abs(both - both.T) + np.maximum(rounding, rounding[:, None])
        products[(flat | flat[:, None]) & ~(RESOLVED * doubt < abs(products))] = 0.0
    np.fill_diagonal(products, [sample.curvature for sample in samples])
    return products


def _is_resolved(products: Array, samples: list[Sample]) -> bool:
    """Whether no eigenvalue hides in the samples' error, as it can if the axes are askew."""
    live = [i for i, sample in enumerate(samples) if abs(sample.curvature) > sample.size / 2]
    if len(live) < 2:
        return True
    scale = 1 / np.sqrt(abs(products.diagonal()[live]))
    values = np.linalg.eigvalsh(products[np.ix_(live, live)] * scale * scale[:, None])
    error = max(1e-4, *(samples[i].error for i in live))
    return bool(abs(values).min() > min(RESOLVED * error, 0.1))
