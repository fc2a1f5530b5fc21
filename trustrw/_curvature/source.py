"""The interface to a source of Hessians, for the loop and the verdict. `kinds` has the three."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from .._arrays import EPS, Array
from .._metric.metric import Metric
from .._problem.point import Point
from ..subproblem.hessian import Hessian
from .gradients import Gradients


class Local(NamedTuple):
    """The gradient and the Hessian at a point, with their accuracy."""

    point: Point
    """It has the most accurate gradient that is known."""
    hessian: Hessian
    precision: float
    """The relative error of the Hessian's entries or products."""
    exact: bool = False
    """Whether it is the true Hessian, so that its curvature can be reported as verified."""
    error: float = inf
    """The relative error of its inverse, if it is a finite-difference matrix."""
    is_dense: bool = False
    """Whether all n² entries were computed, so that diagonalising adds little to the cost."""
    stand_in: Hessian | None = None
    """A matrix for steps, which is no evidence: one that was read from products by differences, or
    one with curvature added in a null space where f has no slope."""

    @property
    def has_exact_entries(self) -> bool:
        """Whether its matrix, given or read, is as good as it. Rounded entries would lose the soft
        modes that float32 products keep."""
        return self.exact and (self.hessian.matrix is not None or self.precision == EPS)

    def at(self, point: Point) -> "Local":
        """The same Hessian, with an updated record of its point."""
        return self if point is self.point else self._replace(point=point)


class Setback(Enum):
    """Why a source may have to be replaced."""

    UNUSABLE = auto()
    """Its Hessians contradict the gradient, or keep being NaN."""
    NON_FINITE = auto()
    """One of its Hessians was not finite."""
    DOUBT = auto()
    """The verdict could neither confirm a minimum nor find a descent."""
    COST = auto()
    """It may have cost more than another would."""


class Curvature(ABC):
    exact = False
    gives_matrix = False
    """Whether every Hessian is a matrix that costs `cost` gradients."""

    def __init__(self, gradients: Gradients, scheme: str | None = None) -> None:
        self.gradients, self.problem, self.point = gradients, gradients.problem, gradients.point
        self.scheme = scheme
        """The differences that the user asked for by name."""
        self.allows_secant_steps = not (self.exact or scheme)
        """Whether secant steps may go first: not if the user gave a Hessian or a scheme."""

    @abstractmethod
    def at(self, point: Point, metric: Metric) -> Local:
        """Evaluate the Hessian in its cheapest form. `metric` is the best approximation so far."""

    @abstractmethod
    def fallback(self, setback: Setback) -> "Curvature | None":
        """The source to go on with, if another would do better."""

    @abstractmethod
    def most_accurate(self, point: Point, scale: Array | None) -> Local:
        """The Hessian for standard errors. `scale` holds the variables' sizes, if known."""

    def reusable(self, point: Point) -> Local | None:
        """An earlier Hessian that is still accurate at `point`, and so costs nothing."""
        return None

    def is_reused(self, point: Point) -> bool:
        """Whether the last Hessian was evaluated at another point."""
        return False

    def discard(self) -> None:  # noqa: B027
        """Discard the earlier Hessian, so that it is not reused."""

    @property
    def cost(self) -> float:
        """The approximate cost of a finite-difference Hessian, in gradients."""
        n = len(self.problem.x0)
        return n if self.problem.objective.has_gradient else (n + 7) / 2

    def least_reduction(self, point: Point) -> float:
        """The predicted reduction below which no step is taken."""
        return point.levels.least_reduction
