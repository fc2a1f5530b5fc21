"""Finite differences along one direction, and the search for a step that makes them accurate.

A step s is described by its slope g·s and its curvature s·Hs. Both are in units of f, so no linear
change of variables affects them. Truncation error grows with the step, and the relative rounding
error shrinks with it (Nocedal and Wright, section 8.1). The search balances the two.

A search is a generator that yields the steps to evaluate, so that the searches along all axes
advance together, and each round is one batch for the workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from functools import cache
from math import inf, sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import EPS, Array, NonFinite, dot, norm
from .._problem.box import Box
from .._problem.objective import ULPS, Objective
from .._problem.point import Levels, Point

CURVATURE_TOLERANCE = 0.01
"""The least tolerance on `Sample.error`. Newton's method needs no more accurate a Hessian."""

LOOSEST_TOLERANCE = 0.1
"""A `ValueStencil`'s tolerance rises with the rounding error of f, but not above this."""

LARGEST_ERROR = 0.2
"""A sample is usable if its `error`, or failing that its `slope_error`, is at most this. A
direction with no usable sample is flat."""

AGREEMENT = 0.1
"""Two samples agree if, scaled to the same step, their relative difference is at most this."""

VERIFYING_STEP = 0.7
"""A sample is verified by a second one at this multiple of its step."""

HIGH_ACCURACY_CURVATURE = 30
"""The target curvature has this factor with `high_accuracy`, as for the final Hessian, since
unscaled covariates add noise."""

HIGH_ACCURACY_TRANSVERSE = 30
"""With `high_accuracy`, the transverse error |Wᵀb| of a `GradientStencil` is multiplied by this
before it is squared, since a curved valley gives an error of the first order."""

SLOPE_WEIGHT = 1e-3
"""The weight of |g·s| in `Sample.size`, which keeps relative errors finite where f is linear."""

MOST_SAMPLES = 10
"""The search for one step takes at most this many samples, before any that verify them."""

LARGEST_STEP_FACTOR = 1e4
"""The largest factor by which a search proposes to lengthen or shorten its step."""

NOISY_STEP_LIMIT = 1e4
"""Once a search has found noise, its step may grow to this multiple of the one that showed it."""

STEP_SLACK = 10
"""A sample within tolerance ends the search, unless the best step is this many times longer."""

CURVATURE_SLACK = STEP_SLACK**2
"""A forward difference is accepted if |s·Hs| is within this factor of the target curvature."""

SHORTEST_DIFFERENCE = 256 * EPS
"""Some |sᵢ|/|xᵢ| is at least this, or rounding x + s would change the direction of s."""

PENALTY_JUMP = 1e3
"""A rise over one short step is taken for a penalty outside f's domain, if it is this many times
both the size of f and the change on the other side."""


class Sample(NamedTuple):
    """Estimates of the slope g·s and the curvature s·Hs for a step s, with their errors."""

    step: Array
    slope: float
    curvature: float
    truncation: float
    """The truncation error, from the terms above second order. For a short s, it is noise."""
    rounding: float
    """The rounding error."""
    changes: dict[int, Any]
    """For each multiple k, the change in the function that was sampled, from x to x + ks."""
    product: Any = None
    """Hs, if that function was the gradient."""
    flat: bool = False
    """Whether no step gave a significant slope or curvature. Mixed derivatives may be nonzero."""

    @property
    def size(self) -> float:
        return abs(self.curvature) + SLOPE_WEIGHT * abs(self.slope)

    @property
    def error(self) -> float:
        return (self.truncation + self.rounding) / self.size if self.size else inf

    @property
    def slope_error(self) -> float:
        return (self.truncation + self.rounding) / abs(self.slope) if self.slope else inf

    @property
    def has_large_truncation(self) -> bool:
        return self.truncation > max(LARGEST_ERROR * self.size, 3 * self.rounding)


T = TypeVar("T")
Search = Generator[list[Array], list[Any], T]


