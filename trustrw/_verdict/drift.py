"""The drift of a run: a line through many variables, on which f rises behind and levels ahead."""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np

from .._arrays import EPS, Array
from .lines import FARTHEST_REACH, LARGE_RISE, NEAREST_REACH, Line, walk
from .neighbourhood import Descent, Neighbourhood
from .reduced import ReducedHessian

DRIFT_SHARE = 0.05
"""A variable drifts if the line that levels off holds this share of its travel."""


def find_drift(reduced: ReducedHessian, lines: list[Line]) -> Descent | Array | None:
    """The part of the run's travel that f levels off along, in the variables that share in it."""
    around, x, box = reduced.around, reduced.around.point.x, reduced.around.box
    for drift in _drifts(reduced, lines):
        if not drift.any():
            continue
        line = reduced.line(drift, 1.0)._replace(curvature=0.0)
        if box.room(x, line.direction) < FARTHEST_REACH * line.reach:
            continue
        back = -reduced.embed(drift)
        back *= min(box.room(x, back), 1.0)
        if _rises_behind(around, back, behind := around.change(back)):
            ahead = walk(around, line, NEAREST_REACH * line.reach, doubts_rises=True)
            if isinstance(ahead, Descent):
                return ahead
            if ahead == inf and around.change(NEAREST_REACH * back) < NEAREST_REACH * behind / 2:
                return _without_bystanders(reduced, drift)
    return None


def _without_bystanders(reduced: ReducedHessian, drift: Array) -> Array | None:
    """A part that is mere rounding, both in H's scale and in the user's units, is no drift."""
    is_part = (abs(drift) > DRIFT_SHARE * abs(reduced.travel)) & (drift * reduced.travel > 0)
    parts = abs(np.array([drift, drift * reduced.scale]))
    is_part &= (parts > sqrt(EPS) * parts.max(axis=1, keepdims=True)).any(axis=0)
    return reduced.embed(drift * is_part) if is_part.any() else None


def _rises_behind(around: Neighbourhood, back: Array, rise: float) -> bool:
    """A slight rise at the very end is only the line's error, as where x/|x| passes near zero."""
    if rise > around.point.levels.plausible:
        return True
    return rise > around.clear and around.change(0.9 * back) > LARGE_RISE * around.clear


def _drifts(reduced: ReducedHessian, lines: list[Line]) -> Iterator[Array]:
    """The projection of x − x0 on the `lines`, and all of it."""
    if lines:
        yield reduced.travel_along(lines)
    yield reduced.travel
