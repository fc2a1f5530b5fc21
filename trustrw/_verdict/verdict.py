"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without `gtol` it uses nothing that an option or the path can bend. It equilibrates the Hessian for
itself, measures in units of f, and tries on the real function whatever the model leaves in doubt.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._curvature.source import Curvature
from .._problem.objective import Point
from .._problem.problem import Problem
from .evidence import Evidence, Known
from .neighbourhood import CLEAR_RISE, SIGNIFICANT, Descent
from .status import COLLAPSED, WRONG_GRADIENT, Ending, Status

POLISHING_ROUNDS = 25
"""Unless f falls, the gradient alone may vouch for this many more steps."""

MOST_REPEATS = 3
"""A run ends once it has come back to one point so often, or f has so often contradicted its
gradient, or after so many more rounds."""


class Standard(NamedTuple):
    """What a point must pass to be a success."""

    checks: Sequence[Callable[[Evidence, Ending], Ending | Descent]]
    """In order. Each gives a descent, a failure, or the success so far with what it has to add."""
    leaves_saddles: bool
    met_gtol: float | None = None


class Verdict:
    def __init__(self, problem: Problem, known: Known) -> None:
        self.problem, self.known = problem, known
        self._last: Point | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0

    def judge(self, source: Curvature, point: Point, standard: Standard) -> Ending | Descent:
        """An ending, or a step to go on with."""
        self._count(point)
        may_polish = self._visits == 1 and self._rounds <= POLISHING_ROUNDS
        evidence = Evidence(
            source, point, self.known, standard.met_gtol, standard.leaves_saddles, may_polish
        )
        is_cornered = not np.count_nonzero(evidence.unheld)
        answer: Ending | Descent = Ending(
            Status.CONVERGED, convex=is_cornered and standard.leaves_saddles
        )
        for check in () if is_cornered else standard.checks:
            if isinstance(answer, Ending) and answer.status is Status.CONVERGED:
                answer = check(evidence, answer)
        if isinstance(answer, Descent) and isinstance(
            answer := self._unless_futile(answer), Descent
        ):
            return answer
        if answer.status in (Status.STALLED, Status.NON_FINITE) and evidence.around.is_collapse():
            answer = Ending(Status.UNBOUNDED, COLLAPSED)
        return answer._replace(drift=_drift(evidence))

    def _count(self, point: Point) -> None:
        if point.f < self._level - SIGNIFICANT * self.problem.noise.resolution(point.f):
            self._level, self._rounds = point.f, 0
        self._rounds += 1
        self._visits = self._visits + 1 if point is self._last else 1
        self._last = point

    def _unless_futile(self, descent: Descent) -> Ending | Descent:
        self._contradictions += descent.against_gradient
        if self._contradictions >= MOST_REPEATS:
            has_gradient = self.problem.objective.has_gradient
            return Ending(Status.STALLED, WRONG_GRADIENT if has_gradient else "")
        is_stuck = self._visits >= MOST_REPEATS or self._rounds > POLISHING_ROUNDS + MOST_REPEATS
        return Ending(Status.STALLED) if is_stuck else descent


def _drift(evidence: Evidence) -> Array | None:
    """The travel along flat directions, if f has been measured to be noisy."""
    around, free = evidence.around, evidence.interior
    if around.resolution <= CLEAR_RISE * around.noise.rounding(around.point.f) or not free.any():
        return None
    reduced = evidence.reduced(free)
    flat = [line for line in reduced.soft_lines() if not line.curvature]
    return reduced.embed(reduced.travel_along(flat)) if flat else None
