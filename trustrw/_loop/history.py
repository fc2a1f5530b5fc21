"""The course of the whole run, which can show that there is no minimum to find."""

import numpy as np

from .._arrays import norm
from .._plateaus.weak import EDGE_CHANGE, MIDDLE
from .._problem.point import CLEAR_RISE, NEGLIGIBLE, Point
from .._problem.problem import Problem
from .._sizes import DENSE
from .._verdict.neighbourhood import Neighbourhood
from .._verdict.status import COLLAPSED, CRAWLING, DOUBTS, Ending, Status
from .policies import FAR_AWAY, is_unbounded

COLLAPSE_JUMP, COLLAPSE_SHARE = 0.01, 1e-6
"""No true minimum is so sharp that rounding x changes f by COLLAPSE_JUMP, and by COLLAPSE_SHARE of
its fall, unless that is only in the last digits of a huge f."""

POLE_REACH = 1e6
"""A pole is looked for within so many units in x's last place."""

COLLAPSE_PERIOD = 50
"""A collapse is looked for after every so many iterations."""

FIRST_STRETCH, STRETCH = 40, 1.25
"""A crawl is looked for over stretches that each lengthen the run by this factor."""

CRAWL_PACE, CRAWL_SHARE = 0.1, 0.02
"""In a crawl, a stretch gains at least the first share of what the one before did, and moves a
large variable by the second share."""


class History:
    def __init__(self, problem: Problem, start: Point) -> None:
        self._is_open = np.isinf(problem.box.upper - problem.box.lower)
        self._has_room = bool(np.count_nonzero(self._is_open))
        self.problem, self._start_norm = problem, norm(start.x * self._is_open)
        self._mark, self._gain, self._due = start, 0.0, float(FIRST_STRETCH)
        self._previous: Point | None = None
        self.has_begun = False
        """Whether a step has been tried."""

    def review(self, point: Point, nit: int, is_straight: bool) -> Ending | None:
        """An ending after `nit` iterations, if f has shown that it has no floor, or steps crawl.

        `is_straight` says that f fell in a straight line on the last step.
        """
        f0, size, self.has_begun = self.problem.f0, norm(point.x * self._is_open), True
        is_far = size > FAR_AWAY and size > FAR_AWAY * self._start_norm
        is_endless = is_straight or (is_far and self._falls_as_far_again(point))
        if self._has_room and is_unbounded(point.f, size, f0, self._start_norm, is_endless):
            return Ending(Status.UNBOUNDED)
        is_due = is_straight or nit % COLLAPSE_PERIOD == 0
        if is_due and self._is_collapse(point):
            return Ending(Status.UNBOUNDED, COLLAPSED)
        return self._crawl(point, nit) if nit >= self._due else None

    def _crawl(self, point: Point, nit: int) -> Ending | None:
        """It gains little, and is not about to end. After one, the next stretch is far longer."""
        levels, drift, size = point.levels, point.x - self._mark.x, abs(point.x)
        least, self._gain = max(CRAWL_PACE * self._gain, levels.clear), self._mark.f - point.f
        is_slow = least < self._gain < EDGE_CHANGE * min(levels.unit, abs(point.f))
        drift *= (size > MIDDLE) & (abs(drift) > CRAWL_SHARE * size)
        is_crawl = is_slow and len(size) <= DENSE and drift.any()
        self._mark, self._due = point, nit * (2 if is_crawl else STRETCH)
        return Ending(Status.STALLED, CRAWLING, drift=drift) if is_crawl else None

    def has_no_floor(self, point: Point, ending: Ending, is_differenced: bool) -> bool:
        """Whether the verdict was stopped by a collapse or a pole. A true gradient shows either."""
        if ending.status in DOUBTS:
            return self._is_collapse(point) or self._is_beside_pole(point)
        return is_differenced and self._is_beside_pole(point)

    def _is_collapse(self, point: Point) -> bool:
        """Whether one unit in x's last place changes f greatly, and more than noise would.

        A likelihood whose variance collapses has such a false minimum.
        """
        problem, fall = self.problem, self.problem.f0 - point.f
        if fall <= 1:
            return False
        change, signs = Neighbourhood(problem, point).change, np.sign(problem.workspace.gaussian)
        step = np.spacing(point.x) * signs * problem.box.interior(point.x)
        least = max(COLLAPSE_JUMP, COLLAPSE_SHARE * fall, NEGLIGIBLE * abs(point.f))
        jumps = abs(change(step)) > least
        return jumps and change(step / COLLAPSE_JUMP**2) > 0.1 / COLLAPSE_JUMP

    def _is_beside_pole(self, point: Point) -> bool:
        """Whether f falls greatly up to a wall that is too near for differences to see."""
        problem, around = self.problem, Neighbourhood(self.problem, point)
        step = POLE_REACH * np.spacing(point.x) * np.sign(problem.workspace.gaussian)
        step *= problem.box.interior(point.x)
        least = max(
            COLLAPSE_JUMP,
            COLLAPSE_SHARE * (problem.f0 - point.f),
            CLEAR_RISE * point.levels.resolution,
        )
        if abs((ahead := around.ray(step))(1.0)) <= least:
            return False
        return any(
            ray(ray.bisect(1 / POLE_REACH, 1.0, lambda *f: f[1] > least, lambda *_: False)[0])
            < -max(least, CLEAR_RISE * around.measure())
            for ray in (ahead, around.ray(-step))
            if ray(1.0) > least
        )

    def _falls_as_far_again(self, point: Point) -> bool:
        """Far out, rounding bends every step, but not one as long as the whole run."""
        change = Neighbourhood(self.problem, point).change(point.x - self.problem.x0)
        return change < 0.99 * (point.f - self.problem.f0)

    def visit(self, point: Point) -> None:
        self._previous = point

    def step_back(self) -> Point | None:
        """The point before this one, if it has not been gone back to already."""
        previous, self._previous = self._previous, None
        return previous
