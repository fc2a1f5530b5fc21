"""Differences along one direction, and the search for the step that makes them accurate.

Everything is in units of f, which no change of variables affects: a step s has the slope g·s and
the curvature s·Hs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Array, dot, norm
from .noise import ULPS, Noise

TOLERANCE = 0.01
"""The higher terms may be this share of the curvature. Newton's method needs no better."""

USELESS = 0.2
"""A direction whose best differences have this relative error is flat, for all that they show."""

SECOND_LOOK = 0.7
"""A doubtful sample is compared with one at this share of its step."""

CAREFUL = 30
"""The final Hessian's steps have this many times the curvature, as raw covariates add noise. A
valley's bend, which is an error of the first order, then weighs this much more, squared."""

SLOPE_WEIGHT = 1e-3
"""Where f is straight, this share of the slope stands in for the curvature."""

ATTEMPTS = 10
LEAP = 1e4
"""The search takes at most ATTEMPTS samples, and changes the step by at most LEAP between them."""

CLOSE_ENOUGH = 10
"""A step within this factor of the best one is not worth another sample."""

SHORTEST = 256 * EPS
"""A step changes some variable by at least this share of its size, or rounding would bend it."""

WALL = 1e3
"""A rise of this many times the size of f, over one short step, is a penalty outside the domain."""


class Sample(NamedTuple):
    step: Array
    slope: float
    curvature: float
    rough: float
    """The higher terms. They are f's shape if the step is too long, and noise if it is short."""
    rounding: float
    ahead: Any
    """What the step changes: f itself, or the gradient to first order."""
    behind: float | None = None
    """The change in f over the opposite step, if that was taken."""
    flat: bool = False
    """Whether no step showed a slope or a curvature. It may still bear on other directions."""

    @property
    def size(self) -> float:
        return abs(self.curvature) + SLOPE_WEIGHT * abs(self.slope)

    @property
    def error(self) -> float:
        return (self.rough + self.rounding) / self.size if self.size else inf

    @property
    def slope_error(self) -> float:
        return (self.rough + self.rounding) / abs(self.slope) if self.slope else inf

    @property
    def is_garbled(self) -> bool:
        return self.rough > max(USELESS * self.size, 3 * self.rounding)


