"""The course of the whole run, which can show that there is no minimum to find."""

from collections import deque

from .._arrays import Array, norm
from .._curvature.source import Curvature
from .._problem.noise import measured, noise_at
from .._problem.point import CLEAR_RISE, Noise, Point
from .._problem.problem import Problem
from .._sizes import STORABLE
from .._verdict.neighbourhood import Neighbourhood
from .._verdict.status import COLLAPSED, Ending, Status
from .policies import is_unbounded

LOUD_NOISE, QUIETER, RECENT_POINTS = 1e-6, 30, 30
"""A run that ends in noise of over LOUD_NOISE of f's unit goes back, through at most its
RECENT_POINTS points, to one where f was QUIETER times less noisy."""

COLLAPSE_PERIOD = 50
"""A collapse is looked for after every so many iterations."""


class History:
    def __init__(self, problem: Problem, start: Point) -> None:
        self.problem, self._start_norm = problem, norm(start.x)
        self._recent: deque[Point] = deque(maxlen=RECENT_POINTS if len(start.x) <= STORABLE else 0)

    def review(self, point: Point, nit: int, is_straight: bool) -> Ending | None:
        """An ending after `nit` iterations, if f has shown that it has no floor.

        `is_straight` says that f fell in a straight line on the last step.
        """
        f0 = self.problem.f0
        if is_unbounded(point.f, norm(point.x), f0, self._start_norm, is_straight):
            return Ending(Status.UNBOUNDED)
        is_due = is_straight or nit % COLLAPSE_PERIOD == 0
        if is_due and Neighbourhood(self.problem, point).is_collapse():
            return Ending(Status.UNBOUNDED, COLLAPSED)
        return None

    def visit(self, point: Point) -> None:
        self._recent.append(point)

    def last_trusted(self, source: Curvature, point: Point, ending: Ending) -> Point | None:
        """If the run has ended in noise that hides its last gains, a point from before that."""
        return self._before_drift(source, point, ending.drift) or self._before_noise(point, ending)

    def _before_drift(self, source: Curvature, point: Point, drift: Array | None) -> Point | None:
        """A redundant direction costs nothing to follow, until its terms cancel."""
        if drift is None or point.levels.hides_descent:
            return None
        problem, noise = self.problem, point.levels.resolution
        f = problem.objective.value(x := problem.box.move(point.x, -drift))
        is_as_low = f <= min(point.f + CLEAR_RISE * noise, problem.f0)
        is_better = is_as_low and QUIETER * noise_at(problem.objective, x, f) < noise
        return source.point(x, f, Noise()) if is_better else None

    def _before_noise(self, point: Point, ending: Ending) -> Point | None:
        levels, objective = point.levels, self.problem.objective
        loud = LOUD_NOISE * levels.unit
        is_suspect = ending.status is Status.STALLED or levels.resolution > loud > levels.rounding
        if not (is_suspect and self._recent):
            return None
        if (
            scatter := max(
                noise_at(objective, point.x, point.f), levels.resolution - levels.rounding
            )
        ) < loud:
            return None
        for earlier in reversed(self._recent):
            if earlier.f > point.f + QUIETER * scatter:
                break
            if QUIETER * noise_at(objective, earlier.x, earlier.f) < scatter:
                earlier = measured(self.problem, earlier)
                if QUIETER * earlier.levels.resolution < 10 * scatter:
                    return earlier
        return None
