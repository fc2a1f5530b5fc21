"""Variables along which f only levels off. Each goes no further than it must, and is then held.

A held variable is fixed in the problem's box, so steps, differences and the verdict pass it by.
Before any ending f is tried back along its axis, and it is released if f falls there.
"""

from copy import copy
from math import copysign, inf

import numpy as np

from .._arrays import Array, Indices, norm, padded
from .._curvature.gradients import Gradients
from .._curvature.source import Local
from .._problem.box import Mask
from .._problem.noise import measured
from .._problem.point import Noise, Point
from .._problem.problem import Problem
from .._verdict.lines import FARTHEST_REACH, NEAREST_REACH, Line, walk
from .._verdict.neighbourhood import Neighbourhood
from .._verdict.reduced import MOST_LINES
from .tails import NOISE_MARGIN, Axis, End, Stop
from .weak import are_weak, sizes

LONG_STEP, TAIL_GAIN, LEAST_TAIL_GAIN = 0.02, 1e-5, 1e-14
"""A variable may be on a tail if a step moves it outwards by LONG_STEP of its size, and its own
slope accounts for under TAIL_GAIN of f's unit. Gains below LEAST_TAIL_GAIN of it are not sought."""

STEPS_BEFORE_TAILS = 5
"""No tail is looked for in a run's first steps."""

OUTWARD_NUDGE = 0.1
"""f is first tried this share of the variable's size further out."""

SPARE_VALUES, SPARE_SHARE = 60, 0.1
"""A review may spend so many values, and this share of the run's, on variables that it leaves."""

SCATTER_SPAN = 8
"""A fourth difference of noise, as `Noise` holds it, is this many standard deviations."""

CROWD, MOST_RELEASES = 50, 4
"""Each costs some tens of values, so at most the first number are held one by one, and more are
tried together. One that has been released the second number of times stays free."""


