"""Objections to calling a point stationary: Newton's step, and the slope along flat directions."""

from math import sqrt

import numpy as np

from .._arrays import EPS, Array, dot, norm
from ..subproblem.step import Step
from .curvature import Line
from .evidence import Evidence
from .face import Face
from .lines import MARGIN, NEAREST, Obstacle
from .status import AT_KINK, AT_PENALTY, COLLAPSED, WRONG_GRADIENT, Ending, Status

UNPOLISHED = 1e3
"""The loop's steps are inexact, so a promise may be this many times the one that it stops at."""

AGREEMENT = 1e-10
"""A promise that f does not keep is excused below this share of f's unit: the gradient has an
error of its own, as when it comes from differences or from a solver's tolerance."""

GUIDE_SHARES, GUIDE_ERROR = (0.1, 0.003), 0.2
"""The gradient is no noise if, over one of these shares of a step, it changes as the Hessian says
to within GUIDE_ERROR. The shorter one serves in a curved valley."""

BLUR, BLUR_SHARE = 0.01, 1e-6
"""No true minimum is so sharp that rounding x changes f by BLUR, and by BLUR_SHARE of its fall."""


def objection(evidence: Evidence, guided: bool) -> Ending | Step | None:
    """A step or a failure, unless the point is stationary.

    A step that only the gradient can vouch for is offered if the run may still be `guided`.
    """
    face, step = _newton_step(evidence)
    if face is None:
        return None
    return _from_promise(evidence, step, guided) or _from_flat_slope(evidence, face)


def collapse(evidence: Evidence) -> Ending | None:
    """A likelihood whose variance collapses has a false minimum, where x's rounding is all."""
    problem, point = evidence.problem, evidence.point
    if (fall := problem.noise.f0 - point.f) <= 1:
        return None
    rounding = EPS * point.x * np.sign(problem.workspace.gaussian)
    blur = dot(rounding, evidence.hessian.dot(rounding))
    tilt = dot(abs(rounding), abs(point.grad) * evidence.interior)
    if tilt > evidence.lines.clear:
        blur = max(blur, tilt)
    return Ending(Status.UNBOUNDED, COLLAPSED) if blur > max(BLUR, BLUR_SHARE * fall) else None


def _newton_step(evidence: Evidence) -> tuple[Face | None, Array]:
    """Newton's step on the variables that it does not push through a bound that they touch."""
    box, point, free = evidence.problem.box, evidence.point, evidence.unheld()
    gap = box.gap(point.x)
    touching = gap * abs(point.grad) <= evidence.lines.resolution
    while free.any():
        face = evidence.face(free)
        step = face.embed(face.curvature.newton_step())
        blocked = touching & (-step * box.inward(point.x) > gap)
        if not blocked.any():
            return face, step
        free = free & ~blocked
    return None, np.zeros(len(free))


def _from_promise(evidence: Evidence, step: Array, guided: bool) -> Ending | Step | None:
    """Hold Newton's step to the decrease that it promises."""
    point, lines, noise = evidence.point, evidence.lines, evidence.problem.noise
    promise = -0.5 * dot(point.grad, step)
    if promise > MARGIN * lines.resolution and not _is_rounding(evidence, step, promise):
        lines.backtrack(step, 2 * promise)
        obstacle = None if _is_excused(evidence, promise) else lines.obstacle(step)
        if lines.descent:
            return lines.descent
        if obstacle and not (guided and obstacle is Obstacle.CURVATURE and _guides(evidence, step)):
            return _blame(evidence, obstacle)
    if guided and promise > UNPOLISHED * noise.polished(point.f) and _guides(evidence, step):
        noise.measure(point)  # or f's noise could veto the step
        return Step(step, 0.0, 0.0, -promise, "interior", 0.0)
    return None


def _from_flat_slope(evidence: Evidence, face: Face) -> Ending | Step | None:
    """Go down the slope that is left where the Hessian is flat."""
    point, lines = evidence.point, evidence.lines
    if not (slope := face.curvature.flat_slope()).any():
        return None
    direction, _, reach = face.probe(Line(slope / norm(slope), 0.0))
    step = evidence.problem.box.move(point.x, reach * direction) - point.x
    promise = -dot(point.grad, step)
    if promise > MARGIN * lines.resolution:
        lines.explore(direction, 0.0, reach)
    counts = NEAREST * promise > lines.clear and not _is_excused(evidence, promise)
    if counts and lines.descent is None:
        lines.backtrack(step, promise)
        if not lines.descent and (obstacle := lines.obstacle(step)) is not Obstacle.CURVATURE:
            return _blame(evidence, obstacle)
    return lines.descent


def _is_excused(evidence: Evidence, promise: float) -> bool:
    """Whether f need not keep the promise. Once f has all but vanished, it has little to give."""
    f, noise = evidence.point.f, evidence.problem.noise
    excused = max(MARGIN * evidence.lines.resolution, AGREEMENT * noise.unit(f))
    return promise <= excused or 0 <= f < AGREEMENT * min(noise.f0 - f, 1.0)


def _is_rounding(evidence: Evidence, step: Array, promise: float) -> bool:
    """Whether the step gains nothing, apart from moves that are lost in the rounding of x.

    If H is definite, Cauchy and Schwarz make the test of the slope follow from the other.
    """
    point, least = evidence.point, MARGIN * evidence.lines.resolution
    kept = np.where(abs(step) > MARGIN * EPS * abs(point.x), step, 0.0)
    if (kept == step).all() or abs(dot(kept, evidence.hessian.dot(kept))) > least:
        return False
    return abs(dot(kept, point.grad)) <= sqrt(MARGIN * promise * least)


def _guides(evidence: Evidence, step: Array) -> bool:
    """Whether the gradient changes along `step` as the Hessian says, and so is not noise."""
    objective, point = evidence.problem.objective, evidence.point
    for share in GUIDE_SHARES if objective.has_gradient else ():
        x = objective.box.move(point.x, share * step)
        if (grad := objective.nearby_gradient(x)) is not None:
            move = x - point.x
            expected = dot(move, evidence.hessian.dot(move))
            if abs(dot(move, grad - point.grad) - expected) < GUIDE_ERROR * abs(expected):
                return True
    return False


def _blame(evidence: Evidence, obstacle: Obstacle) -> Ending:
    if ending := collapse(evidence):
        return ending
    if obstacle is Obstacle.NON_FINITE:
        return Ending.of(Status.NON_FINITE, "fun")
    if obstacle is Obstacle.PENALTY:
        return Ending(Status.NON_FINITE, AT_PENALTY)
    if obstacle is Obstacle.KINK:
        return Ending(Status.STALLED, AT_KINK)
    wrong = obstacle is Obstacle.WRONG_SLOPE and evidence.problem.objective.has_gradient
    return Ending(Status.STALLED, WRONG_GRADIENT if wrong else "")