class Stencil(ABC):
    """A difference formula on the points x + ks: central if there is room, else one-sided."""

    both_sides: tuple[int, ...]
    one_side: tuple[int, ...]
    noise_order: int
    """Noise contributes to `Sample.truncation` in proportion to this power of the step."""
    target_curvature: float
    """The |s·Hs| at which rounding error and truncation error are expected to balance."""
    tolerance = CURVATURE_TOLERANCE
    is_capped = False
    """Whether steps along rotated axes may not be lengthened."""
    suspected_noise = 0.0
    """The largest `Sample.truncation` that did not shrink with its step."""

    def __init__(self, objective: Objective, x: Array, levels: Levels, high_accuracy: bool) -> None:
        self.objective, self.x, self.f, self.high_accuracy = objective, x, levels.f, high_accuracy
        self.curvature_factor = HIGH_ACCURACY_CURVATURE if high_accuracy else 1
        self.unit = levels.unit

    @abstractmethod
    def changes(self, steps: Iterable[Array]) -> list[Any]:
        """The change from x to each x + step, or None outside the domain."""

    @abstractmethod
    def _fit(self, step: Array, changes: dict[int, Any]) -> Sample: ...

    def require_length(self, length: float) -> None:
        """Raise the target curvature so that √|s·Hs| is at least `length`."""
        self.target_curvature = max(self.target_curvature, length * length)

    def search_along(self, directions: Iterable[tuple[Array, float]]) -> list[Sample]:
        """The best sample for each pair (d, t), with a step along d of at most td."""
        waiting = {k: self._search(*pair) for k, pair in enumerate(directions)}
        found: list[Any] = [None] * len(waiting)
        asked = {k: next(search) for k, search in waiting.items()}
        while asked:
            answers = iter(self.changes([step for steps in asked.values() for step in steps]))
            for k, steps in list(asked.items()):
                try:
                    asked[k] = waiting[k].send([next(answers) for _ in steps])
                except StopIteration as done:
                    found[k] = done.value
                    del asked[k]
        return found

    def _search(self, direction: Array, longest: float) -> Search[Sample]:
        """The most accurate sample along `direction`, or a flat one if none is accurate.

        Of several samples of pure noise, one may have a small error by chance. So the best must be
        verified, unless the tolerance was met within two samples and the first had no large
        truncation error.
        """
        samples = yield from self._bracket(direction, longest)
        if not samples:
            raise NonFinite("jac" if self.objective.jac else "fun")
        last, best = samples[-1], min(samples, key=lambda sample: sample.error)
        if last.error <= self.tolerance:
            best = last
        is_direct = len(samples) <= 2 and not samples[0].has_large_truncation
        if is_direct and best.error <= self.tolerance:
            return best
        if best.error <= LARGEST_ERROR and (yield from self._verify(best)):
            return best
        steepest = min(samples, key=lambda sample: sample.slope_error)
        if steepest.slope_error <= LARGEST_ERROR and (yield from self._verify(steepest, True)):
            return steepest  # only its slope is accurate, as at a point of inflection
        steep = [each for each in samples if self._is_lower_bound(each)]
        if steep and all(each.curvature >= 0 for each in samples):  # noise has either sign
            return min(steep, key=lambda sample: sample.curvature)._replace(truncation=0.0)
        return samples[0]._replace(slope=0.0, curvature=0.0, flat=True)

    def _is_lower_bound(self, sample: Sample) -> bool:
        """Whether the curvature grows without end towards a bound, as an entropy's does."""
        return False

    def _bracket(self, direction: Array, longest: float) -> Search[list[Sample]]:
        """The samples of a search for a step at which neither noise nor truncation dominates."""
        moved = direction != 0
        shortest = SHORTEST_DIFFERENCE * float((abs(self.x[moved]) / abs(direction[moved])).min())
        if least_steps := self.objective.least_steps:
            least = least_steps.least(self.x)[moved] / abs(direction[moved])
            shortest = max(shortest, float(least.min()))
        too_short, too_long, length = 0.0, inf, max(1.0, shortest)
        samples, longer, noise = [], None, 0.0
        for _ in range(MOST_SAMPLES):
            factor = LARGEST_STEP_FACTOR**-0.5
            if sample := (yield from self._sample(length * direction)):
                samples.append(sample)
                residual = sample.truncation / length**self.noise_order
                if longer and not noise and self._is_noise(sample, residual, length, *longer):
                    noise = max(residual, longer[1])
                    too_long, longest = inf, NOISY_STEP_LIMIT * longer[0]
                factor = self._step_factor(sample, noise * length**self.noise_order)
                if sample.error <= self.tolerance and factor < STEP_SLACK:
                    break
                longer = (length, residual) if factor < 1 else None
            too_short, too_long = (too_short, length) if factor < 1 else (length, too_long)
            following = max(min(factor * length, longest), shortest)
            if not too_short < following < too_long:
                if too_long == inf or not 0 < 2 * too_short < too_long:
                    break
                following = sqrt(too_short * too_long)
            length = following
        return samples

    def _verify(self, sample: Sample, slope_only: bool = False) -> Search[bool]:
        """Whether a second sample, with a shorter step, agrees with this one."""
        if (other := (yield from self._sample(VERIFYING_STEP * sample.step))) is None:
            return False
        ratio = dot(other.step, sample.step) / dot(sample.step, sample.step)
        slope_gap = abs(other.slope / ratio - sample.slope)
        if slope_only:
            return slope_gap <= AGREEMENT * abs(sample.slope)
        gap = abs(other.curvature / ratio**2 - sample.curvature) + SLOPE_WEIGHT * slope_gap
        return other.error <= 2 * LARGEST_ERROR and gap <= AGREEMENT * sample.size

    def _sample(self, step: Array) -> Search[Sample | None]:
        """Sample along `step`, shortened or reversed to stay in the box and in f's domain.

        It goes at most halfway to a bound, so that the sum of two steps stays in the box too.
        """
        x, box, least_steps = self.x, self.objective.box, self.objective.least_steps
        if least_steps:
            step = least_steps.whole(x, step)
        ahead, behind = box.room(x, step) / 2, box.room(x, -step) / 2
        if behind > ahead:
            step, ahead, behind = -step, behind, ahead
        central, sided = min(behind / 2, 1.0), min(ahead / self.one_side[-1], 1.0)
        nodes = (
            self.both_sides if central >= (sided if least_steps else sided / 2) else self.one_side
        )
        step = (x + (central if nodes is self.both_sides else sided) * step) - x
        changes = dict(zip(nodes, (yield [k * step for k in nodes]), strict=True))
        if nodes is self.both_sides and (way := self._defined_side(changes)):
            nodes, step = self.one_side, way * step
            if box.room(x, step) < nodes[-1]:
                return None
            changes = {way * k: change for k, change in changes.items() if way * k > 0}
            missing = [k for k in nodes if k not in changes]
            changes.update(zip(missing, (yield [k * step for k in missing]), strict=True))
        if any(change is None for change in changes.values()):
            return None
        return self._fit(step, {k: changes[k] for k in nodes})

    def _defined_side(self, changes: dict[int, Any]) -> int:
        """1 or −1 if f is defined only on that side of x, and otherwise 0."""
        failed = {k > 0 for k, change in changes.items() if change is None}
        return 0 if len(failed) != 1 else -1 if failed.pop() else 1

    def _is_noise(
        self, sample: Sample, residual: float, length: float, longer: float, longer_residual: float
    ) -> bool:
        """Whether the higher-order terms are noise: they are small, and shrank by less than the
        square root of the step's ratio, which a truncation error would not."""
        persists = residual > longer_residual * sqrt(length / longer)
        self.suspected_noise = max(self.suspected_noise, sample.truncation * persists)
        return persists and sample.truncation < self.tolerance * self.unit

    def _step_factor(self, sample: Sample, noise: float) -> float:
        """The factor by which the step should change, given the noise that the search has seen."""
        size, noise = sample.size, max(noise, sample.rounding)
        if size <= noise:
            return LARGEST_STEP_FACTOR if noise == sample.rounding else sqrt(LARGEST_STEP_FACTOR)
        wanted = min(
            sqrt(max(self.target_curvature, noise / self.tolerance**2) / size), LARGEST_STEP_FACTOR
        )
        if sample.truncation <= 3 * noise:
            return wanted if sample.error <= self.tolerance else max(wanted, 2.0)
        allowed = 0.3 * self.tolerance * size / sample.truncation
        if allowed > 0.3:
            return min(wanted, sqrt(allowed))
        return max(min(allowed, sqrt(self.target_curvature / size)), 1 / LARGEST_STEP_FACTOR)


