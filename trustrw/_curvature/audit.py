"""Tests of the Hessian at a point against the change in the gradient over short steps."""

from math import nan, sqrt

import numpy as np

from .._arrays import EPS, Array, norm
from .._problem.box import Mask
from .._problem.objective import UnusableHessian
from .comparison import Comparison
from .gradients import Gradients
from .source import Local

LEAST_ROW_SIZE = 1 / 3
"""In `noisy_rows`, errors are relative to the predicted scaled change, or to this if larger."""

ROW_TOLERANCE = 1 / 3
"""A row passes if its relative error is at most this, which admits a Gauss-Newton matrix."""

WRONG_HESSIAN = (
    "The second derivatives do not match differences of the gradient, and mislead the steps "
    "(try trustrw.check_derivatives)"
)


def audit(gradients: Gradients, local: Local, scale: Array) -> None:
    """Raise `UnusableHessian` if a row of the user's Hessian is plainly wrong."""
    if not local.exact:
        return
    problem, point = gradients.problem, local.point
    size = sqrt(point.levels.unit) + norm(point.x / scale) / sqrt(len(scale))
    inside = problem.box.interior(point.x)
    direction = size * scale * np.copysign(inside, problem.workspace.gaussian)
    comparison = _comparison(gradients, local, scale * inside)
    finding = comparison.along(
        direction, lambda predicted: ROW_TOLERANCE * np.maximum(abs(predicted), size)
    )
    if finding.wrong.any():
        raise UnusableHessian(WRONG_HESSIAN)


def noisy_rows(gradients: Gradients, local: Local, scale: Array, step: Array) -> Mask:
    """The rows of Hs that disagree with g(x + s) − g(x), as rows of rounding error do.

    s is a very short multiple of the scaled `step`.
    """
    x, box = local.point.x, gradients.problem.box
    length = gradients.precision ** (2 / 3) * sqrt(local.point.levels.unit)
    step = np.maximum(length * scale * step, 1e3 * EPS * abs(x) * step)
    step *= np.where(box.gap(x) < step, box.inward(x), 1.0)
    predicted, found = _comparison(gradients, local, scale / length).over(step)
    return ~(abs(found - predicted) <= ROW_TOLERANCE * np.maximum(abs(predicted), LEAST_ROW_SIZE))


def agrees_along(gradients: Gradients, local: Local, step: Array) -> bool:
    """Whether the user's gradient changes along `step` as the Hessian predicts, so is not noise.

    Two lengths are tried, since only the shorter agrees in a curved valley.
    """
    comparison = _comparison(gradients, local, step)
    shares = (0.1, 0.003) if gradients.objective.has_gradient else ()
    pairs = (np.sum(comparison.over(share * step), axis=1) for share in shares)
    return any(abs(found - predicted) < 0.2 * abs(predicted) for predicted, found in pairs)


def _comparison(gradients: Gradients, local: Local, weights: Array) -> Comparison:
    point, hessian = local.point, local.hessian.with_scale(None)

    def change(step: Array) -> Array:
        grad = gradients.nearby(point.levels.noise, point.x + step, doubtful=True)
        return weights * (nan if grad is None else grad - point.grad)

    box, precision = gradients.problem.box, gradients.precision
    return Comparison(point.x, change, lambda step: weights * hessian.dot(step), box, precision)
