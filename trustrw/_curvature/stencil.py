"""Differences along one direction, and the search for the step that makes them accurate.

Everything is in units of f, which no change of variables affects: a step s has the slope g·s and
the curvature s·Hs. A search is a generator that yields the steps it wants tried, so that the
searches along all axes advance together, and each round is one batch for the workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from functools import cache
from math import inf, sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import EPS, Array, NonFinite, dot, norm
from .._problem.objective import ULPS, Objective
from .._problem.point import Levels, Point

CURVATURE_TOLERANCE = 0.01
"""The higher terms may be this share of the curvature. Newton's method needs no better."""

USELESS_ERROR = 0.2
"""A direction whose best differences have this relative error is flat, for all that they show."""

SECOND_LOOK = 0.7
"""A doubtful sample is compared with one at this share of its step."""

CAREFUL_FACTOR = 30
"""The final Hessian's steps have this many times the curvature, as raw covariates add noise. A
valley's bend, which is an error of the first order, then weighs this much more, squared."""

SLOPE_WEIGHT = 1e-3
"""Where f is straight, this share of the slope stands in for the curvature."""

MOST_SAMPLES = 10
LONGEST_LEAP = 1e4
"""The search takes at most MOST_SAMPLES samples, and changes the step by at most LONGEST_LEAP
between them."""

CLOSE_ENOUGH = 10
"""A step within this factor of the best one is not worth another sample."""

UNEXPECTED = CLOSE_ENOUGH**2
"""The same, for a curvature."""

SHORTEST_DIFFERENCE = 256 * EPS
"""A step changes some variable by at least this share of its size, or rounding would bend it."""

PENALTY_JUMP = 1e3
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
    twice: Any = None
    """The change in f over twice the step."""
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
        return self.rough > max(USELESS_ERROR * self.size, 3 * self.rounding)


T = TypeVar("T")
Search = Generator[list[Array], list[Any], T]


