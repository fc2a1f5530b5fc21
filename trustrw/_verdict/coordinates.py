"""Variables that nothing has moved or holds. In a mixed line, a rise can hide their fall."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from .._arrays import EPS, Array, dot, padded
from .evidence import Evidence
from .lines import NEAREST_REACH, Line, Shape, evened_step, explore, is_firm
from .neighbourhood import Descent, Neighbourhood
from .reduced import MOST_LINES
from .status import Ending


def check_coordinates(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Try each one alone, those that raise f together, and those that are idle from elsewhere."""
    if not evidence.is_in_doubt:
        return success
    around, (firm, agrees) = evidence.around, evidence.firm_trial
    soft = evidence.soft_lines + ([firm] if firm and not agrees else [])
    idle: list[Line] = []
    rising: list[Line] = []
    for line in _own_lines(evidence):
        if _is_held(around, line.direction) or is_firm(around, line):
            continue
        if isinstance(shape := explore(around, line), Descent):
            return shape
        (idle if shape is Shape.FLAT else rising).append(line)
    if len(rising) > 1 and (descent := evened_step(around, _total(rising))):
        return descent
    return (_try_elsewhere(around, idle, soft) if idle else None) or success


def _own_lines(evidence: Evidence) -> Iterator[Line]:
    """For those on a bound, or still at their start with no slope. The least pressed come first."""
    point, problem = evidence.point, evidence.problem
    untried = (point.grad == 0) & (point.x == problem.x0)
    chosen = np.flatnonzero(
        (untried | ~evidence.interior) & (problem.box.lower < problem.box.upper)
    )
    if not len(chosen):
        return
    inward = evidence.scale * np.where(evidence.interior, 1.0, problem.box.inward(point.x))
    for i in chosen[np.argsort(abs(point.grad * inward)[chosen])][:MOST_LINES]:
        way = padded(inward[i], i, len(inward))
        reach = max(abs(point.x[i] / way[i]), sqrt(point.levels.unit))
        yield Line(way, dot(way, evidence.hessian.dot(way)), reach, 1 / EPS)


def _is_held(around: Neighbourhood, direction: Array) -> bool:
    """Whether f rises clearly along the line by its slope alone."""
    if not (slope := dot(around.point.grad, direction)):
        return False
    return abs(around.change(direction * (2 * around.clear / slope)) / around.clear - 2) < 1


def _try_elsewhere(around: Neighbourhood, idle: list[Line], soft: list[Line]) -> Descent | None:
    """A variable may be idle only because another is at zero. So go along a `soft` line first."""
    others = _total(idle) == 0
    if (line := next((line for line in soft if line.direction[others].any()), None)) is None:
        return None
    length = min(NEAREST_REACH * line.reach, sqrt(around.clear / max(line.curvature, 1e-300)))
    step, point = length * line.direction * others, around.point
    step = step if around.box.room(point.x, step) >= 1 else -step
    if abs(change := around.change(step)) > around.clear:
        return None
    there = point._replace(x=around.box.move(point.x, step), f=point.f + change)
    for found in (explore(Neighbourhood(around.problem, there), each) for each in idle):
        if isinstance(found, Descent) and around.is_lower(change + found.change):
            return Descent(step + found.step, change + found.change)
    return None


def _total(lines: list[Line]) -> Array:
    return np.sum([line.direction for line in lines], axis=0)
