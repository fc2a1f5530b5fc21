"""What a pickled result keeps of a large problem, so that its Hessian can be evaluated again."""

from typing import Any, NamedTuple

from .._arrays import Array
from .._problem.box import Space
from .._problem.objective import Objective
from .._problem.problem import Problem
from ..subproblem.workspace import Workspace


class Recipe(NamedTuple):
    fun: Any
    jac: Any
    hess: Any
    hessp: Any
    args: tuple[Any, ...]
    box: Space
    precision: float

    @classmethod
    def of(cls, problem: Any, box: Space) -> "Recipe":
        """It reads only attributes that the problems of every release have had."""
        objective = problem.objective
        hess = problem.hess or ("cs" if problem.scheme == "cs" else None)
        jac = objective.paired or objective.jac
        return cls(
            objective.fun, jac, hess, problem.hessp, objective.args, box, objective.precision
        )

    def pose(self, x: Array) -> Problem:
        objective = Objective(self.fun, self.jac, self.args, self.box, Workspace(len(x)))
        objective.precision = self.precision
        return Problem(objective, self.hess, self.hessp, x)
