"""Points with their gradients: the user's, or else by differences of f."""

from math import inf, isfinite

from .._arrays import Array, NonFinite, norm
from .._problem.box import Box
from .._problem.point import Noise, Point
from .._problem.problem import Problem
from .axes import Axes
from .forward import forward_gradient
from .stencil import ValueStencil


class Gradients:
    """Differences may be `rough`, from n values. Accurate ones take 4 n, and follow the Hessian's
    own `axes` if they `turn`."""

    def __init__(self, problem: Problem, axes: Axes, rough: bool, turn: bool) -> None:
        self.problem, self.objective, self.axes = problem, problem.objective, axes
        self.rough, self.turn = rough, turn

    @property
    def precision(self) -> float:
        return self.objective.precision ** (1 if self.objective.has_gradient else 3 / 4)

    def point(self, x: Array, f: float, noise: Noise) -> Point:
        """Add the gradient to a finite value. `noise` is the last that was measured."""
        objective = self.objective
        if objective.has_gradient:
            grad = self.problem.as_caller(objective.gradient, x)
        else:
            grad = self._from_values(self.axes, x, f, noise)
        if not isfinite(size := norm(grad)):
            name = "jac" if objective.jac else "fun's gradient" if objective.paired else "fun"
            raise NonFinite(name)
        if isinstance(box := self.problem.box, Box):
            size = box.stationarity(x, grad)
        return Point(x, f, grad, size, self.problem.levels(f, noise))

    def sharpened(self, point: Point) -> Point:
        """Make this gradient and all later ones accurate enough to be differenced themselves."""
        if not self.rough or self.objective.has_gradient:
            return point
        self.rough = False
        return self.point(point.x, point.f, point.levels.noise)

    def nearby(self, noise: Noise, x: Array, doubtful: bool) -> Array | None:
        """That at a point which is only being sampled, or None outside the domain."""
        if self.objective.has_gradient:
            return self.objective.nearby_gradient(x, doubtful)
        f = self.objective.value(x)
        return self._from_values(self.axes.copy(), x, f, noise) if f < inf else None

    def _from_values(self, axes: Axes, x: Array, f: float, noise: Noise) -> Array:
        levels = self.problem.levels(f, noise)
        if self.rough and (grad := forward_gradient(self.problem, axes, x, levels)) is not None:
            return grad
        stencil = ValueStencil(self.objective, x, levels)
        return axes.survey(stencil).gradient() if self.turn else axes.coordinate_gradient(stencil)