class Limits:
    """Under a `gtol`, which a held variable's slope might miss, it only looks for falls."""

    def __init__(self, problem: Problem, has_largest_radius: bool) -> None:
        self.problem = problem
        self._may_hold = not problem.tolerances.has_gtol
        self._may_walk = self._may_hold and not has_largest_radius
        self._may_move = True
        self.box = problem.box
        """The one that the run began with."""
        self.held: dict[int, End] = {}
        self._late: dict[int, float] = {}  # the runaways found after the run, and their strides
        self._walled: dict[int, float] = {}
        self._releases: dict[int, int] = {}
        self._refuted: dict[int, float] = {}  # the size of each variable when it was no runaway
        self._wasted = 0
        self._crowd = np.empty(0)  # the way out, for those that were tried together

    @property
    def has_tails(self) -> bool:
        return bool(self.held or self._late or len(self._crowd))

    @property
    def outwards(self) -> dict[int, float]:
        """A stride along its tail, for each variable that is held or moves with one."""
        return {i: end.stride for i, end in self.held.items()} | self._late

    def after_step(self, old: Point, new: Point, nit: int) -> Point | None:
        """The point with the variables that this step shows to be on a tail taken to its end.

        Only x and f are the new point's.
        """
        if not self._may_walk or nit < STEPS_BEFORE_TAILS or self._wasted > 2 + nit / 5:
            return None
        if norm(step := new.x - old.x) <= LONG_STEP:
            return None
        unit = new.levels.unit
        gains = old.grad * -step
        is_tail = (gains < TAIL_GAIN * unit) & (gains > new.levels.clear)
        if not np.count_nonzero(is_tail):
            return None
        rest = new.grad * -step
        is_long = abs(step) > LONG_STEP * sizes(self.problem, new.x)
        is_outwards = step * (new.x - self.problem.x0) > step * step
        is_tail &= (rest >= 0) & (rest < gains) & is_long & is_outwards
        if np.count_nonzero(is_tail) > CROWD:  # steps take them all along at once
            return None
        point = new
        for i in self._eligible(is_tail, new):
            if abs(new.x[i]) > 1.2 * self._refuted.get(i, 0.0) and self._wasted <= 2 + nit / 5:
                axis = Axis(self.problem.objective, point, i)
                end = axis.walk(axis.here, float(step[i]), self._least(point))
                if end and self._hold(axis, end):
                    point = _moved(axis, end.position)
                else:
                    self._refuted[i], self._wasted = abs(new.x[i]), self._wasted + 1
        return None if point is new else self._apply(point)

    def review(self, local: Local, gradients: Gradients) -> Point | None:
        """Try f back along each variable that is held or has no effect. Give the point to go on
        from, if any was moved, held or released."""
        point, objective = local.point, self.problem.objective
        allowance = SPARE_VALUES + SPARE_SHARE * objective.nfev
        weak, self._crowd = [], np.empty(0)
        if self._may_move and not point.levels.has_vanished:
            is_weak = are_weak(self.problem, local)
            if self._may_hold and np.count_nonzero(is_weak) + len(self.held) > CROWD:
                self._crowd = self._tails_in(is_weak, point, gradients)
                is_weak &= self._crowd == 0
            weak = self._eligible(is_weak, point)
        for i in [*self.held, *weak]:
            axis, before = self._axis(point, i), objective.nfev
            if i in self.held:
                if (position := self._retried(axis)) is not None:
                    point = _moved(axis, position)._replace(levels=point.levels)
            elif allowance <= 0:
                break
            elif (position := self._best_position(axis)) is not None:
                point = _moved(axis, position)
            else:
                allowance -= max(objective.nfev - before, SPARE_VALUES / MOST_LINES)
        return None if point is local.point else self._apply(point)

    def release(self) -> bool:
        """Free every variable, as the run goes back. Say if any was ever held."""
        for i in self.held:
            self._releases[i] = self._releases.get(i, 0) + 1
        self.held, self.problem.box = {}, self.box
        return bool(self._releases)

    def give_up(self) -> None:
        """The gradient could not be had where a variable was moved to, so none is moved again."""
        self.release()
        self._may_walk = self._may_move = False

    def around(self, point: Point) -> Neighbourhood:
        """In which the held variables can move too."""
        unheld = copy(self.problem)
        unheld.box = self.box
        return Neighbourhood(unheld, point)

    def variances(self, point: Point) -> dict[int, float]:
        """About what the inverse Hessian has on its diagonal for each held variable."""
        strides = self._walled | self.outwards
        return {i: stride**2 / self._least(point) for i, stride in strides.items()}

    def hold_along(self, lines: dict[int, Array], x: Array, walled: tuple[int, ...] = ()) -> None:
        """After a success, hold the crowd, each variable that leads others out along a line, and
        the `walled`, which are finite but have no Hessian."""
        for line in (self._crowd, *lines.values()):
            self._late |= {i: line.item(i) for i in np.flatnonzero(line).tolist()}
        self._walled = {i: max(abs(x.item(i)), 1.0) for i in walled}
        if fixed := [*np.flatnonzero(self._crowd).tolist(), *lines, *walled]:
            self.problem.box = self.problem.box.fixing(fixed, x)

    def _tails_in(self, crowd: Mask, point: Point, gradients: Gradients) -> Array:
        """The way out for each variable that is on a tail, and zero for the others. Two gradients
        show along which f rises behind and not ahead, and one value that it is level along all."""
        x, travel, levels = point.x, point.x - self.problem.x0, point.levels
        outwards = np.copysign(np.maximum(abs(x), 1.0), np.where(abs(travel) < 1, x, travel))
        is_open = self.box.is_open(outwards) & self.problem.box.interior(x)
        outwards *= crowd & is_open & (point.grad * outwards <= 0)
        behind = gradients.nearby(levels.noise, self.box.move(x, -outwards), True)
        outwards *= behind is not None and behind * outwards < -levels.clear
        ahead = gradients.nearby(levels.noise, x + outwards, True)
        outwards *= ahead is not None and ahead * outwards <= levels.rounding
        is_level = self.problem.objective.value(x + outwards) - point.f <= levels.clear
        return outwards * is_level

    def _eligible(self, chosen: Mask, point: Point) -> list[int]:
        """The largest come first."""
        if not np.count_nonzero(chosen):
            return []
        found: Indices = np.flatnonzero(chosen & (self.problem.box.gap(point.x) > 0))
        order = np.lexsort((-abs(point.x[found]), -sizes(self.problem, point.x)[found]))
        return found[order].tolist()

    def _retried(self, axis: Axis) -> float | None:
        """None if f rises behind a held variable about as it did, or still levels off where it is.
        Otherwise the variable is moved or released, and this is its position."""
        index, end = axis.index, self.held[axis.index]
        is_quieter = NOISE_MARGIN * axis.point.levels.clear < end.clear
        if not is_quieter and end.rise / NOISE_MARGIN < axis(end.inner) < end.rise * NOISE_MARGIN:
            return None
        del self.held[index]
        self._releases[index] = self._releases.get(index, 0) + (not is_quieter)
        position = self._best_position(axis)
        position = axis.here if position is None else position
        is_level = abs(axis(position)) <= self._least(axis.point)
        return None if index in self.held and is_level else position

    def _best_position(self, axis: Axis) -> float | None:
        """Where f is lower, or has just levelled off. None if the variable is an ordinary one."""
        here, start, levels = axis.here, float(self.problem.x0[axis.index]), axis.point.levels
        travel, least = here - start, levels.clear
        length = abs(travel) if levels.is_noisy and travel else max(abs(travel), 1)
        outwards = copysign(length, travel or here)
        nudge = OUTWARD_NUDGE * outwards * (1 if axis.has_room(here, outwards) else -1)
        if not axis(axis.clip(here + nudge)) <= least:
            return None
        far = FARTHEST_REACH * copysign(max(abs(outwards), abs(here)), outwards)
        trials = start, 0.0, here - far, here + far
        inside = next((each for each in map(axis.clip, trials) if abs(axis(each)) > least), None)
        if inside is None:
            return None
        inner, outer = axis.onset(inside, least)
        if axis(inner) < 0:
            if axis.is_noise(outer, inner):
                return None
            stride = copysign(NEAREST_REACH * max(abs(inner), 1.0), inner - outer)
            end = axis.walk(inner, stride, self._least(axis.point))
            lowest = end.position if end else inner
            return lowest if axis(lowest) < -levels.tolerated else None
        if not self._can_hold(axis, outer, outer - inner):
            return None
        end = axis.walk(inner, (outer - inner) / 2, self._least(axis.point))
        if end and (self._hold(axis, end) or axis(end.position) < -max(least, levels.tolerated)):
            return end.position
        return None

    def _can_hold(self, axis: Axis, position: float, way: float) -> bool:
        """A bound nearby does it better. Where all of f has vanished, variables run together."""
        far = copysign(FARTHEST_REACH * max(abs(position), 1.0), way)
        has_vanished = self.problem.levels(axis.value(position), Noise()).has_vanished
        may_hold = self._may_hold and self._releases.get(axis.index, 0) < MOST_RELEASES
        may_hold &= len(self.held) < CROWD
        return may_hold and axis.has_room(position, far) and not has_vanished

    def _hold(self, axis: Axis, end: End) -> bool:
        """Hold the variable if f has clearly risen behind `end`, and stays level far beyond it."""
        is_tail = end.stop is not Stop.RISE and end.rise > axis.point.levels.clear / 2
        if not (is_tail and self._can_hold(axis, end.position, end.stride)):
            return False
        if end.stop is Stop.LEVEL:
            there, n = _moved(axis, end.position), len(axis.point.x)
            way = padded(np.array(copysign(1.0, end.stride)), axis.index, n)
            line = Line(way, 0.0, abs(end.position) + abs(end.position - end.inner))
            around = self.around(there)
            if walk(around, line, OUTWARD_NUDGE * line.reach, doubts_rises=True) != inf:
                return False
        self.held[axis.index] = end
        return True

    def _apply(self, point: Point) -> Point:
        self.problem.box = self.box.fixing([*self.held], point.x) if self.held else self.box
        point = point._replace(levels=self.problem.levels(point.f, Noise()))
        is_noisy = any(end.noise for end in self.held.values())
        return measured(self.problem, point) if is_noisy else point

    def _axis(self, point: Point, index: int) -> Axis:
        """Along it, f may be noisier than it is in the free variables."""
        noise = SCATTER_SPAN * self.held[index].noise if index in self.held else 0.0
        if noise > point.levels.resolution:
            point = self.problem.with_noise(point, noise)
        return Axis(self.problem.objective, point, index)

    def _least(self, point: Point) -> float:
        return max(point.levels.rounding, LEAST_TAIL_GAIN * min(point.levels.unit, 1.0))


def _moved(axis: Axis, position: float) -> Point:
    return axis.point._replace(x=axis.at(position), f=axis.value(position))
