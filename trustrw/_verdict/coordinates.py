"""Checks along single variables. On a line that mixes them, one's rise can hide another's fall."""

from collections.abc import Iterator
from math import sqrt
from operator import itemgetter

import numpy as np

from .._arrays import EPS, Indices, dot, padded
from .._curvature.audit import audit
from .._line import MOST_STRIDES
from .._problem.box import Box
from .._problem.point import CLEAR_RISE, SIGNIFICANT
from .evidence import Evidence
from .krylov import Krylov
from .lines import (
    Line,
    Shape,
    balanced_step,
    explore,
    extend,
    follow_slope,
    has_predicted_curvature,
)
from .neighbourhood import Descent, Neighbourhood
from .obstacles import Obstacle
from .reduced import MOST_LINES, ReducedHessian
from .status import Ending

SLIGHT_RISE, STEEP_SLOPE = 1e-3, 1e4
"""With positive curvature, a multiplier is verified at the first share of a clear rise. A component
gᵢ is followed if |gᵢ| times its variable's size is above the second multiple of one."""


def check_multipliers(evidence: Evidence, success: Ending) -> Ending:
    """Move each strongly active variable in by r/gᵢ, which should raise f by a clear rise r.

    If f rises by less, the half that falls furthest short is tried, down to one variable.
    """
    around, point, box = evidence.around, evidence.point, evidence.problem.box
    if np.count_nonzero(evidence.free_or_weak) == len(point.x):
        return success
    if not len(active := np.flatnonzero(~evidence.free_or_weak & (box.lower < box.upper))):
        return success
    rise = max(around.clear, SIGNIFICANT * point.levels.tolerated)
    steps = box.move(point.x, padded(rise / point.grad[active], active, len(point.x))) - point.x

    def excess(group: Indices) -> float:
        step = padded(steps[group], group, len(steps))
        return around.change(step) - dot(point.grad, step)

    misfit = excess(active)
    while misfit < -rise and len(active) > 1:
        misfit, active = min(((excess(h), h) for h in np.array_split(active, 2)), key=itemgetter(0))
    falls = misfit < -1.5 * rise and around.is_lower(misfit / 3)
    return evidence.failure(Obstacle.WRONG_SLOPE) if falls else success


def check_floors(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Move in each variable that its gradient points into the box from a bound, by r/|gᵢ|.

    H can be far larger on the bound than just inside, as an entropy's is on a tiny floor. So those
    that still slope inwards there go on by their new slopes, until f has fallen or none is left.
    """
    around, point, box = evidence.around, evidence.point, evidence.problem.box
    if not isinstance(box, Box):
        return success
    fall, sizes = SIGNIFICANT * around.least_fall, np.maximum(abs(point.x - around.problem.x0), 1.0)
    grad, step = point.grad * box.inward(point.x), np.zeros(len(sizes))
    is_tried = (grad * sizes < -STEEP_SLOPE * fall) & (grad * box.gap(point.x) > -fall)
    for _ in range(MOST_STRIDES):
        step = np.where(is_tried, step - fall * box.inward(point.x) / grad, 0.0)
        if not step.any():
            break
        if around.is_lower(change := around.change(step)):
            return extend(around, step, change)
        there = evidence.gradients.nearby(point.levels.noise, box.move(point.x, step), False)
        if there is None:
            break
        grad = there * box.inward(point.x)
        is_tried &= grad * sizes < -STEEP_SLOPE * fall
    return success


def check_gradient_components(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Search along the largest components of g, if f disagreed with H or only solves know it.

    A Hessian that is too large predicts no reduction, and a solve can miss a row.
    """
    reduced, around = evidence.reduced(evidence.free_or_weak), evidence.around
    if not evidence.mixed_trial[1]:
        audit(evidence.gradients, evidence.local, evidence.scale)
        newton = reduced.to_scaled(reduced.newton_step())
        if newton.any() and (found := follow_slope(around, reduced.line(newton, 0.0))):
            return found
    elif not isinstance(reduced, Krylov):
        return success
    descents = (follow_slope(around, line) for line in _steepest_lines(around, reduced))
    return next(filter(None, descents), success)


def _steepest_lines(around: Neighbourhood, reduced: ReducedHessian) -> Iterator[Line]:
    """A variable with a zero row in H has shown no size, and may be in tiny units."""
    point, free = around.point, reduced.free
    sizes = np.maximum(np.maximum(abs(point.x), abs(around.problem.x0)), 1.0)
    downhill = around.into_box(-np.sign(point.grad) * sizes * free)
    slopes, stretches = -point.grad * downhill, np.where(reduced.balance.is_zero, 1 / EPS, 1.0)
    chosen = (slopes * stretches > STEEP_SLOPE * around.clear).nonzero()[0]
    chosen = chosen[(-slopes[chosen]).argsort()][:MOST_LINES]
    return (Line(padded(downhill[i], i, len(free)), 0.0, 1.0, stretches[i]) for i in chosen)


def check_coordinates(evidence: Evidence, success: Ending) -> Ending | Descent:
    """At a degenerate point, search along each untested variable, and then along their sum."""
    if not evidence.is_degenerate:
        return success
    around, rising = evidence.around, []
    for line in _untested_lines(evidence):
        if _has_predicted_slope(around, line) or has_predicted_curvature(around, line):
            continue
        if isinstance(shape := explore(around, line), Descent):
            return shape
        if shape is not Shape.FLAT:
            rising.append(line.direction)
    return (balanced_step(around, np.sum(rising, axis=0)) if len(rising) > 1 else None) or success


def _untested_lines(evidence: Evidence) -> Iterator[Line]:
    """For the variables that f cannot tell from a bound, or that are still at x0 with a zero in g
    or a zero row in H. The least multipliers come first."""
    point, problem = evidence.point, evidence.problem
    scale, is_zero = evidence.reduced(evidence.free_or_weak).balance
    unmoved = ((point.grad == 0) | is_zero) & (point.x == problem.x0)
    touching = problem.box.gap(point.x) <= scale * sqrt(evidence.around.resolution)
    chosen = np.flatnonzero((unmoved | touching) & (problem.box.lower < problem.box.upper))
    if not len(chosen):
        return
    inward = evidence.scale * np.where(touching, problem.box.inward(point.x), 1.0)
    for i in chosen[np.argsort(abs(point.grad * inward)[chosen])][:MOST_LINES]:
        way = padded(inward[i], i, len(inward))
        reach = max(abs(point.x[i] / way[i]), sqrt(point.levels.unit))
        reach = min(reach, problem.box.room(point.x, way))
        yield Line(way, dot(way, evidence.hessian.dot(way)), reach, 1 / EPS)


def _has_predicted_slope(around: Neighbourhood, line: Line) -> bool:
    """Whether f(x + td) − f(x) is within half of t g·d, at one t where that is a small rise."""
    if not (slope := dot(around.point.grad, line.direction)):
        return False
    slight = max(CLEAR_RISE * around.resolution, SLIGHT_RISE * around.clear)
    rise = slight if line.curvature > 0 < slope else around.clear
    return abs(around.change(line.direction * (2 * rise / slope)) / rise - 2) < 1
