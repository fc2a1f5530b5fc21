"""What the loop and the verdict know of a source of curvature. `kinds` has the three that exist."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from .._arrays import Array
from .._metric.metric import Metric
from .._problem.point import Point
from ..subproblem.hessian import Hessian
from .gradients import Gradients


class Local(NamedTuple):
    """What is known of f around a point, to second order."""

    point: Point
    """With its best gradient."""
    hessian: Hessian
    precision: float
    """The relative error of the Hessian's entries or products."""
    exact: bool = False
    """Whether it is the true Hessian, so that its curvature can be vouched for."""
    error: float = inf
    """The relative error of its inverse, if it is a matrix of differences."""
    is_dense: bool = False
    """Whether n² numbers were paid for, so that diagonalising them is cheap at any n."""
    stiffened: Hessian | None = None
    """What to step by, if the Hessian has flat directions with no slope to follow."""

    def at(self, point: Point) -> "Local":
        """The same, once more is known of its point."""
        return self if point is self.point else self._replace(point=point)


class Setback(Enum):
    """Why a source may have to give way."""

    UNUSABLE = auto()
    """Its Hessians contradict the gradient, or keep being NaN."""
    NON_FINITE = auto()
    """One of its Hessians could not be had."""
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
        self.invites_secants = not (self.exact or scheme)
        """Not if the user has said where curvature is to come from."""

    @abstractmethod
    def at(self, point: Point, metric: Metric) -> Local:
        """Buy the Hessian in its cheapest form. The `metric` is the best guess at it so far."""

    @abstractmethod
    def fallback(self, setback: Setback) -> "Curvature | None":
        """The source to go on with, if another would do better."""

    @abstractmethod
    def most_accurate(self, point: Point, scale: Array | None) -> Local:
        """The Hessian for standard errors. `scale` holds the variables' sizes, if known."""

    def held(self, point: Point) -> Local | None:
        """An earlier Hessian that still holds at `point`, and so costs nothing."""
        return None

    def is_held_over(self, point: Point) -> bool:
        """Whether the last Hessian was bought elsewhere."""
        return False

    def release(self) -> None:  # noqa: B027
        """Hold no earlier Hessian any longer."""

    @property
    def cost(self) -> float:
        """About what a matrix of differences costs, in gradients."""
        n = len(self.problem.x0)
        return n if self.problem.objective.has_gradient else (n + 7) / 2

    @property
    def spent(self) -> float:
        """What the run has cost so far, in gradients."""
        objective = self.problem.objective
        return objective.njev or objective.nfev / len(self.problem.x0)

    def polished(self, point: Point) -> float:
        """A promise that is not worth a step."""
        return point.levels.polished
