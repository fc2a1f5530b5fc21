"""The edge of a plateau that a success lies on, and the variables that run away across it.

No straight line leaves a plateau whose exit needs two variables to move. So the weak variables are
taken back to where f feels them, and the run starts again from there. A regular fit has none.
"""

from functools import cached_property
from math import copysign, inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpstrf

from .._arrays import Array, dot, padded
from .._curvature.gradients import Gradients
from .._curvature.source import Local
from .._line import MOST_STRIDES, Ray, strides
from .._sizes import DENSE
from .._verdict.lines import FARTHEST_REACH
from .._verdict.reduced import MOST_LINES
from .limits import Limits
from .tails import ONSET_RATIO
from .weak import EDGE_CHANGE, FOLLOWING_SHARE, WEAK_EFFECT, are_weak, middle, sizes

SLIGHT_CHANGE = 0.01
"""This share of the change at the edge is slight."""

WIDE_CURVE = 1e-3
"""A level curve may be a tail if f feels its bend only after x has changed by this share."""

STIFF_EFFECT = 100
"""A variable's size is below 1 only if a change of 1 would change f by so many units."""

SCAN = 1, 2, 4, 8, 16
"""An idle variable goes back to the middle, and is tried at these distances from there."""

CORRECTIONS = 8
"""The most steps by which the strong variables follow a move of the weak."""


class Spot(NamedTuple):
    x: Array
    change: float
    """That in f since the success."""


