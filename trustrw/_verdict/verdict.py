"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without `gtol` it uses nothing that an option or the path can bend. It equilibrates the Hessian for
itself, measures in units of f, and tries on the real function whatever the model leaves in doubt.
"""

from math import inf

import numpy as np

from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.step import Step
from .evidence import Evidence, Known
from .first_order import collapse, objection
from .lines import MARGIN
from .second_order import check_curvature
from .soft import try_soft_lines
from .status import AT_ROUNDING_FLOOR, WRONG_GRADIENT, Ending, Status

ROUNDS, LAST_ROUNDS = 25, 3
"""Unless f falls, the gradient may guide ROUNDS more steps, and f itself LAST_ROUNDS after them."""

VISITS = 2
"""A run that comes back to one point more often than this cannot leave it."""

CONTRADICTIONS = 3
"""It ends once f has contradicted its gradient this often, even if it still falls a little."""


class Verdict:
    def __init__(self, problem: Problem, known: Known, gtol: float | None, checks: bool) -> None:
        self.problem, self.known, self.gtol, self._checks_curvature = problem, known, gtol, checks
        self._last: Point | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0
        self._non_finite = ""

    def judge(self, point: Point, last_chance: bool) -> Ending | Step | None:
        """An ending, a step to go on with, or None if `gtol` may yet be met by luck."""
        self._count(point)
        culprit, self._non_finite = self._non_finite, ""
        evidence = Evidence(self.problem, point, self.known, self.gtol)
        with np.errstate(all="ignore"):  # lines may leave f's domain
            answer = self._weigh(evidence)

        unmet = self.gtol is not None and not evidence.meets_gtol
        if unmet and isinstance(answer, Ending) and answer.status is Status.CONVERGED:
            message = AT_ROUNDING_FLOOR.format(point.grad_norm, self.gtol)
            return Ending(Status.STALLED, message) if last_chance else None
        self._contradictions += evidence.lines.contradicted
        if self._contradictions >= CONTRADICTIONS:
            return Ending(Status.STALLED, WRONG_GRADIENT)
        if isinstance(answer, Step) and self._is_stuck():
            return Ending.of(Status.NON_FINITE, culprit) if culprit else Ending(Status.STALLED)
        return answer

    def collapse(self, point: Point) -> Ending | None:
        """An ending for a run that is still falling, but only into the rounding of x."""
        return collapse(Evidence(self.problem, point, self.known, gtol=0.0))

    def note_non_finite(self, name: str) -> None:
        """The derivative `name` could not be had at a lower point."""
        self._non_finite = name

    def _weigh(self, evidence: Evidence) -> Ending | Step:
        guided = self._visits == 1 and self._rounds <= ROUNDS
        if not evidence.meets_gtol and (answer := objection(evidence, guided)):
            return answer
        answer = Ending(Status.CONVERGED)
        if self._checks_curvature:
            answer = check_curvature(evidence, guided)
        if isinstance(answer, Step) or answer.status is not Status.CONVERGED:
            return answer
        if evidence.meets_gtol or not evidence.interior.any():
            return answer
        return collapse(evidence) or try_soft_lines(evidence, answer)

    def _count(self, point: Point) -> None:
        if point.f < self._level - MARGIN * self.problem.noise.resolution(point.f):
            self._level, self._rounds = point.f, 0
        self._rounds += 1
        self._visits = self._visits + 1 if point is self._last else 1
        self._last = point

    def _is_stuck(self) -> bool:
        return self._visits > VISITS or self._rounds > ROUNDS + LAST_ROUNDS
