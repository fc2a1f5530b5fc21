"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without `gtol` it uses nothing that an option or the path can bend. It equilibrates the Hessian for
itself, measures in units of f, and tries on the real function whatever the model leaves in doubt.
"""

from math import inf

import numpy as np

from .._arrays import Array
from .._curvature.source import Curvature, Local
from .._curvature.sparsity import Sparsity
from .._metric.metric import Metric
from .._problem.point import SIGNIFICANT, Point
from .coordinates import check_multipliers
from .evidence import Evidence, Standard
from .neighbourhood import Descent
from .obstacles import Obstacle
from .status import COLLAPSED, DOUBTS, Ending, Status

POLISHING_ROUNDS = 25
"""Unless f falls, the gradient alone may vouch for this many more steps."""

MOST_REPEATS = 3
"""A run ends once it has come back to one point so often, or f has so often contradicted its
gradient, or after so many more rounds."""


class Verdict:
    """It remembers only how often it has been asked in vain."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0

    def judge(
        self,
        source: Curvature,
        local: Local,
        metric: Metric,
        sparsity: Sparsity,
        standard: Standard,
    ) -> tuple[Ending | Descent, Local]:
        """An ending or a step to go on with, and what is now known at the point."""
        self._count(local.point)
        may_polish = self._visits == 1 and self._rounds <= POLISHING_ROUNDS
        evidence = Evidence(source, local, metric, sparsity, standard, may_polish)
        answer = self._weigh(evidence, standard)
        return answer, evidence.local.at(evidence.point)

    def _weigh(self, evidence: Evidence, standard: Standard) -> Ending | Descent:
        is_cornered = not np.count_nonzero(evidence.unheld)
        answer: Ending | Descent = Ending(
            Status.CONVERGED, convex=is_cornered and standard.leaves_saddles
        )
        corner = [check for check in standard.checks if check is check_multipliers]
        for check in corner if is_cornered else standard.checks:
            if isinstance(answer, Ending) and answer.status is Status.CONVERGED:
                answer = check(evidence, answer)
        if isinstance(answer, Descent):
            answer = self._unless_futile(answer, evidence)
        is_failure = isinstance(answer, Ending) and answer.status in DOUBTS
        if is_failure and evidence.around.is_collapse():
            return Ending(Status.UNBOUNDED, COLLAPSED)
        return answer

    def _count(self, point: Point) -> None:
        if point.f < self._level - SIGNIFICANT * point.levels.resolution:
            self._level, self._rounds = point.f, 0
        self._rounds += 1
        self._visits = self._visits + 1 if point.x is self._last else 1
        self._last = point.x

    def _unless_futile(self, descent: Descent, evidence: Evidence) -> Ending | Descent:
        self._contradictions += descent.against_gradient
        if self._contradictions >= MOST_REPEATS:
            return evidence.blame(Obstacle.WRONG_SLOPE)
        is_stuck = self._visits >= MOST_REPEATS or self._rounds > POLISHING_ROUNDS + MOST_REPEATS
        return Ending(Status.STALLED) if is_stuck else descent
