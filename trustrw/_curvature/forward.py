"""The forward-difference gradient, from n values of f. It serves for steps, not for a verdict."""

from math import inf, sqrt

import numpy as np

from .._arrays import Array
from .._problem.objective import ULPS, Objective
from .._problem.point import Levels
from .._problem.problem import Problem
from .axes import Axes, AxisSamples, batches

LEAST_STEP_SLACK = 0.01
"""An earlier step is reused unless an entry is short of the user's least step by this share."""

SLOPE_STEP_SHARE = 0.01
"""The step for a slope, as a share of the Hessian's step along the same axis."""


def forward_gradient(problem: Problem, axes: Axes, x: Array, levels: Levels) -> Array | None:
    """Along the latest axes, or else the coordinates. None if the steps are unsuitable."""
    if axes.latest:
        return _along_axes(problem.objective, axes.latest, x, levels.f)
    return _along_coordinates(problem, axes, x, levels)


def _along_coordinates(problem: Problem, axes: Axes, x: Array, levels: Levels) -> Array | None:
    """gᵢ ≈ (f(x + heᵢ) − f(x))/h, with h = √η times the size of xᵢ, for f's relative error η."""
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
        if abs(changes).max() > max(abs(f), levels.unit):  # too long a step for a slope
            return None
        grad[batch] = changes / (ends - x)[batch]
    return grad


def _along_axes(objective: Objective, sampled: AxisSamples, x: Array, f: float) -> Array | None:
    """g·s ≈ (f(x + ts) − f(x))/t − ½t s·Hs. The known curvature removes the leading error."""
    nonflat = [k for k, sample in enumerate(sampled.samples) if not sample.flat]
    steps, share = sampled.steps[nonflat], SLOPE_STEP_SHARE
    if objective.least_steps:
        share = 1.0  # the steps are multiples of the least steps, unless those have grown with x
        if (
            (steps != 0) & (abs(steps) < (1 - LEAST_STEP_SLACK) * objective.least_steps.least(x))
        ).any():
            return None
    shares = np.where(objective.box.holds(x + share * steps), share, -share)
    points = x + shares[:, None] * steps
    if not objective.box.holds(points).all() or inf in (values := objective.values(points)):
        return None
    curvatures = np.array([sampled.samples[k].curvature for k in nonflat])
    slopes = (np.array(values) - f) / shares - 0.5 * shares * curvatures
    return slopes.dot(sampled.inverse[nonflat])
