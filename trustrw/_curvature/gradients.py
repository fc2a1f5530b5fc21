"""Points with their gradients: the user's, or else by differences of f."""

from math import inf, isfinite

from .._arrays import Array, NonFinite, as_caller, norm
from .._problem.objective import Point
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
        self._given = as_caller(problem.objective.gradient)

    @property
    def precision(self) -> float:
        return self.objective.precision ** (1 if self.objective.has_gradient else 3 / 4)

    def point(self, x: Array, f: float) -> Point:
        """Add the gradient to a finite value."""
        objective = self.objective
        grad = self._given(x) if objective.has_gradient else self._from_values(x, f)
        if not isfinite(norm(grad)):
            name = "jac" if objective.jac else "fun's gradient" if objective.paired else "fun"
            raise NonFinite(name)
        return Point(x, f, grad, objective.box.stationarity(x, grad))

    def sharpen(self, point: Point) -> None:
        """Make this gradient and all later ones accurate enough to be differenced themselves."""
        if self.rough and not self.objective.has_gradient:
            self.rough = False
            point.refine(self._from_values(point.x, point.f), self.objective.box)

    def nearby(self, points: list[Array], doubtful: list[bool]) -> list[Array | None]:
        """Those at points that are only being sampled, or None outside the domain."""
        if self.objective.has_gradient:
            return self.objective.gradients(points, doubtful)
        pairs = zip(points, self.objective.values(points), strict=True)
        return [self._from_values(x, f) if f < inf else None for x, f in pairs]

    def _from_values(self, x: Array, f: float) -> Array:
        problem, axes = self.problem, self.axes
        if (
            self.rough
            and (grad := forward_gradient(problem.noise, axes, problem.x0, x, f)) is not None
        ):
            return grad
        stencil = ValueStencil(problem.noise, x, f)
        return axes.survey(stencil).gradient() if self.turn else axes.coordinate_gradient(stencil)
