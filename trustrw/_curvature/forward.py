"""A gradient from n values of f. It is good enough to step by, and never trusted on its own."""

from math import inf, sqrt

import numpy as np

from .._arrays import Array
from .._problem.objective import ULPS, Objective
from .._problem.point import Levels
from .._problem.problem import Problem
from .axes import Axes, Survey, batches

SLOPE_STEP_SHARE = 0.01
"""A step for the slope alone is this share of one that also had to show the curvature."""


def forward_gradient(problem: Problem, axes: Axes, x: Array, levels: Levels) -> Array | None:
    """Along the last survey's axes, or else the coordinates. None if a step is far too long."""
    if axes.latest:
        return _along_axes(problem.objective, axes.latest, x, levels.f)
    return _along_coordinates(problem, axes, x, levels)


def _along_coordinates(problem: Problem, axes: Axes, x: Array, levels: Levels) -> Array | None:
    objective, x0, f, grad = problem.objective, problem.x0, levels.f, np.zeros(len(x))
    sizes = np.maximum(abs(x), np.where(x0 == 0, 1.0, abs(x0)))
    share = sqrt(max(levels.resolution / ULPS / levels.unit, objective.precision))
    steps = share * sizes * objective.box.inward(x)
    ends = objective.box.move(
        x, objective.least_steps.whole(x, steps) if objective.least_steps else steps
    )
    for batch in batches(axes.variables):
        points = np.tile(x, (len(batch), 1))
        points[np.arange(len(batch)), batch] = ends[batch]
        changes = np.array(objective.values(points)) - f
        if abs(changes).max() > max(abs(f), levels.unit):  # so long a step shows no slope
            return None
        grad[batch] = changes / (ends - x)[batch]
    return grad


def _along_axes(objective: Objective, survey: Survey, x: Array, f: float) -> Array | None:
    """The curvature along each axis is known, so the difference's first error can be taken off."""
    live = [k for k, sample in enumerate(survey.samples) if not sample.flat]
    steps, share = survey.steps[live], SLOPE_STEP_SHARE
    if objective.least_steps:
        share = 1.0  # the survey's steps are whole least steps, unless x has outgrown them
        if (
            (steps != 0) & (abs(steps) < (1 - SLOPE_STEP_SHARE) * objective.least_steps.least(x))
        ).any():
            return None
    shares = np.where(objective.box.holds(x + share * steps), share, -share)
    points = x + shares[:, None] * steps
    if not objective.box.holds(points).all() or inf in (values := objective.values(points)):
        return None
    curvatures = np.array([survey.samples[k].curvature for k in live])
    return ((np.array(values) - f) / shares - 0.5 * shares * curvatures).dot(survey.inverse[live])
