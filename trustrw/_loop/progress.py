"""Noticing that steps have stopped helping, which is when the verdict is asked."""

from .._problem.point import CLEAR_RISE, Point
from .stepper import Move

IDLE_STEPS, MOST_IDLE_STEPS = 3, 12
"""The verdict is asked after IDLE_STEPS idle steps. A `gtol` is given up only after
MOST_IDLE_STEPS."""

IDLE_LENGTH = 1e-6
"""A step that changes no variable by more than this share of it is idle, if it gains nothing."""

RUNAWAY_RATIO = 100
"""A step on the boundary with a ratio above this is never idle."""

NEW_LOW = 0.999
"""The gradient's norm sets a new low below this share of the last."""


class Progress:
    """Counts idle steps: tiny ones, which neither lower f noticeably nor set a new low in |g|."""

    def __init__(self, start: Point) -> None:
        self.idle = 0
        self._f, self._grad_norm = start.f, start.grad_norm

    def record(self, step: Move, ratio: float, point: Point) -> None:
        """Note a step, accepted or not, after which the run is at `point`."""
        if step.multiplier and ratio > RUNAWAY_RATIO:  # f falls ever faster as the region grows
            return
        resolution = point.levels.resolution
        if point.f < self._f - resolution or point.grad_norm < NEW_LOW * self._grad_norm:
            self.idle, self._f, self._grad_norm = 0, min(point.f, self._f), point.grad_norm
            return
        is_slight = -step.fun <= max(CLEAR_RISE * resolution, point.levels.suspect)
        self.idle += is_slight or bool((abs(step.x) <= IDLE_LENGTH * abs(point.x)).all())

    def restart(self) -> None:
        self.idle = 0
