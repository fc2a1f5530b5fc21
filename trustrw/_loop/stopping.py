"""The two ways to stop: when a point looks final, and which checks it must then pass."""

from abc import ABC, abstractmethod

from .._arrays import norm
from .._curvature.source import Curvature
from .._problem.point import Point
from .._problem.problem import Problem
from .._verdict.coordinates import (
    check_coordinates,
    check_floors,
    check_gradient_components,
    check_multipliers,
)
from .._verdict.evidence import Standard
from .._verdict.first_order import check_model, check_slope
from .._verdict.second_order import check_curvature
from .._verdict.small_curvature import check_noise, check_predicted_curvature, check_small_curvature
from .._verdict.status import AT_ROUNDING_FLOOR, Ending, Status
from .progress import IDLE_STEPS, MOST_IDLE_STEPS
from .stepper import Move

LOST_STEP = 1e-14
"""A step below this share of x is about to be lost in rounding."""


class Stopping(ABC):
    def __init__(self, problem: Problem, checks_curvature: bool) -> None:
        self._problem, self._tolerances = problem, problem.tolerances
        self._curvature = [check_curvature] * checks_curvature
        self._all = [
            check_floors, check_slope, *self._curvature, check_model, check_predicted_curvature,
            check_gradient_components, check_coordinates, check_small_curvature, check_multipliers,
            check_noise,
        ]  # fmt: skip

    @abstractmethod
    def looks_final(self, point: Point, idle: int) -> bool:
        """Whether to ask the verdict before any step, after so many `idle` ones."""

    @abstractmethod
    def is_worth(self, move: Move, point: Point, source: Curvature) -> bool:
        """Whether to try `move`."""

    def standard(self, point: Point) -> Standard:
        return Standard(self._all, bool(self._curvature))

    def allows(self, point: Point) -> bool:
        """Whether a success may be reported at a point that has passed the checks."""
        return True

    def conclude(self, ending: Ending, point: Point, idle: int) -> Ending | None:
        """What the verdict's `ending` means for the run. With None, it goes on."""
        return ending


class ToPrecision(Stopping):
    """At a local minimum, as far as the functions' precision can tell."""

    def looks_final(self, point: Point, idle: int) -> bool:
        return not point.grad_norm or idle >= IDLE_STEPS

    def is_worth(self, move: Move, point: Point, source: Curvature) -> bool:
        is_lost = norm(move.x) <= LOST_STEP * norm(point.x)
        if is_lost:  # a large variable that stays put hides no step of the others
            is_lost = norm(move.x) <= LOST_STEP * norm(point.x * (move.x * point.grad != 0))
        is_tolerated = point.levels.tolerated and _is_tolerated(move, point)
        return not (is_lost or is_tolerated or -move.fun <= source.least_reduction(point))


class ToTolerance(Stopping):
    """Where the gradient is within `gtol`. Elsewhere the verdict only explains, or finds a way
    on."""

    def looks_final(self, point: Point, idle: int) -> bool:
        return self._tolerances.meets_gtol(point.grad_norm) or idle in (IDLE_STEPS, MOST_IDLE_STEPS)

    def is_worth(self, move: Move, point: Point, source: Curvature) -> bool:
        return not (point.levels.tolerated and _is_tolerated(move, point))

    def standard(self, point: Point) -> Standard:
        if not self._tolerances.meets_gtol(point.grad_norm):
            return super().standard(point)
        return Standard(self._curvature, bool(self._curvature), meets_gtol=True)

    def allows(self, point: Point) -> bool:
        is_f_enough = bool(point.levels.tolerated) or self._problem.tolerances.is_tightened
        return is_f_enough or self._tolerances.meets_gtol(point.grad_norm)

    def conclude(self, ending: Ending, point: Point, idle: int) -> Ending | None:
        """At f's rounding floor, `gtol` may yet be met by luck."""
        if ending.status is not Status.CONVERGED or self.allows(point):
            return ending
        message = AT_ROUNDING_FLOOR.format(point.grad_norm, self._tolerances.gtol)
        return Ending(Status.STALLED, message) if idle >= MOST_IDLE_STEPS else None


def _is_tolerated(move: Move, point: Point) -> bool:
    return -move.fun <= point.levels.tolerated * move.rules.tolerance_share


def choose_stopping(problem: Problem, checks_curvature: bool) -> Stopping:
    return (ToTolerance if problem.tolerances.has_gtol else ToPrecision)(problem, checks_curvature)
