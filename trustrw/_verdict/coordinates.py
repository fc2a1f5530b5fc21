"""Variables that nothing has moved or holds. In a mixed line, a rise can hide their fall."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from .._arrays import EPS, Array, dot, padded
from .evidence import Evidence
from .lines import Line, Shape, evened_step, explore, is_firm
from .neighbourhood import Descent, Neighbourhood
from .reduced import MOST_LINES
from .status import Ending


def check_coordinates(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Try each one alone, and then together those that raise f."""
    if not evidence.is_in_doubt:
        return success
    around, rising = evidence.around, []
    for line in _own_lines(evidence):
        if _is_held(around, line.direction) or is_firm(around, line):
            continue
        if isinstance(shape := explore(around, line), Descent):
            return shape
        if shape is not Shape.FLAT:
            rising.append(line.direction)
    return (evened_step(around, np.sum(rising, axis=0)) if len(rising) > 1 else None) or success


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
        reach = min(reach, problem.box.room(point.x, way))
        yield Line(way, dot(way, evidence.hessian.dot(way)), reach, 1 / EPS)


def _is_held(around: Neighbourhood, direction: Array) -> bool:
    """Whether f rises clearly along the line by its slope alone."""
    if not (slope := dot(around.point.grad, direction)):
        return False
    return abs(around.change(direction * (2 * around.clear / slope)) / around.clear - 2) < 1