@cache
def _polynomial_weights(nodes: tuple[int, ...]) -> Array:
    """The map from changes at the nodes to the coefficients of t, t², ... of their interpolant."""
    return np.linalg.inv(np.vander(nodes, len(nodes) + 1, increasing=True)[:, 1:])


class ValueStencil(Stencil):
    """Interpolates f(x + ts) − f(x) = c₁t + c₂t² + c₃t³ + c₄t⁴ at four values of t.

    The slope is c₁, of fourth order, and the curvature is 2c₂. The truncation error is taken as
    4|c₃| + 8|c₄|. For a relative error η in f, the target curvature is proportional to η^(2/3), or
    to √η with `high_accuracy`.
    """

    both_sides, one_side, noise_order = (1, -1, 2, -2), (1, 2, 3, 4), 0

    def __init__(
        self, objective: Objective, x: Array, levels: Levels, high_accuracy: bool = False
    ) -> None:
        super().__init__(objective, x, levels, high_accuracy)
        self.resolution = levels.resolution
        self._size = max(abs(self.f), self.unit)
        share = max(self.resolution / self._size, ULPS * self.objective.precision)
        self.target_curvature = ULPS * share ** (2 / 3) * self._size
        if high_accuracy:  # a constant term in f adds rounding error, but no truncation error
            self.target_curvature = self.curvature_factor * sqrt(share * self._size * self.unit)
        self.tolerance = min(max(CURVATURE_TOLERANCE, ULPS * share ** (1 / 3)), LOOSEST_TOLERANCE)

    def require_length(self, length: float) -> None:
        """The target is at least `length`·√unit too, as terms that cancel add rounding to f."""
        self.target_curvature = max(self.target_curvature, length * max(length, sqrt(self.unit)))

    def changes(self, steps: Iterable[Array]) -> list[Any]:
        values = self.objective.values(self.x + step for step in steps)
        return [None if value == inf else value - self.f for value in values]

    def _defined_side(self, changes: dict[int, Any]) -> int:
        """A rise above the threshold of PENALTY_JUMP also counts as outside the domain."""
        if None not in changes.values():
            penalty = PENALTY_JUMP * max(self._size, min(abs(changes[2]), abs(changes[-2])))
            changes = {k: change if change < penalty else None for k, change in changes.items()}
        return super()._defined_side(changes)

    def _fit(self, step: Array, changes: dict[int, Any]) -> Sample:
        weights = _polynomial_weights(tuple(changes))
        slope, square, cubic, quartic = weights.dot([*changes.values()]).tolist()
        truncation = 4 * abs(cubic) + 8 * abs(quartic)
        if truncation > max(self.unit, self.target_curvature, self.tolerance * abs(square)):
            truncation += abs(slope)  # f may be linear far from x, with another slope
        return Sample(step, slope, 2 * square, truncation, self.resolution, changes)


