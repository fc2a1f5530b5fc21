"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without `gtol` it uses nothing that an option or the path can bend. It equilibrates the Hessian for
itself, measures in units of f, and tries on the real function whatever the model leaves in doubt.
"""

from math import inf

import numpy as np

from .._arrays import Array
from .._curvature.source import Curvature
from .._problem.objective import Point
from .._problem.problem import Problem
from .evidence import Evidence, Known
from .first_order import object_to_slope
from .neighbourhood import CLEAR_RISE, SIGNIFICANT, Descent
from .second_order import check_curvature
from .soft import try_on_fun
from .status import AT_ROUNDING_FLOOR, COLLAPSED, WRONG_GRADIENT, Ending, Status

POLISHING_ROUNDS = 25
"""Unless f falls, the gradient alone may vouch for this many more steps."""

MOST_REPEATS = 3
"""A run ends once it has come back to one point so often, or f has so often contradicted its
gradient, or after so many more rounds."""


class Verdict:
    def __init__(self, problem: Problem, known: Known, gtol: float | None, checks: bool) -> None:
        self.problem, self.known, self.gtol, self._checks_curvature = problem, known, gtol, checks
        self._last: Point | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0

    def judge(self, source: Curvature, point: Point, last_chance: bool) -> Ending | Descent | None:
        """An ending, a step to go on with, or None if `gtol` may yet be met by luck."""
        self._count(point)
        evidence = Evidence(source, point, self.known, self.gtol)
        with np.errstate(all="ignore"):  # lines may leave f's domain
            answer = self._weigh(evidence)
            if isinstance(answer, Descent):
                answer = self._unless_futile(answer)
            if isinstance(answer, Descent):
                return answer
            if answer.status in (Status.STALLED, Status.NON_FINITE):
                is_collapse = evidence.around.is_collapse()
                answer = Ending(Status.UNBOUNDED, COLLAPSED) if is_collapse else answer
            answer = answer._replace(drift=_drift(evidence))
        if answer.status is Status.CONVERGED and self.gtol is not None and not evidence.meets_gtol:
            message = AT_ROUNDING_FLOOR.format(point.grad_norm, self.gtol)
            return Ending(Status.STALLED, message) if last_chance else None
        return answer

    def _weigh(self, evidence: Evidence) -> Ending | Descent:
        may_polish = self._visits == 1 and self._rounds <= POLISHING_ROUNDS
        if not evidence.meets_gtol and (answer := object_to_slope(evidence, may_polish)):
            return answer
        answer = check_curvature(evidence) if self._checks_curvature else Ending(Status.CONVERGED)
        if isinstance(answer, Descent) or answer.status is not Status.CONVERGED:
            return answer
        if evidence.meets_gtol or not np.count_nonzero(evidence.unheld):
            return answer
        answer = try_on_fun(evidence, answer, self._checks_curvature)
        is_success = isinstance(answer, Ending) and answer.status is Status.CONVERGED
        if is_success and self.problem.noise.hides_descent(evidence.point.f):
            return Ending(Status.STALLED)
        return answer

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
