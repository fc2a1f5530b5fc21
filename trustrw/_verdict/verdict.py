"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without a tolerance it depends on no option, radius or metric. It equilibrates the Hessian for
itself, and evaluates f wherever the quadratic model is not evidence enough.
"""

from math import inf

import numpy as np

from .._arrays import Array
from .._curvature.algebra import Algebra
from .._curvature.source import Curvature, Local
from .._metric.metric import Metric
from .._problem.point import SIGNIFICANT, Point
from .coordinates import check_multipliers
from .evidence import Evidence, Standard
from .neighbourhood import Descent
from .obstacles import Obstacle
from .status import Ending, Status

POLISHING_ROUNDS, MOST_REPEATS = 25, 3
"""While f does not fall, so many verdicts may ask for a step that only the gradient supports. A run
ends at the second number of verdicts beyond those, at one point, or with f against its gradient."""


class Verdict:
    """It remembers only how often it has been asked in vain."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0

    def judge(
        self, source: Curvature, local: Local, metric: Metric, algebra: Algebra, wanted: Standard
    ) -> tuple[Ending | Descent, Local]:
        """An ending or a step to go on with, and what is now known at the point."""
        self._count(local.point)
        may_polish = self._visits == 1 and self._rounds <= POLISHING_ROUNDS
        evidence = Evidence(source, local, metric, algebra, wanted, may_polish)
        return self._run_checks(evidence, wanted), evidence.local.at(evidence.point)

    def _run_checks(self, evidence: Evidence, standard: Standard) -> Ending | Descent:
        is_vertex = not np.count_nonzero(evidence.free_or_weak)
        answer: Ending | Descent
        answer = Ending(Status.CONVERGED, convex=is_vertex and standard.leaves_saddles)
        for check in standard.checks:
            is_open = isinstance(answer, Ending) and answer.status is Status.CONVERGED
            if is_open and (check is check_multipliers or not is_vertex):
                answer = check(evidence, answer)  # type: ignore[arg-type]
        return self._unless_futile(answer, evidence) if isinstance(answer, Descent) else answer

    def _count(self, point: Point) -> None:
        if point.f < self._level - SIGNIFICANT * point.levels.resolution:
            self._level, self._rounds = point.f, 0
        self._rounds += 1
        self._visits = self._visits + 1 if point.x is self._last else 1
        self._last = point.x

    def _unless_futile(self, descent: Descent, evidence: Evidence) -> Ending | Descent:
        self._contradictions += descent.against_gradient
        if self._contradictions >= MOST_REPEATS:
            return evidence.failure(Obstacle.WRONG_SLOPE)
        is_stuck = self._visits >= MOST_REPEATS or self._rounds > POLISHING_ROUNDS + MOST_REPEATS
        return Ending(Status.STALLED) if is_stuck else descent