class Stencil(ABC):
    """Samples around x, at multiples of a step: on both sides if there is room, or else on one."""

    both_sides: tuple[int, ...]
    one_side: tuple[int, ...]
    noise_order: int
    """Noise gives higher terms in proportion to this power of the step."""
    level: float
    """The curvature that a step should have, to balance rounding against the higher terms."""
    tolerance = CURVATURE_TOLERANCE
    is_quick = False
    heard = 0.0
    """The most that a search has met of what may be noise."""

    def __init__(self, objective: Objective, x: Array, levels: Levels, careful: bool) -> None:
        self.objective, self.x, self.f, self.careful = objective, x, levels.f, careful
        self.care = CAREFUL_FACTOR if careful else 1
        self.unit = levels.unit

    @abstractmethod
    def changes(self, steps: Iterable[Array]) -> list[Any]:
        """The change from x to each x + step, or None outside the domain."""

    @abstractmethod
    def _fit(self, step: Array, nodes: tuple[int, ...], changes: list[Any]) -> Sample: ...

    def allow_for(self, rounding: float) -> None:
        """Lengthen the steps to this, in units in which the curvature is one."""
        self.level = max(self.level, rounding * rounding)

    def search_along(self, directions: Iterable[tuple[Array, float]]) -> list[Sample]:
        """The best sample along each direction, at no more than the multiple given with it."""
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
        """Among several samples of pure noise, one may look good by luck. So unless all went
        smoothly, a step of another length must bear the best one out."""
        samples = yield from self._attempts(direction, longest)
        if not samples:
            raise NonFinite("jac" if self.objective.jac else "fun")
        last, best = samples[-1], min(samples, key=lambda sample: sample.error)
        if last.error <= self.tolerance:
            best = last
        if best.error <= self.tolerance and len(samples) <= 2 and not samples[0].is_garbled:
            return best
        if best.error <= USELESS_ERROR and (yield from self._is_borne_out(best)):
            return best
        steepest = min(samples, key=lambda sample: sample.slope_error)
        if steepest.slope_error <= USELESS_ERROR and (
            yield from self._is_borne_out(steepest, True)
        ):
            return steepest  # its curvature is lost, as at a point of inflection
        return samples[0]._replace(slope=0.0, curvature=0.0, flat=True)

    def _attempts(self, direction: Array, longest: float) -> Search[list[Sample]]:
        """Bracket the length: long enough to rise above noise, and short enough to be quadratic."""
        moved = direction != 0
        shortest = SHORTEST_DIFFERENCE * float((abs(self.x[moved]) / abs(direction[moved])).min())
        if least_steps := self.objective.least_steps:
            least = least_steps.least(self.x)[moved] / abs(direction[moved])
            shortest = max(shortest, float(least.min()))
        too_short, too_long, length = 0.0, inf, max(1.0, shortest)
        samples, longer, noise = [], None, 0.0
        for _ in range(MOST_SAMPLES):
            factor = LONGEST_LEAP**-0.5
            if sample := (yield from self._sample(length * direction)):
                samples.append(sample)
                floor = sample.rough / length**self.noise_order
                if longer and not noise and self._is_noise(sample, floor, length, *longer):
                    noise, too_long, longest = max(floor, longer[1]), inf, LONGEST_LEAP * longer[0]
                factor = self._better_length(sample, noise * length**self.noise_order)
                if sample.error <= self.tolerance and factor < CLOSE_ENOUGH:
                    break
                longer = (length, floor) if factor < 1 else None
            too_short, too_long = (too_short, length) if factor < 1 else (length, too_long)
            following = max(min(factor * length, longest), shortest)
            if not too_short < following < too_long:
                if too_long == inf or not 0 < 2 * too_short < too_long:
                    break
                following = sqrt(too_short * too_long)
            length = following
        return samples

    def _is_borne_out(self, sample: Sample, slope_only: bool = False) -> Search[bool]:
        if (other := (yield from self._sample(SECOND_LOOK * sample.step))) is None:
            return False
        ratio = dot(other.step, sample.step) / dot(sample.step, sample.step)
        slope_gap = abs(other.slope / ratio - sample.slope)
        if slope_only:
            return slope_gap <= USELESS_ERROR / 2 * abs(sample.slope)
        gap = abs(other.curvature / ratio**2 - sample.curvature) + SLOPE_WEIGHT * slope_gap
        return other.error <= 2 * USELESS_ERROR and gap <= USELESS_ERROR / 2 * sample.size

    def _sample(self, step: Array) -> Search[Sample | None]:
        """Sample along `step`, shortened or reversed as the box and f's domain demand.

        It takes half of the room, so that the sum of two steps stays in the box too.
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
        if nodes is self.both_sides and (way := self._open_side(changes)):
            nodes, step = self.one_side, way * step
            if box.room(x, step) < nodes[-1]:
                return None
            changes = {way * k: change for k, change in changes.items() if way * k > 0}
            missing = [k for k in nodes if k not in changes]
            changes.update(zip(missing, (yield [k * step for k in missing]), strict=True))
        if any(change is None for change in changes.values()):
            return None
        return self._fit(step, nodes, [changes[k] for k in nodes])

    def _open_side(self, changes: dict[int, Any]) -> int:
        """1 or −1 if f's domain ends on the other side only, and otherwise 0."""
        failed = {k > 0 for k, change in changes.items() if change is None}
        return 0 if len(failed) != 1 else -1 if failed.pop() else 1

    def _is_noise(
        self, sample: Sample, floor: float, length: float, longer: float, longer_floor: float
    ) -> bool:
        """Whether the higher terms failed to fall with the step, as f's shape would."""
        stayed = floor > longer_floor * sqrt(length / longer)
        self.heard = max(self.heard, sample.rough * stayed)
        return stayed and sample.rough < self.tolerance * self.unit

    def _better_length(self, sample: Sample, noise: float) -> float:
        """The factor by which the step should change, given the noise that the search has seen."""
        size, noise = sample.size, max(noise, sample.rounding)
        if size <= noise:
            return LONGEST_LEAP if noise == sample.rounding else sqrt(LONGEST_LEAP)
        wanted = min(sqrt(max(self.level, noise / self.tolerance**2) / size), LONGEST_LEAP)
        if sample.rough <= 3 * noise:
            return wanted if sample.error <= self.tolerance else max(wanted, 2.0)
        allowed = 0.3 * self.tolerance * size / sample.rough
        if allowed > 0.3:
            return min(wanted, sqrt(allowed))
        return max(min(allowed, sqrt(self.level / size)), 1 / LONGEST_LEAP)


@cache
def _polynomial_weights(nodes: tuple[int, ...]) -> Array:
    """Changes at the nodes, to the coefficients of t, t², ... of the polynomial through them."""
    return np.linalg.inv(np.vander(nodes, len(nodes) + 1, increasing=True)[:, 1:])


