"""What a pickled result keeps of a large problem, so that its Hessian can be evaluated again."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._arrays import Array
from .._curvature.kinds import Given, choose_curvature
from .._curvature.source import Curvature
from .._problem.box import Space
from .._problem.objective import LeastSteps, Objective
from ..subproblem.workspace import Workspace


@dataclass(slots=True)
class StoredPoint:
    x: Array
    f: float
    grad: Array
    grad_norm: float


class Recipe(NamedTuple):
    fun: Any
    jac: Any
    hess: Any
    hessp: Any
    args: tuple[Any, ...]
    box: Space
    precision: float
    least_steps: LeastSteps | None = None

    @classmethod
    def of(cls, problem: Any, box: Space) -> "Recipe":
        """It reads only attributes that the problems of every release have had."""
        objective = problem.objective
        hess = problem.hess or ("cs" if problem.scheme == "cs" else None)
        jac = objective.paired or objective.jac
        return cls(
            objective.fun, jac, hess, problem.hessp, objective.args, box, objective.precision
        )

    @classmethod
    def of_source(cls, source: Curvature) -> "Recipe":
        objective, hess, hessp = source.problem.objective, None, None
        if isinstance(source, Given):
            hess, hessp = (
                source.user.hess or (None if source.user.hessp else "cs"),
                source.user.hessp,
            )
        jac = objective.paired or objective.jac
        return cls(
            objective.fun,
            jac,
            hess,
            hessp,
            objective.args,
            objective.box,
            objective.precision,
            objective.least_steps,
        )

    def pose(self, x: Array) -> Curvature:
        objective = Objective(self.fun, self.jac, self.args, self.box, Workspace(len(x)))
        objective.precision, objective.least_steps = self.precision, self.least_steps
        return choose_curvature(objective, self.hess, self.hessp, x)
