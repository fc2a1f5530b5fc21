"""Variables that nothing has moved or holds. In a mixed line, a rise can hide their fall."""

from collections.abc import Iterator
from math import sqrt
from operator import itemgetter

import numpy as np

from .._arrays import EPS, Indices, dot, padded
from .._problem.point import CLEAR_RISE, SIGNIFICANT
from .evidence import Evidence
from .lines import Line, Shape, evened_step, explore, is_firm
from .neighbourhood import Descent, Neighbourhood
from .obstacles import Obstacle
from .reduced import MOST_LINES
from .status import Ending

SLIGHT_RISE = 1e-3
"""With positive curvature, a bound holds if f bears out its slope up to this share of a clear
rise."""


def check_multipliers(evidence: Evidence, success: Ending) -> Ending:
    """Move the variables that bounds hold inwards, each as far as should raise f clearly.

    If f rises by less, the half that falls furthest short is tried, down to one variable.
    """
    around, point, box = evidence.around, evidence.point, evidence.problem.box
    if np.count_nonzero(evidence.unheld) == len(point.x):
        return success
    if not len(held := np.flatnonzero(~evidence.unheld & (box.lower < box.upper))):
        return success
    rise = max(around.clear, SIGNIFICANT * point.levels.tolerated)
    steps = box.move(point.x, padded(rise / point.grad[held], held, len(point.x))) - point.x

    def excess(group: Indices) -> float:
        step = padded(steps[group], group, len(steps))
        return around.change(step) - dot(point.grad, step)

    shortfall = excess(held)
    while shortfall < -rise and len(held) > 1:
        shortfall, held = min(((excess(h), h) for h in np.array_split(held, 2)), key=itemgetter(0))
    falls = shortfall < -1.5 * rise and around.is_lower(shortfall / 3)
    return evidence.blame(Obstacle.WRONG_SLOPE) if falls else success


def check_coordinates(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Try each one alone, and then together those that raise f."""
    if not evidence.is_in_doubt:
        return success
    around, rising = evidence.around, []
    for line in _own_lines(evidence):
        if _is_held(around, line) or is_firm(around, line):
            continue
        if isinstance(shape := explore(around, line), Descent):
            return shape
        if shape is not Shape.FLAT:
            rising.append(line.direction)
    return (evened_step(around, np.sum(rising, axis=0)) if len(rising) > 1 else None) or success


def _own_lines(evidence: Evidence) -> Iterator[Line]:
    """For those that f cannot tell from a bound, or that are still at their start with no slope
    or no curvature. The least pressed come first."""
    point, problem = evidence.point, evidence.problem
    scale, idle = evidence.reduced(evidence.unheld).balance
    untried = ((point.grad == 0) | idle) & (point.x == problem.x0)
    touching = problem.box.gap(point.x) <= scale * sqrt(evidence.around.resolution)
    chosen = np.flatnonzero((untried | touching) & (problem.box.lower < problem.box.upper))
    if not len(chosen):
        return
    inward = evidence.scale * np.where(touching, problem.box.inward(point.x), 1.0)
    for i in chosen[np.argsort(abs(point.grad * inward)[chosen])][:MOST_LINES]:
        way = padded(inward[i], i, len(inward))
        reach = max(abs(point.x[i] / way[i]), sqrt(point.levels.unit))
        reach = min(reach, problem.box.room(point.x, way))
        yield Line(way, dot(way, evidence.hessian.dot(way)), reach, 1 / EPS)


def _is_held(around: Neighbourhood, line: Line) -> bool:
    """Whether f rises along the line by its slope alone, if its curvature does not oppose that."""
    if not (slope := dot(around.point.grad, line.direction)):
        return False
    slight = max(CLEAR_RISE * around.resolution, SLIGHT_RISE * around.clear)
    rise = slight if line.curvature > 0 < slope else around.clear
    return abs(around.change(line.direction * (2 * rise / slope)) / rise - 2) < 1
