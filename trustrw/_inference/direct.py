"""An end of an interval in a few gradients, where the likelihood is nearly quadratic.

The end is the extreme of xᵢ on the set f ≤ f* + Δ. On a quadratic model with inverse Hessian M, and
with e the gradient of ±xᵢ, the step to it is

    s = Me · √((2 (f* + Δ − f) + g·Mg) / e·Me) − Mg.

See Venzon and Moolgavkar (Appl. Statist. 37, 1988). It is taken in the coordinates that the fit's
Hessian whitens, and M follows BFGS. At any irregularity it gives up, and `bracket` takes over.
"""

from math import inf, sqrt

import numpy as np

from .._arrays import Array, dot, eigh, norm, padded
from ..subproblem.workspace import Workspace
from .likelihood import Likelihood

MOST_STEPS, WILDEST_RISE = 12, 5
"""It gives up after so many steps, or at a rise of so many times Δ."""

LEAST_EIGENVALUE = 1e-13
"""The Hessian, with a unit diagonal, must have none below this."""

MOST_SOFTENING = 10
"""If M has grown by more than this, it says too little of what the others could still gain."""

OTHERS_GAIN = 0.05
"""What they could gain by M must be below this share of the accuracy."""

NUDGE = 0.02
"""The first step is off by so many standard errors, or symmetry could hold it on a saddle."""

SLOPE_STEP = 1e-3
"""The step of a difference, in standard errors."""


class Direct:
    """The variables that are on a bound stay there."""

    def __init__(self, likelihood: Likelihood, hessian: Array) -> None:
        self.likelihood, box, x = likelihood, likelihood.box, likelihood.x
        free = np.flatnonzero(box.interior(x))
        self._held = np.setdiff1d(box.movable(len(x)), free)
        self._diagonal = abs(hessian.diagonal())
        self.axes: Array | None = None
        """Columns W with W Wᵀ = H⁻¹, or None if H is not clearly positive definite."""
        if len(free) and (hessian.diagonal()[free] > 0).all():
            scale = 1 / np.sqrt(self._diagonal[free])
            values, vectors = eigh(hessian[np.ix_(free, free)] * scale * scale[:, None])
            if values[0] > LEAST_EIGENVALUE:
                self.axes = padded(vectors * scale[:, None] / np.sqrt(values), free, len(x))

    def end(self, index: int, sign: int, rise: float) -> Array | None:
        """The point at which the profile has risen by `rise`, if all goes smoothly."""
        likelihood, axes = self.likelihood, self.axes
        if axes is None or not axes[index].any():
            return None
        size = axes.shape[1]
        e, inverse = sign * axes[index] / norm(axes[index]), np.eye(size)
        z, grad, gap = np.zeros(size), np.zeros(size), rise
        nudge = NUDGE * sqrt(likelihood.unit / size) * np.sign(Workspace(size).gaussian)
        for _ in range(MOST_STEPS):
            along, newton = inverse @ e, inverse @ grad
            if (square := (2 * gap + dot(grad, newton)) / dot(e, along)) <= 0:
                return None
            step, nudge = along * sqrt(square) - newton + nudge - dot(nudge, e) * e, 0 * nudge
            z = z + step
            if (found := self._evaluate(x := likelihood.x + axes @ z, rise)) is None:
                return None
            change, (f, grad) = found[1] - grad, found
            if (curvature := dot(step, change)) <= 0:
                return None
            kept = np.eye(size) - np.outer(step, change) / curvature
            inverse = kept @ inverse @ kept.T + np.outer(step, step) / curvature
            gap, slope = likelihood.f + rise - f, dot(e, inverse @ grad)
            gain = (dot(grad, inverse @ grad) - slope**2 / dot(e, inverse @ e)) / 2
            if abs(gap) < likelihood.accuracy and gain < OTHERS_GAIN * likelihood.accuracy:
                is_firm = slope > 0 and eigh(inverse)[0][-1] < MOST_SOFTENING
                return x if is_firm and self._bounds_hold(x, f) else None
        return None

    def _evaluate(self, x: Array, rise: float) -> tuple[float, Array] | None:
        """f, and the gradient along the axes."""
        likelihood, objective, axes = self.likelihood, self.likelihood.objective, self.axes
        assert axes is not None
        likelihood.count_iteration()
        is_inside = likelihood.box.holds(x)
        if not is_inside or (f := likelihood.value(x)) > likelihood.f + WILDEST_RISE * rise:
            return None
        if objective.has_gradient:
            grad = objective.nearby_gradient(x, doubtful=False)
            return None if grad is None else (f, grad @ axes)
        step = max(SLOPE_STEP * sqrt(likelihood.unit), 10 * sqrt(objective.precision * abs(f)))
        points = x + step * axes.T
        if not likelihood.box.holds(points).all() or inf in (values := objective.values(points)):
            return None
        return f, (np.array(values) - f) / step - step / 2

    def _bounds_hold(self, x: Array, f: float) -> bool:
        """Whether f clearly rises as each held variable leaves its bound."""
        likelihood, box = self.likelihood, self.likelihood.box
        for i in self._held:
            if not self._diagonal[i]:
                return False
            length = sqrt(likelihood.accuracy * OTHERS_GAIN / self._diagonal[i])
            step = padded(length * box.inward(x)[i], i, len(x))
            if not likelihood.value(box.move(x, step)) - f > likelihood.accuracy * OTHERS_GAIN:
                return False
        return True