class Stencil(ABC):
    """Samples around x, at multiples of a step: on both sides if there is room, or else on one."""

    both_sides: tuple[int, ...]
    one_side: tuple[int, ...]
    noise_order: int
    """Noise gives higher terms in proportion to this power of the step."""
    level: float
    """The curvature that a step should have, to balance rounding against the higher terms."""
    tolerance = TOLERANCE

    def __init__(self, noise: Noise, x: Array, f: float, careful: bool) -> None:
        self.objective = noise.objective
        self.x, self.f, self.careful = x, f, careful
        self.care = CAREFUL if careful else 1
        self.unit = noise.unit(f)

    @abstractmethod
    def _evaluate(self, step: Array) -> Any:
        """The change from x to x + step, or None outside the domain."""

    @abstractmethod
    def _fit(self, step: Array, nodes: tuple[int, ...], changes: list[Any]) -> Sample: ...

    def search(self, direction: Array, longest: float) -> Sample | None:
        """The best sample at a multiple of `direction` up to `longest`, if any is finite.

        Among several samples of pure noise, one may look good by luck. So unless all went smoothly,
        a step of another length must bear the best one out.
        """
        samples = list(self._attempts(direction, longest))
        if not samples:
            return None
        last, best = samples[-1], min(samples, key=lambda sample: sample.error)
        if last.error <= self.tolerance:
            best = last
        smooth = len(samples) <= 2 and not samples[0].is_garbled
        if (smooth and best.error <= self.tolerance) or (
            best.error <= USELESS and self._is_borne_out(best)
        ):
            return best
        steepest = min(samples, key=lambda sample: sample.slope_error)
        if steepest.slope_error <= USELESS and self._is_borne_out(steepest, slope_only=True):
            return steepest  # its curvature is lost, as at a point of inflection
        return samples[0]._replace(slope=0.0, curvature=0.0, flat=True)

    def _attempts(self, direction: Array, longest: float) -> Iterator[Sample]:
        """Bracket the length: long enough to rise above noise, and short enough to be quadratic."""
        moved = direction != 0
        shortest = SHORTEST * float((abs(self.x[moved]) / abs(direction[moved])).min())
        too_short, too_long, length = 0.0, inf, max(1.0, shortest)
        longer, noise = None, 0.0
        for _ in range(ATTEMPTS):
            factor = LEAP**-0.5
            if sample := self.sample(length * direction):
                yield sample
                floor = sample.rough / length**self.noise_order
                if longer and not noise and self._is_noise(sample, floor, length, *longer):
                    noise, too_long, longest = max(floor, longer[1]), inf, LEAP * longer[0]
                factor = self._better_length(sample, noise * length**self.noise_order)
                if sample.error <= self.tolerance and factor < CLOSE_ENOUGH:
                    return
                longer = (length, floor) if factor < 1 else None
            too_short, too_long = (too_short, length) if factor < 1 else (length, too_long)
            following = max(min(factor * length, longest), shortest)
            if not too_short < following < too_long:
                if too_long == inf or not 0 < 2 * too_short < too_long:
                    return
                following = sqrt(too_short * too_long)
            length = following

    def _is_borne_out(self, sample: Sample, slope_only: bool = False) -> bool:
        if (other := self.sample(SECOND_LOOK * sample.step)) is None:
            return False
        ratio = dot(other.step, sample.step) / dot(sample.step, sample.step)
        tilt = abs(other.slope / ratio - sample.slope)
        if slope_only:
            return tilt <= USELESS / 2 * abs(sample.slope)
        bend = abs(other.curvature / ratio**2 - sample.curvature)
        return (
            other.error <= 2 * USELESS and bend + SLOPE_WEIGHT * tilt <= USELESS / 2 * sample.size
        )

    def sample(self, step: Array) -> Sample | None:
        """Sample along `step`, shortened or reversed as the box and f's domain demand."""
        x, box = self.x, self.objective.box
        ahead, behind = box.room(x, step), box.room(x, -step)
        if behind > ahead:
            step, ahead, behind = -step, behind, ahead
        central, sided = min(behind / 2, 1.0), min(ahead / self.one_side[-1], 1.0)
        nodes = self.both_sides if central >= sided / 2 else self.one_side
        step = (x + (central if nodes is self.both_sides else sided) * step) - x
        changes = {k: self._evaluate(k * step) for k in nodes}
        failed = {k > 0 for k, change in changes.items() if change is None}
        if len(failed) == 1 and nodes is self.both_sides:
            way, nodes = -1 if failed.pop() else 1, self.one_side
            step, changes = way * step, {way * k: change for k, change in changes.items()}
            if box.room(x, step) < nodes[-1]:
                return None
            changes = {k: changes[k] if k in changes else self._evaluate(k * step) for k in nodes}
        if any(change is None for change in changes.values()):
            return None
        return self._fit(step, nodes, list(changes.values()))

    def _is_noise(
        self, sample: Sample, floor: float, length: float, longer: float, longer_floor: float
    ) -> bool:
        """Whether the higher terms failed to fall with the step, as f's shape would."""
        stayed = floor > longer_floor * sqrt(length / longer)
        return stayed and sample.rough < self.tolerance * self.unit

    def _better_length(self, sample: Sample, noise: float) -> float:
        """The factor by which the step should change, given the noise that the search has seen."""
        size, noise = sample.size, max(noise, sample.rounding)
        if size <= noise:
            return LEAP if noise == sample.rounding else sqrt(LEAP)
        wanted = min(sqrt(max(self.level, noise / self.tolerance**2) / size), LEAP)
        if sample.rough <= 3 * noise:
            return wanted if sample.error <= self.tolerance else max(wanted, 2.0)
        allowed = 0.3 * self.tolerance * size / sample.rough
        if allowed > 0.3:
            return min(wanted, sqrt(allowed))
        return max(min(allowed, sqrt(self.level / size)), 1 / LEAP)


@cache
def _polynomial_weights(nodes: tuple[int, ...]) -> Array:
    """Changes at the nodes, to the coefficients of t, t², ... of the polynomial through them."""
    return np.linalg.inv(np.vander(nodes, len(nodes) + 1, increasing=True)[:, 1:])


