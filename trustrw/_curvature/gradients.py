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
    """Without the user's gradient, it takes forward differences (n values) if `is_forward`.

    Otherwise it takes fourth-order ones (4n values): along the Hessian's `axes` if `rotates_axes`,
    and else along the coordinates.
    """

    def __init__(self, problem: Problem, axes: Axes, is_forward: bool, rotates_axes: bool) -> None:
        self.problem, self.objective, self.axes = problem, problem.objective, axes
        self.is_forward, self.rotates_axes = is_forward, rotates_axes

    @property
    def precision(self) -> float:
        """The relative error of a gradient."""
        return self.objective.precision ** (1 if self.objective.has_gradient else 3 / 4)

    def inherits_noise(self, point: Point) -> bool:
        """Whether the gradient comes from values of f, in which noise has been measured."""
        return not self.objective.has_gradient and point.levels.has_noise

    def point(self, x: Array, f: float, noise: Noise) -> Point:
        """The `Point` for x and its finite value f. `noise` is the latest measurement."""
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

    def with_accurate_gradient(self, point: Point) -> Point:
        """Switch to fourth-order differences, which are accurate enough to difference again."""
        if not self.is_forward or self.objective.has_gradient:
            return point
        self.is_forward = False
        return self.point(point.x, point.f, point.levels.noise)

    def nearby(self, noise: Noise, x: Array, doubtful: bool) -> Array | None:
        """The gradient at a point of a difference, or None outside the domain.

        `doubtful` says that x may well be outside it.
        """
        if self.objective.has_gradient:
            return self.objective.nearby_gradient(x, doubtful)
        f = self.objective.value(x)
        return self._from_values(self.axes.copy(), x, f, noise) if f < inf else None

    def _from_values(self, axes: Axes, x: Array, f: float, noise: Noise) -> Array:
        levels = self.problem.levels(f, noise)
        if (
            self.is_forward
            and (grad := forward_gradient(self.problem, axes, x, levels)) is not None
        ):
            return grad
        stencil = ValueStencil(self.objective, x, levels)
        if self.rotates_axes:
            return axes.sample(stencil).gradient()
        return axes.coordinate_gradient(stencil)
