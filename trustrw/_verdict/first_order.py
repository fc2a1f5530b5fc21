"""The first-order checks: Newton's predicted reduction, and the gradient in H's null space."""

from math import sqrt

import numpy as np

from .._arrays import Array, dot
from .._curvature.audit import agrees_along
from .._problem.point import SIGNIFICANT
from .._sizes import DENSE
from .evidence import Evidence
from .lines import NEAREST_REACH, Line, backtrack, explore
from .neighbourhood import Descent
from .obstacles import Obstacle, find_obstacle
from .reduced import ReducedHessian
from .status import Ending, Status

INEXACT_FACTOR = 1e3
"""The loop solves inexactly, so −½ g·p may be this many times the reduction that it stops at."""

MODEL_RANGE, MODEL_MISFIT = 400, 0.25
"""The model is tested where ½ p·Hp is so many tolerated reductions, to within this share."""


def check_slope(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A descent or a failure, unless the point is stationary."""
    reduced, step = _newton_step(evidence)
    objection = reduced and (_try_newton(evidence, step) or _try_null_space(evidence, reduced))
    return objection or success


def check_model(evidence: Evidence, success: Ending) -> Ending:
    """Under `fatol`, the predicted reduction is evidence only if f follows its model far along
    Newton's step and a line with a part in each eigenvector, and H is clearly definite."""
    if not evidence.point.levels.tolerated:
        return success
    reduced, step = _newton_step(evidence)
    if not reduced or not evidence.is_clearly_definite(reduced):
        return Ending(Status.STALLED) if reduced else success
    lines = Line(step, dot(step, evidence.hessian.dot(step)), 1.0), evidence.mixed_trial[0]
    holds = all(_follows_model(evidence, line) for line in lines if line and line.curvature > 0)
    return success if holds else Ending(Status.STALLED, convex=True)


def _follows_model(evidence: Evidence, line: Line) -> bool:
    point, around, (direction, curvature, *_) = evidence.point, evidence.around, line
    wanted = sqrt(2 * MODEL_RANGE * point.levels.tolerated / curvature)
    ahead, behind = (min(around.box.room(point.x, way * direction), wanted) for way in (1, -1))
    step, rise = (t := ahead if ahead >= behind else -behind) * direction, curvature * t * t / 2
    return abs(around.change(step) - dot(point.grad, step) - rise) <= MODEL_MISFIT * rise


def _newton_step(evidence: Evidence) -> tuple[ReducedHessian | None, Array]:
    """Newton's step on the variables that it does not push through a bound that they touch."""
    box, point, free = evidence.problem.box, evidence.point, evidence.free_or_weak
    if np.count_nonzero(free) > DENSE:  # each face costs a solve, so start from the last step's
        free = free & (evidence.interior | (point.grad * box.inward(point.x) < 0))
    while np.count_nonzero(free):
        reduced = evidence.reduced(free)
        step = reduced.newton_step()
        if box.room(point.x, step) >= 1:
            return reduced, step
        gap = box.gap(point.x)
        touching = gap * abs(point.grad) <= evidence.around.resolution
        if not (blocked := touching & (-step * box.inward(point.x) > gap)).any():
            return reduced, step
        free = free & ~blocked
    return None, np.zeros(len(free))


def _try_newton(evidence: Evidence, step: Array) -> Ending | Descent | None:
    """Backtrack along p if f could show its predicted reduction −½ g·p, and say why if f does not
    fall. A smaller reduction is still taken, if the gradient agrees with H along p."""
    point, around, least = evidence.point, evidence.around, evidence.problem.objective.least_steps
    predicted, may_polish = -0.5 * dot(point.grad, step), evidence.may_polish
    if predicted > around.least_fall:
        descent = backtrack(around, step, 2 * predicted)
        is_rounded_away = least and (abs(step) <= 2 * least.least(point.x)).all()
        is_explained = is_rounded_away or _is_negligible(evidence, predicted)
        obstacle = None if is_explained else find_obstacle(around, step)
        if descent:
            return descent._replace(against_gradient=obstacle is Obstacle.WRONG_SLOPE)
        if obstacle and not (may_polish and obstacle is Obstacle.CURVATURE):
            return evidence.failure(obstacle)
        if obstacle and not agrees_along(evidence.gradients, evidence.local, step):
            return evidence.failure(obstacle)
    is_unpolished = may_polish and predicted > INEXACT_FACTOR * evidence.least_reduction
    if is_unpolished and agrees_along(evidence.gradients, evidence.local, step):
        around.measure()  # or f's noise could reject the step
        return Descent(step, -predicted)
    return None


def _try_null_space(evidence: Evidence, reduced: ReducedHessian) -> Ending | Descent | None:
    """Search along −g projected on H's null space, over a step as long as x."""
    point, around = evidence.point, evidence.around
    if (line := reduced.null_space_descent()) is None:
        return None
    step = around.box.move(point.x, line.reach * line.direction) - point.x
    predicted = -dot(point.grad, step)
    if predicted > around.least_fall and isinstance(found := explore(around, line), Descent):
        return found
    if NEAREST_REACH * predicted <= around.clear or _is_negligible(evidence, predicted):
        return None
    if descent := backtrack(around, step, predicted):
        return descent
    obstacle = find_obstacle(around, step)
    return None if obstacle is Obstacle.CURVATURE else evidence.failure(obstacle)


def _is_negligible(evidence: Evidence, predicted: float) -> bool:
    """Whether the gradient's error or f's noise explains a predicted reduction, or f is zero."""
    if predicted <= evidence.point.levels.gradient_slack or evidence.point.levels.has_vanished:
        return True
    return predicted <= SIGNIFICANT * evidence.around.measure()
