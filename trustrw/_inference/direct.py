"""An end of an interval in a few gradients, where the likelihood is nearly quadratic.

The end is the extreme of a quantity on the set f ≤ f* + Δ. On a quadratic model with inverse
Hessian M, and with e the quantity's gradient, the step to it is

    s = Me · √((2 (f* + Δ − f) + g·Mg) / e·Me) − Mg.

See Venzon and Moolgavkar (Appl. Statist. 37, 1988). It is taken in the coordinates that the fit's
Hessian whitens, and M follows BFGS. At any irregularity it gives up, and `bracket` takes over.
"""

from functools import cached_property
from itertools import chain
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._arrays import EPS, Array, dot, eigh, norm, padded
from .._interface.covariance import HELD_SHARE
from .._plateaus.tails import Axis
from .likelihood import Likelihood
from .quantity import Quantity

MOST_DIRECT_STEPS, WILDEST_RISE, MOST_DIRECT_HALVINGS = 16, 3, 3
"""It gives up after so many steps. One that rises by so many times Δ is halved, so many times."""

LEAST_MODEL_EIGENVALUE = 1e-13
"""The Hessian, with a unit diagonal, must have none below this."""

MOST_CHANGE = 20
"""If M has grown or shrunk by more than this, it says too little of what the others could gain."""

OTHERS_GAIN = 0.1
"""What they could gain by M must be below this share of the accuracy."""

PROBE, LEAST_RISE = 0.3, 0.3
"""M is tested on f at so many standard errors, where f must rise by this share of what it says."""

RIDGE = 2
"""f has a ridge at zero if it rises by so many units there, within a standard error of the fit."""

SLIGHT_MODEL_RISE = 0.05
"""As a held variable leaves its bound, f must rise by this share of the accuracy."""

DIRECT_NUDGE = 0.02
"""The first step is off by so many standard errors, or symmetry could hold it on a saddle."""

SLOPE_STEP = 1e-3
"""The step of a difference, in standard errors."""


class Candidate(NamedTuple):
    x: Array
    is_sure: bool
    """Whether f has shown that the other variables have nothing left to gain."""