class GradientStencil(Stencil):
    """Interpolates g(x + ts) − g(x) = tHs + t²b at two values of t.

    The nodes are not symmetric, or a rounded gradient could look linear. The truncation error is
    taken as 4|s·b|. If `inverse_factor` holds W with WWᵀ ≈ |H|⁻¹, then 4|Wᵀb|² is added. That
    transverse error reveals a curved valley, which the gradient's component along s would mistake
    for curvature.
    """

    both_sides, one_side, noise_order = (1, -2), (1, 2), 1

    def __init__(self, objective: Objective, point: Point, high_accuracy: bool) -> None:
        super().__init__(objective, point.x, point.levels, high_accuracy)
        self.grad = point.grad
        self.inverse_factor: Array | None = None
        self._transverse_weight = HIGH_ACCURACY_TRANSVERSE if high_accuracy else 1
        self.target_curvature = (
            self.curvature_factor * self.unit * self.objective.precision ** (2 / 3)
        )
        self.tolerance = max(CURVATURE_TOLERANCE, ULPS * self.objective.precision ** (1 / 3))

    def changes(self, steps: Any) -> list[Any]:
        block = np.asarray(steps)
        near_zero: Any = (2 * abs(block) > abs(self.x)).any(axis=1)  # domains often end at 0
        grads = self.objective.gradients(list(self.x + block), near_zero.tolist())
        return [None if grad is None else grad - self.grad for grad in grads]

    def _fit(self, step: Array, changes: dict[int, Any]) -> Sample:
        _, far = changes
        second_order = (changes[far] / far - changes[1]) / (far - 1)
        product = changes[1] - second_order
        curvature, truncation = dot(step, product), 4 * abs(dot(step, second_order))
        if self.inverse_factor is not None:
            transverse = self._transverse_weight * norm(second_order @ self.inverse_factor)
            truncation += 4 * transverse * transverse
        largest = sqrt(self.unit * abs(curvature)) + dot(abs(step), abs(self.grad))
        rounding = ULPS * self.objective.precision * largest
        return Sample(step, 0.0, curvature, truncation, rounding, changes, product)

    def _is_lower_bound(self, sample: Sample) -> bool:
        secant, box = dot(sample.step, sample.changes[1]), self.objective.box
        is_steep = sample.curvature > secant > sample.rounding / self.tolerance
        return is_steep and box.room(self.x, -sample.step) < 1


