"""Holding the Hessian at a point to what the gradient does over short steps."""

from math import nan, sqrt

import numpy as np

from .._arrays import EPS, Array, norm
from .._problem.box import Mask
from .._problem.objective import UnusableHessian
from .comparison import Comparison
from .gradients import Gradients
from .source import Local

APPROXIMATE = 1 / 3
"""A row that is off by less than this share is welcome, as those of Gauss-Newton's matrix are."""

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
    finding = comparison.along(direction, lambda claim: APPROXIMATE * np.maximum(abs(claim), size))
    if finding.wrong.any():
        raise UnusableHessian(WRONG_HESSIAN)


def noisy_rows(gradients: Gradients, local: Local, scale: Array, step: Array) -> Mask:
    """Those that one very short scaled `step` does not bear out, as it would not rounding noise."""
    x, box = local.point.x, gradients.problem.box
    length = gradients.precision ** (2 / 3) * sqrt(local.point.levels.unit)
    step = np.maximum(length * scale * step, 1e3 * EPS * abs(x) * step)
    step *= np.where(box.gap(x) < step, box.inward(x), 1.0)
    claimed, found = _comparison(gradients, local, scale / length).over(step)
    return ~(abs(found - claimed) <= APPROXIMATE * np.maximum(abs(claimed), APPROXIMATE))


def guides_along(gradients: Gradients, local: Local, step: Array) -> bool:
    """Whether the user's gradient changes along `step` as the Hessian says, and so is not noise.

    The shorter of the two tries serves in a curved valley.
    """
    comparison = _comparison(gradients, local, step)
    shares = (0.1, 0.003) if gradients.objective.has_gradient else ()
    pairs = (np.sum(comparison.over(share * step), axis=1) for share in shares)
    return any(abs(found - claimed) < 0.2 * abs(claimed) for claimed, found in pairs)


def _comparison(gradients: Gradients, local: Local, weights: Array) -> Comparison:
    point, hessian = local.point, local.hessian.with_scale(None)

    def change(step: Array) -> Array:
        grad = gradients.nearby(point.levels.noise, point.x + step, doubtful=True)
        return weights * (nan if grad is None else grad - point.grad)

    box, precision = gradients.problem.box, gradients.precision
    return Comparison(point.x, change, lambda step: weights * hessian.dot(step), box, precision)
