"""Opening the results that version 0.1.0 pickled, which name modules that have since moved.

A large operator travelled as the objects that could evaluate it. Their state is enough to pose the
problem again.
"""

import sys
from types import ModuleType
from typing import Any

from .._arrays import Array
from .._problem.box import Space
from .._problem.objective import Objective, Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import Workspace
from .inverse import HessianOperator, InverseHessian


class StoredObjective:
    fun: Any
    jac: Any
    paired: bool
    args: tuple[Any, ...]
    x0: Array
    precision: float


class StoredHessianSource:
    objective: StoredObjective
    hess: Any
    hessp: Any
    scheme: str | None

    def at(self, point: Point) -> Hessian:
        old = self.objective
        objective = Objective(
            old.fun, old.paired or old.jac, old.args, Space(), Workspace(len(old.x0))
        )
        objective.precision = old.precision
        hess = self.hess or ("cs" if self.scheme == "cs" else None if self.hessp else "3-point")
        return Problem(objective, hess, self.hessp, point.x).hessian(point)


OLD_MODULES: dict[str, dict[str, type]] = {
    "_inverse": {"HessianOperator": HessianOperator, "InverseHessian": InverseHessian},
    "_objective": {"Objective": StoredObjective, "Point": Point},
    "_second_order": {"HessianSource": StoredHessianSource},
}


def register_old_modules(package: str) -> None:
    for name, classes in OLD_MODULES.items():
        module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
        vars(module).update(classes)