class ValueStencil(Stencil):
    """Four values give the slope to fourth order, the curvature, and two terms to judge them by."""

    both_sides, one_side, noise_order = (1, -1, 2, -2), (1, 2, 3, 4), 0

    def __init__(self, noise: Noise, x: Array, f: float, careful: bool = False) -> None:
        super().__init__(noise, x, f, careful)
        self.resolution = noise.resolution(f)
        self._size = max(abs(f), self.unit)
        share = max(self.resolution / self._size, ULPS * self.objective.precision)
        self.level = self.care * ULPS * sqrt(share) * self._size
        self.tolerance = min(max(TOLERANCE, ULPS * share ** (1 / 3)), USELESS / 2)

    def cross(self, one: Sample, other: Sample, way: int) -> float | None:
        """s·Ht for two samples' steps, from one more value ahead of x (1) or behind it (−1)."""
        first, second = (one.ahead, other.ahead) if way > 0 else (one.behind, other.behind)
        if first is None or second is None:
            return None
        change = self._evaluate(way * (one.step + other.step))
        return None if change is None else change - first - second

    def _evaluate(self, step: Array) -> float | None:
        change = self.objective.value(self.x + step) - self.f
        return change if change < WALL * self._size else None

    def _fit(self, step: Array, nodes: tuple[int, ...], changes: list[Any]) -> Sample:
        slope, square, cubic, quartic = (_polynomial_weights(nodes) @ changes).tolist()
        rough = 4 * abs(cubic) + 8 * abs(quartic)
        if rough > max(self.unit, self.level, self.tolerance * abs(square)):
            rough += abs(slope)  # f may be straight far out, but that is not its slope at x
        behind = changes[1] if nodes is self.both_sides else None
        return Sample(step, slope, 2 * square, rough, self.resolution, changes[0], behind)


class GradientStencil(Stencil):
    """Two gradients give Hs and its error. The nodes are uneven, or rounding could look straight.

    `whiten` holds columns W with W Wᵀ ≈ |H|⁻¹. With it, a curved valley shows in the gradient
    across the step, where the gradient along the step would pass it for curvature.
    """

    both_sides, one_side, noise_order = (1, -2), (1, 2), 1

    def __init__(self, noise: Noise, x: Array, f: float, grad: Array, careful: bool) -> None:
        super().__init__(noise, x, f, careful)
        self.grad = grad
        self.whiten: Array | None = None
        self.level = self.care * self.unit * self.objective.precision ** (2 / 3)
        self.tolerance = max(TOLERANCE, ULPS * self.objective.precision ** (1 / 3))

    def _evaluate(self, step: Array) -> Array | None:
        near_zero = bool((2 * abs(step) > abs(self.x)).any())  # where domains tend to end
        grad = self.objective.nearby_gradient(self.x + step, near_zero)
        return None if grad is None else grad - self.grad

    def _fit(self, step: Array, nodes: tuple[int, ...], changes: list[Any]) -> Sample:
        bend = (changes[1] / nodes[1] - changes[0]) / (nodes[1] - 1)
        product = changes[0] - bend
        curvature, rough = dot(step, product), 4 * abs(dot(step, bend))
        if self.whiten is not None:
            across = self.care * norm(bend @ self.whiten)
            rough += 4 * across * across
        largest = sqrt(self.unit * abs(curvature)) + dot(abs(step), abs(self.grad))
        rounding = ULPS * self.objective.precision * largest
        return Sample(step, 0.0, curvature, rough, rounding, product)


class ForwardStencil(GradientStencil):
    """One gradient gives Hs, with no estimate of its error. That does if it is as expected."""

    def search(self, direction: Array, longest: float) -> Sample | None:
        step = (self.x + direction) - self.x
        if (
            self.objective.box.room(self.x, step) >= 1
            and (change := self._evaluate(step)) is not None
        ):
            curvature = dot(step, change)
            if self.level / CLOSE_ENOUGH < abs(curvature) < self.level * CLOSE_ENOUGH:
                return Sample(step, 0.0, curvature, 0.0, 0.0, change)
        return super().search(direction, longest)
