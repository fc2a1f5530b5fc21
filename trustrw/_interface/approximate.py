"""Whether the user's Hessian A is the true H, as far as standard errors are concerned.

No variance is off by more than the largest eigenvalue of A⁻¹(H − A). The power method looks for it,
with central differences of the gradient for H.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from .._arrays import Array, Indices, dot, padded
from .._curvature.products import GradientDifferences
from .._metric.scaling import ruiz_scale
from ..subproblem.hessian import Hessian
from .final import FittedProblem

SUSPECT = 0.01
"""An eigenvalue above this calls for the errors to be found from differences too."""

POWER_ROUNDS = 4
"""Those of the power method."""

LONGER_STEP, REPEATABLE = 4, 0.3
"""A mismatch is real if a step that is so much longer shows the same, to this share of it. Noise
and kinks do not, and would spoil the differenced errors."""

Columns = Callable[[Array], Array]


def is_approximate(
    problem: FittedProblem, free: Indices, times: Columns, solve: Columns | None
) -> bool:
    """`times` and `solve` are A's. Without the second, a diagonal stands in for A⁻¹."""
    point, gradients = problem.point, problem.source.gradients
    n, workspace = len(point.x), gradients.problem.workspace
    is_free = padded(np.ones(len(free)), free, n)
    given = Hessian(lambda v: times(v[:, None])[:, 0] * is_free, workspace, "hess")
    with problem.calling():
        scale, norms = ruiz_scale(given, 0.0, 8)
        scale = scale / sqrt(norms.max() or 1.0)

        def inverse(v: Array) -> Array:
            return solve(v[:, None])[:, 0] if solve else v * scale * scale

        def mismatch(v: Array, energy: float) -> Array:
            true = GradientDifferences(gradients, point, scale, True, lambda _: energy)
            return true.dot(v) * is_free - given.dot(v)

        def squared(image: Array) -> float:
            return abs(dot(image, inverse(image)))

        image = workspace.gaussian / scale * is_free
        for _ in range(POWER_ROUNDS):
            if not (size := sqrt(squared(image))):
                return False
            image = mismatch(v := inverse(image) / size, 1.0)
            if (size := sqrt(squared(image))) > SUSPECT:
                return squared(mismatch(v, LONGER_STEP**-2) - image) < (REPEATABLE * size) ** 2
            if size * n < SUSPECT / 10:  # too little for any one direction to hide in
                return False
    return False