class ValueStencil(Stencil):
    """Four values give the slope to fourth order, the curvature, and two terms to judge them by."""

    both_sides, one_side, noise_order = (1, -1, 2, -2), (1, 2, 3, 4), 0

    def __init__(
        self, objective: Objective, x: Array, levels: Levels, careful: bool = False
    ) -> None:
        super().__init__(objective, x, levels, careful)
        self.resolution = levels.resolution
        self._size = max(abs(self.f), self.unit)
        share = max(self.resolution / self._size, ULPS * self.objective.precision)
        self.level = ULPS * share ** (2 / 3) * self._size
        if careful:  # a constant term in f adds to its rounding, and not to its smoothness
            self.level = self.care * sqrt(share * self._size * self.unit)
        self.tolerance = min(max(CURVATURE_TOLERANCE, ULPS * share ** (1 / 3)), USELESS_ERROR / 2)

    def allow_for(self, rounding: float) -> None:
        """Terms that cancel round f as well."""
        self.level = max(self.level, rounding * max(rounding, sqrt(self.unit)))

    def changes(self, steps: Iterable[Array]) -> list[Any]:
        values = self.objective.values(self.x + step for step in steps)
        return [None if value == inf else value - self.f for value in values]

    def _open_side(self, changes: dict[int, Any]) -> int:
        """A rise that dwarfs both f and the other side's is a penalty outside the domain."""
        if None not in changes.values():
            wall = PENALTY_JUMP * max(self._size, min(abs(changes[2]), abs(changes[-2])))
            changes = {k: change if change < wall else None for k, change in changes.items()}
        return super()._open_side(changes)

    def _fit(self, step: Array, nodes: tuple[int, ...], changes: list[Any]) -> Sample:
        slope, square, cubic, quartic = _polynomial_weights(nodes).dot(changes).tolist()
        rough = 4 * abs(cubic) + 8 * abs(quartic)
        if rough > max(self.unit, self.level, self.tolerance * abs(square)):
            rough += abs(slope)  # f may be straight far out, but that is not its slope at x
        twice = changes[nodes.index(2)]
        return Sample(step, slope, 2 * square, rough, self.resolution, changes[0], twice)


class GradientStencil(Stencil):
    """Two gradients give Hs and its error. The nodes are uneven, or rounding could look straight.

    `whiten` holds columns W with W Wᵀ ≈ |H|⁻¹. With it, a curved valley shows in the gradient
    across the step, where the gradient along the step would pass it for curvature.
    """

    both_sides, one_side, noise_order = (1, -2), (1, 2), 1

    def __init__(self, objective: Objective, point: Point, careful: bool) -> None:
        super().__init__(objective, point.x, point.levels, careful)
        self.grad = point.grad
        self.whiten: Array | None = None
        self.level = self.care * self.unit * self.objective.precision ** (2 / 3)
        self.tolerance = max(CURVATURE_TOLERANCE, ULPS * self.objective.precision ** (1 / 3))

    def changes(self, steps: Any) -> list[Any]:
        block = np.asarray(steps)
        near_zero = np.any(2 * abs(block) > abs(self.x), axis=1)  # where domains tend to end
        grads = self.objective.gradients(list(self.x + block), list(near_zero))
        return [None if grad is None else grad - self.grad for grad in grads]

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
    """One gradient gives Hs, if it is near what was expected. H's symmetry then shows the error."""

    def search_along(self, directions: Iterable[tuple[Array, float]]) -> list[Sample]:
        x, box, directions = self.x, self.objective.box, list(directions)
        least_steps = self.objective.least_steps
        wanted = [least_steps.whole(x, step) if least_steps else step for step, _ in directions]
        steps = (x + np.reshape(wanted, (-1, len(x)))) - x
        steps[~box.holds(x + steps)] *= -1
        fitting, found = box.holds(x + steps).nonzero()[0].tolist(), {}
        changes = self.changes(steps[fitting])
        for k, change in zip(fitting, changes, strict=True):
            curvature = 0.0 if change is None else dot(steps[k], change)
            least = self.level / UNEXPECTED if directions[k][1] > 1 else 0.0
            if least < abs(curvature) < self.level * UNEXPECTED:
                rounding = ULPS * self.objective.precision * sqrt(self.unit * self.level)
                found[k] = Sample(steps[k], 0.0, curvature, 0.0, rounding, change)
        if rest := [k for k in range(len(steps)) if k not in found]:
            found.update(zip(rest, super().search_along(directions[k] for k in rest), strict=True))
        return [found[k] for k in range(len(steps))]
