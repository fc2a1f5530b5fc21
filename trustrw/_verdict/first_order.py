"""Objections to calling a point stationary: Newton's step, and the slope along flat directions."""

from math import sqrt

import numpy as np

from .._arrays import Array, dot
from .._curvature.audit import guides_along
from .._problem.point import SIGNIFICANT
from .._sizes import DENSE
from .evidence import Evidence
from .lines import NEAREST_REACH, Line, backtrack, explore
from .neighbourhood import Descent
from .obstacles import Obstacle, find_obstacle
from .reduced import ReducedHessian
from .spectrum import Spectrum
from .status import Ending, Status

UNPOLISHED = 1e3
"""The loop's steps are inexact, so a promise may be this many times the one that it stops at."""

MODEL_RANGE, MODEL_MISFIT = 400, 0.25
"""The model is tested at a rise of so many tolerated reductions, and may be off by this share."""


def check_slope(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A descent or a failure, unless the point is stationary."""
    reduced, step = _newton_step(evidence)
    return (
        reduced and (_try_promise(evidence, step) or _try_flat_slope(evidence, reduced))
    ) or success


def check_model(evidence: Evidence, success: Ending) -> Ending:
    """Under `fatol`, the predicted reduction is evidence only if f follows its model far along
    Newton's step and a line with a part in each direction, and a small H is clearly definite."""
    if not evidence.point.levels.tolerated:
        return success
    reduced, step = _newton_step(evidence)
    is_small = isinstance(reduced, Spectrum) or (evidence.local.exact and len(step) <= DENSE)
    if not reduced or (is_small and evidence.is_in_doubt):
        return Ending(Status.STALLED) if reduced else success
    lines = Line(step, dot(step, evidence.hessian.dot(step)), 1.0), evidence.firm_trial[0]
    holds = all(_follows_model(evidence, line) for line in lines if line)
    return success if holds else Ending(Status.STALLED, convex=True)


def _follows_model(evidence: Evidence, line: Line) -> bool:
    point, around, (direction, curvature, *_) = evidence.point, evidence.around, line
    if curvature <= 0:
        return True
    wanted = sqrt(2 * MODEL_RANGE * point.levels.tolerated / curvature)
    ahead, behind = (min(around.box.room(point.x, way * direction), wanted) for way in (1, -1))
    step, rise = (t := ahead if ahead >= behind else -behind) * direction, curvature * t * t / 2
    return abs(around.change(step) - dot(point.grad, step) - rise) <= MODEL_MISFIT * rise


def _newton_step(evidence: Evidence) -> tuple[ReducedHessian | None, Array]:
    """Newton's step on the variables that it does not push through a bound that they touch."""
    box, point, free = evidence.problem.box, evidence.point, evidence.unheld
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


def _try_promise(evidence: Evidence, step: Array) -> Ending | Descent | None:
    """Hold Newton's step to the decrease that it promises."""
    point, around, problem = evidence.point, evidence.around, evidence.problem
    promise, may_polish = -0.5 * dot(point.grad, step), evidence.may_polish
    if promise > around.least_fall:
        descent = backtrack(around, step, 2 * promise)
        least_steps = (
            problem.objective.least_steps
        )  # a model that rounds x cannot tell such near points apart
        is_too_fine = least_steps and (abs(step) <= 2 * least_steps.least(point.x)).all()
        is_excused = is_too_fine or _is_negligible(evidence, promise)
        obstacle = None if is_excused else find_obstacle(around, step)
        if descent:
            return descent._replace(against_gradient=obstacle is Obstacle.WRONG_SLOPE)
        if obstacle and not (may_polish and obstacle is Obstacle.CURVATURE):
            return evidence.blame(obstacle)
        if obstacle and not guides_along(evidence.gradients, evidence.local, step):
            return evidence.blame(obstacle)
    is_rough = may_polish and promise > UNPOLISHED * evidence.polished
    if is_rough and guides_along(evidence.gradients, evidence.local, step):
        around.measure()  # or f's noise could veto the step
        return Descent(step, -promise)
    return None


def _try_flat_slope(evidence: Evidence, reduced: ReducedHessian) -> Ending | Descent | None:
    """Go down the slope that is left where the Hessian is flat."""
    point, around = evidence.point, evidence.around
    if (line := reduced.flat_slope()) is None:
        return None
    step = around.box.move(point.x, line.reach * line.direction) - point.x
    promise = -dot(point.grad, step)
    if promise > around.least_fall and isinstance(found := explore(around, line), Descent):
        return found
    if NEAREST_REACH * promise <= around.clear or _is_negligible(evidence, promise):
        return None
    if descent := backtrack(around, step, promise):
        return descent
    obstacle = find_obstacle(around, step)
    return None if obstacle is Obstacle.CURVATURE else evidence.blame(obstacle)


def _is_negligible(evidence: Evidence, promise: float) -> bool:
    """Whether f need not keep the promise. Once f has all but vanished, it has little to give."""
    if promise <= evidence.point.levels.gradient_slack or evidence.point.levels.has_vanished:
        return True
    return promise <= SIGNIFICANT * evidence.around.measure()
