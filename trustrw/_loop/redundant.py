"""Keeping steps out of redundant directions, where the user's metric cannot tell them apart.

In a poor scale, a small eigenvalue is lost in the rounding of the largest. A step then moves along
a redundant direction as readily as along a soft one, until cancellation has made f noisy.
"""

import numpy as np

from .._arrays import dot
from .._problem.equilibration import equilibrate
from .._problem.scaling import unit_scale
from ..subproblem.step import Step
from .model import FLAT, Model


def without_redundant_part(step: Step, model: Model) -> Step:
    """The step, less its part along directions that are flat in any scale and have no slope."""
    problem, point, hessian = model.problem, model.point, model.hessian
    scale = equilibrate(problem, point, hessian.with_scale(unit_scale(hessian.dense()))).scale
    values, vectors = np.linalg.eigh(hessian.with_scale(scale).dense())
    flat = vectors[:, abs(values) <= FLAT * problem.precision * abs(values).max()]
    slopes = (scale * point.grad) @ flat
    if not flat.size or slopes @ slopes > problem.noise.resolution(point.f):
        return step
    x = step.x - scale * (flat @ (step.x / scale @ flat))
    if problem.box.room(point.x, x) < 1:
        return step
    fun = dot(x, point.grad + 0.5 * hessian.dot(x))
    return Step(x, model.metric.length(x), step.multiplier, fun, step.case, step.residual)