class Direct:
    """`axes` are triangular columns W with W Wᵀ = unit·H⁻¹. The variables that are on a bound, or
    held at a limit, have zeros there and stay where they are."""

    def __init__(self, likelihood: Likelihood, axes: Array, diagonal: Array) -> None:
        self.likelihood, self.axes, self._diagonal = likelihood, axes, diagonal
        movable = likelihood.box.movable(len(axes))
        self._held = movable[~axes[movable].any(axis=1)]

    @classmethod
    def of(cls, likelihood: Likelihood, hessian: Array) -> "Direct | None":
        """None unless the Hessian is clearly positive definite on the other variables."""
        x, diagonal = likelihood.x, hessian.diagonal()
        free = np.setdiff1d(np.flatnonzero(likelihood.box.interior(x)), likelihood.runaway)
        if not (len(free) and (diagonal[free] > 0).all()):
            return None
        scale = 1 / np.sqrt(diagonal[free])
        scaled = hessian[np.ix_(free, free)] * scale * scale[:, None]
        if not eigh(scaled)[0][0] > LEAST_MODEL_EIGENVALUE:
            return None
        root = solve_triangular(cholesky(scaled), np.eye(len(free))) * sqrt(likelihood.unit)
        return cls(likelihood, padded(root * scale[:, None], free, len(x)), abs(diagonal))

    @cached_property
    def is_regular(self) -> bool:
        """Whether f rises both ways along each axis about as H says.

        Against a wall or on a plateau it does not. Of triangular axes, just one crosses a wall.
        """
        x, f = self.likelihood.x, self.likelihood.f
        return all(self._rises(x, f, step, 1.0) for step, share in self._probes if share == 1)

    def is_smooth_at_zero(self) -> bool:
        """The same for the axes that take a variable to zero, where there must be no ridge."""
        x, f = self.likelihood.x, self.likelihood.f
        cut = ((share * step, share**2) for step, share in self._probes if share < 1)
        return all(self._rises(x, f, step, square, RIDGE) for step, square in cut)

    @cached_property
    def _probes(self) -> list[tuple[Array, float]]:
        """Each axis, both ways, and its share up to a zero that comes before any bound."""
        x, box, side = self.likelihood.x, self.likelihood.box, self.likelihood.own_side()
        rooms = ((step, side.room(x, step)) for step in chain(self.axes.T, -self.axes.T))
        return [(step, room if room < min(box.room(x, step), 1) else 1) for step, room in rooms]

    def serves(self, quantity: Quantity) -> bool:
        """Whether the quantity follows the free variables, and none that is at its limit."""
        x, runaway = self.likelihood.x, self.likelihood.runaway
        grad = quantity.gradient(x)
        return abs(grad * x)[runaway].sum() < HELD_SHARE * norm(grad @ self.axes)

    def end(self, quantity: Quantity) -> Candidate | None:
        """The point at which the profile has risen by Δ, if the steps converge."""
        likelihood, axes = self.likelihood, self.axes
        size, unit, x = axes.shape[1], likelihood.unit, likelihood.x
        e, inverse = quantity.gradient(x) @ axes, np.eye(size)
        grad, gap, accuracy = np.zeros(size), likelihood.goal / unit, likelihood.accuracy / unit
        nudge = DIRECT_NUDGE * np.sign(likelihood.objective.workspace.gaussian[:size]) / sqrt(size)
        for _ in range(MOST_DIRECT_STEPS):
            if not 0 < norm(e) < inf:
                return None
            e = e / norm(e)
            along, newton = inverse @ e, inverse @ grad
            square = max((2 * gap + dot(grad, newton)) / dot(e, along), 0.0)
            step, nudge = along * sqrt(square) - newton + nudge - dot(nudge, e) * e, 0 * nudge
            if (found := self._advance(quantity, x, step)) is None:
                return None
            step, x, f, following = found
            change, grad = following - grad, following
            if not quantity.is_variable:  # M is for the Lagrangian, less its terms along e
                last, e = e, quantity.gradient(x) @ axes
                e = e / (norm(e) or inf)
                change = change - dot(grad, e) * (e - last)
            if not ((curvature := dot(step, change)) > 0 < norm(e)):
                return None
            kept = np.eye(size) - np.outer(step, change) / curvature
            inverse = kept @ inverse @ kept.T + np.outer(step, step) / curvature
            gap, slope = (likelihood.f + likelihood.goal - f) / unit, dot(e, inverse @ grad)
            residual = e * (slope / dot(e, inverse @ e)) - grad
            gain = dot(residual, others := inverse @ residual) / 2
            if abs(gap) < accuracy and gain < OTHERS_GAIN * accuracy:
                values = eigh(inverse)[0]
                is_definite = slope > 0 and 1 / MOST_CHANGE < values[0] <= values[-1] < MOST_CHANGE
                is_sure = (
                    is_definite and self.is_regular and self._bounds_hold(quantity, x, f, grad)
                )
                return Candidate(x, is_sure and self._others_rise(quantity, x, f, others, gain))
        return None

    def _advance(
        self, quantity: Quantity, x: Array, step: Array
    ) -> tuple[Array, Array, float, Array] | None:
        """The step that was taken, its end, f there, and the gradient along the axes."""
        likelihood = self.likelihood
        for _ in range(MOST_DIRECT_HALVINGS):
            likelihood.count_iteration()
            end = x + self.axes @ step
            is_allowed = likelihood.box.holds(end) and quantity.is_joined(x, end)
            f = likelihood.value(end) if is_allowed else inf
            if f <= likelihood.f + WILDEST_RISE * likelihood.goal:
                grad = self._gradient(end, f)
                return None if grad is None else (step, end, f, grad / likelihood.unit)
            step = step / 2
        return None

    def _gradient(self, x: Array, f: float) -> Array | None:
        """Along the axes. Their curvature is known, so a difference takes one call for each."""
        likelihood, objective = self.likelihood, self.likelihood.objective
        if objective.has_gradient:
            grad = objective.nearby_gradient(x, doubtful=False)
            return None if grad is None else grad @ self.axes
        step = max(SLOPE_STEP, 10 * sqrt(likelihood.noise / likelihood.unit))
        points = x + step * self.axes.T
        if not likelihood.box.holds(points).all() or inf in (values := objective.values(points)):
            return None
        return (np.array(values) - f) / step - step * likelihood.unit / 2

    def _rises(self, x: Array, f: float, step: Array, square: float, most: float = inf) -> bool:
        """Whether f rises over as much of `step` as the box allows, given its squared M⁻¹-norm."""
        likelihood, share = self.likelihood, min(self.likelihood.box.room(x, step), 1.0)
        least = LEAST_RISE * likelihood.unit * square * share**2 / 2 - likelihood.noise
        rise = likelihood.value(likelihood.box.move(x, share * step)) - f
        return least <= rise <= most * likelihood.unit

    def _others_rise(
        self, quantity: Quantity, x: Array, f: float, direction: Array, gain: float
    ) -> bool:
        """Whether f agrees with M along the step by which the others would gain most."""
        if gain < EPS**1.5:  # the direction is all rounding
            return True
        beside = self.likelihood.box.move(x, self.axes @ direction * (PROBE / sqrt(2 * gain)))
        return self._rises(x, f, quantity.towards(beside, quantity(x)).x - x, PROBE**2)

    def _bounds_hold(self, quantity: Quantity, x: Array, f: float, grad: Array) -> bool:
        """Whether the Lagrangian clearly rises as each held variable is moved in."""
        likelihood, box = self.likelihood, self.likelihood.box
        if not len(self._held):
            return True
        e = quantity.gradient(x) @ self.axes
        multiplier = likelihood.unit * dot(grad, e) / dot(e, e)
        for i, step in zip(self._held, self._ways_in, strict=True):
            inside = box.move(x, padded(np.array(step), i, len(x)))
            change = likelihood.value(inside) - f - multiplier * (quantity(inside) - quantity(x))
            if not change > SLIGHT_MODEL_RISE * likelihood.accuracy:
                return False
        return True

    @cached_property
    def _ways_in(self) -> list[float]:
        """For each held variable, a step that raises f slightly at the fit, or else zero."""
        likelihood, steps = self.likelihood, []
        x, rise = likelihood.x, SLIGHT_MODEL_RISE * likelihood.accuracy
        for i in self._held.tolist():
            if i in likelihood.runaway:
                axis = Axis(likelihood.objective, likelihood.point(), i)
                inside = axis.clip(0.0)
                steps.append((axis.onset(inside, 4 * rise)[0] - x[i]) * (axis(inside) > 4 * rise))
            else:
                length = sqrt(rise / self._diagonal[i]) if self._diagonal[i] else 0.0
                steps.append(length * likelihood.box.inward(x)[i])
        return steps