class Plateau:
    """Around a success, whose Hessian is `local`. A large one tells only of single variables."""

    def __init__(self, gradients: Gradients, limits: Limits, local: Local, drifts: bool) -> None:
        self._gradients, self._problem, self._limits = gradients, gradients.problem, limits
        self.end = point = local.point
        self.here, self.least = Spot(point.x, 0.0), EDGE_CHANGE * point.levels.unit
        self._travel, self._sizes = point.x - self._problem.x0, sizes(self._problem, point.x)
        for i, end in limits.held.items():  # whichever way it came
            self._travel[i] = copysign(max(abs(self._travel[i]), 1.0), end.stride)
        self._tangents: dict[int, Array] = {}
        self._curvatures: dict[int, float] = {}  # of the profiles
        self._strong = np.empty(0, dtype=int)
        self._single = {*limits.held}
        if local.hessian.matrix is not None and len(point.x) <= DENSE:
            self._split(local.hessian.matrix)
        elif limits.held or drifts:
            self._single.update(np.flatnonzero(are_weak(self._problem, local)).tolist())
        self.has_weak = bool(self._single or self._tangents)
        self.runaways: dict[int, Array] = {}
        """For each weak variable that runs away unheld, the line out on which others follow it."""
        self.far_out: int | None = None
        """A variable so far out that a curved tail would pass for a symmetry."""

    def edges(self) -> list[Array]:
        """The points that are worth starting from."""
        if not self.has_weak or self.least < self.end.levels.clear:
            return []
        if self._tangents and self._is_symmetry():
            self._tangents = {
                i: t for i, t in self._tangents.items() if self._single and self._is_idle(i)
            }
        weak = sorted([*self._single, *self._tangents], key=lambda i: -self._sizes[i])[:MOST_LINES]
        if not (weak := [i for i in weak if not self._is_ordinary(i)]):
            return []
        idle = [i for i in weak if self._is_idle(i)]
        active = [i for i in weak if i not in idle]
        spot = self.here
        if idle:
            spot = self._at(np.where(np.isin(range(len(spot.x)), idle), self._middle, spot.x))
        is_unsure = any(map(self._is_unsure, active))
        found = (self._edge(spot, active, idle, way) for way in (1, -1)[: 1 + is_unsure])
        return [*{edge.x.tobytes(): edge.x for edge in found if edge}.values()]

    def _edge(self, spot: Spot, active: list[int], idle: list[int], way: int) -> Spot | None:
        """With the `active` variables taken back, and the `idle` ones where they then do best."""
        moved: list[int] = []
        clear = self.end.levels.clear
        for i in active:
            back = self._tangents.get(i, padded(1.0, i, len(spot.x)))
            back = back * -copysign(1, self._travel[i]) * (way if self._is_unsure(i) else 1)
            if found := self._taken_back(spot, back, i) or self._taken_back(spot, -back, i):
                spot, moved = found, [*moved, i]
        if abs(rise := spot.change) <= clear:
            return None
        for i in idle:
            steps = (padded(sign * t, i, len(spot.x)) for t in SCAN for sign in (1, -1))
            spot = min([spot, *(self._at(spot.x + step) for step in steps)], key=_change)
        if idle or self._tangents.keys() & moved:
            spot = self._corrected(spot)
        if abs(spot.change) <= clear:  # a symmetry
            return None
        for i in self._tangents.keys() & moved if spot.change > 0 else ():
            self._look_ahead(i, spot)
        is_simple = self._single >= {*moved} and spot.change > max(rise, 0) / 2
        return None if is_simple else spot

    def _taken_back(self, spot: Spot, direction: Array, i: int) -> Spot | None:
        """A held variable has no tangent, so it goes on while the others make up for it."""
        found = self._onset(spot, direction, max(self._sizes[i], abs(spot.x[i])), self.least)
        for _ in range(CORRECTIONS * (i in self._single)):
            if not found or found.change < spot.change:
                break
            rise, found = found.change - spot.change, self._corrected(found, spot.change)
            if abs(found.change - spot.change) > rise / 2:
                break
            spot, found = found, self._onset(found, direction, 1.0, self.least) or found
        return found

    def _split(self, matrix: Any) -> None:
        """A variable is weak if doubling it hardly changes f, once the strong ones follow."""
        matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        x, unit = self.here.x, self.end.levels.unit
        stiff = np.sqrt(STIFF_EFFECT * unit / abs(matrix.diagonal()))  # as in tiny units
        self._sizes = sizes = np.minimum(self._sizes, np.fmax(stiff, abs(x)))
        free, least = self._problem.box.interior(x).nonzero()[0], WEAK_EFFECT * unit
        block = (matrix * sizes * sizes[:, None]).take(free, 0).take(free, 1)
        if not len(free):
            return
        factor, order, rank, _ = dpstrf(block, tol=least)
        rank *= block.diagonal().max() > least
        self._strong, self._factor = free[order[:rank] - 1], factor[:rank, :rank]
        for i in free[order[rank:] - 1].tolist():
            self._tangents[i] = padded(1.0, i, len(sizes)) + self._newton_step(matrix[i])
            self._curvatures[i] = dot(matrix[i], self._tangents[i])

    def _newton_step(self, grad: Array) -> Array:
        if not len(strong := self._strong):
            return np.zeros(len(grad))
        sizes = self._sizes[strong]
        solved = cho_solve((self._factor, False), grad[strong] * sizes, check_finite=False)
        return padded(-solved * sizes, strong, len(grad))

    def _is_symmetry(self) -> bool:
        """If f is constant along one curve with a part in each weak direction, it is along all.

        On the tangent of a rotation, f rises alike both ways. A scaling is tried exactly,
        as its tangent's error grows without end near zero.
        """
        weak, draw, x = [*self._tangents], self._problem.workspace.gaussian, self.here.x
        weights = np.copysign(self._sizes * (1 + abs(draw)), -self._travel)[weak]
        back, clear = weights @ [*self._tangents.values()], self.end.levels.clear
        least = max(SLIGHT_CHANGE * self.least, 2 * clear)
        reach = max(1.0, *abs((x - self._middle)[weak] / weights))  # a refit may start far out
        onsets = (self._onset(self.here, way * back, reach, least) for way in (1, -1))
        if not (found := next(filter(None, onsets), None)):
            return True
        is_moved = abs(found.x - x) > FOLLOWING_SHARE * abs(x)
        shrunk = np.where(is_moved, SLIGHT_CHANGE * x, x)
        if is_moved.sum() > 1 and abs(self._at(shrunk).change) <= clear:
            return True
        is_even = 0 < found.change < ONSET_RATIO * self._at(2 * x - found.x).change
        if not (is_even and abs(self._corrected(found).change) <= clear):
            return False
        i = max(weak, key=lambda i: abs(x[i]))
        is_wide = SLIGHT_CHANGE * abs(x[i]) > 1 and abs(found.x[i] / x[i] - 1) > WIDE_CURVE
        if is_wide and self._at((x + found.x) / 2).change < found.change / 8:  # as a quartic
            self.far_out = i
        return True

    @cached_property
    def _middle(self) -> Array:
        return middle(self._problem)

    def _is_unsure(self, i: int) -> bool:
        """Whether either way may lead back: it has hardly moved, or came in from a far start."""
        travel, out = self._travel[i], self.here.x[i] - self._middle[i]
        return i in self._tangents and (abs(travel) < 1 or travel * out < 0)

    def _is_ordinary(self, i: int) -> bool:
        """Whether f follows the model both ways to the edge, as in a fit that is only collinear."""
        if not self._curvatures.get(i, 0.0) > 0:
            return False
        step = self._tangents[i] * sqrt(2 * self.least / self._curvatures[i])
        changes = (self._at(self.here.x + way * step).change for way in (1, -1))
        follows = all(self.least / 2 < change < 2 * self.least for change in changes)
        return follows and not self._is_idle(i)

    def _is_idle(self, i: int) -> bool:
        x, distances = self.here.x, (0, SCAN[-1], -SCAN[-1])
        steps = (padded(self._middle[i] + t - x[i], i, len(x)) for t in distances)
        return all(abs(self._at(x + step).change) < self.least for step in steps)

    def _onset(self, spot: Spot, direction: Array, first: float, least: float) -> Spot | None:
        """Where f first changes by `least` on the line from `spot`, if it does so in the box."""
        ray = Ray(lambda t: self._at(spot.x + t * direction).change - spot.change)
        last = min(FARTHEST_REACH * first, self._limits.box.room(spot.x, direction))
        lengths = strides(min(first, last), last, FARTHEST_REACH)
        if not (stop := next(ray.scan(lengths, least, least), None)):
            return None
        length = ray.bisect(
            stop.before,
            stop.length,
            lambda _, change, __: abs(change) > least,
            lambda _, change: -self.end.levels.unit < change <= ONSET_RATIO * least,
            MOST_STRIDES,
        )[1]
        x = self._limits.box.clip(spot.x + length * direction)
        found = Spot(x, spot.change + ray(length))
        return found if ray(length) < inf and not self._is_noise(found) else None

    def _is_noise(self, spot: Spot) -> bool:
        """Further out on a tail, f may seem to fall by cancellation."""
        around = self._limits.around(self.end)
        return spot.change < -around.clear and around.is_noise(spot.x - self.here.x, spot.change)

    def _corrected(self, spot: Spot, base: float = 0.0) -> Spot:
        """After steps in the strong variables, while each halves the rise from `base`."""
        levels = self.end.levels
        for _ in range(CORRECTIONS * bool(len(self._strong))):
            if not levels.clear < spot.change - base < inf:
                break
            if (grad := self._gradients.nearby(levels.noise, spot.x, False)) is None:
                break
            before, spot = spot, min(spot, self._at(spot.x + self._newton_step(grad)), key=_change)
            if spot.change > (before.change + base) / 2:
                break
        return spot

    def _look_ahead(self, i: int, behind: Spot) -> None:
        """It runs away if f, which has risen `behind`, does not as far ahead, nor at all nearer."""
        back = self._tangents[i] * (behind.x[i] - self.here.x[i])
        is_back = min(dot(back, self._travel), dot(back, self.here.x - self._middle)) < 0
        if not is_back or self._limits.box.room(self.here.x, -back) < inf:
            return
        ahead, risen = (self._at(self.here.x + way * back).change for way in (-1, 1))
        if ahead < self.least / 4 < risen and ONSET_RATIO * ahead < risen:
            near = self._corrected(self._at(self.here.x - back / FARTHEST_REACH))
            if near.change <= self.end.levels.clear:
                self.runaways[i] = -back * (abs(back) > FOLLOWING_SHARE * self._sizes)

    def _at(self, x: Array) -> Spot:
        x = self._limits.box.clip(x)
        return Spot(x, self._problem.objective.value(x) - self.end.f)


def _change(spot: Spot) -> float:
    return spot.change