class ForwardStencil(GradientStencil):
    """The forward difference Hs ≈ g(x + s) − g(x), whose error shows later as asymmetry in H.

    A direction whose curvature is far from the target gets `GradientStencil`'s search instead.
    """

    def search_along(self, directions: Iterable[tuple[Array, float]]) -> list[Sample]:
        x, box, directions = self.x, self.objective.box, list(directions)
        least_steps, target = self.objective.least_steps, self.target_curvature
        wanted = [least_steps.whole(x, step) if least_steps else step for step, _ in directions]
        steps = (x + np.array(wanted).reshape(-1, len(x))) - x
        fitting, found = [*range(len(steps))], {}
        if isinstance(box, Box):
            steps[~box.holds(x + steps)] *= -1
            fitting = box.holds(x + steps).nonzero()[0].tolist()
        changes = self.changes(steps if len(fitting) == len(steps) else steps[fitting])
        rounding = ULPS * self.objective.precision * sqrt(self.unit * target)
        for k, change in zip(fitting, changes, strict=True):
            curvature = 0.0 if change is None else dot(step := steps[k], change)
            least = target / CURVATURE_SLACK if directions[k][1] > 1 else 0.0
            if least < abs(curvature) < target * CURVATURE_SLACK:
                found[k] = Sample(step, 0.0, curvature, 0.0, rounding, {1: change}, change)
        if rest := [k for k in range(len(steps)) if k not in found]:
            found.update(zip(rest, super().search_along(directions[k] for k in rest), strict=True))
        return [found[k] for k in range(len(steps))]
