"""Opening the results that version 0.1.0 pickled, which name modules that have since moved.

A large operator travelled as the objects that could evaluate it. Their state is enough to pose the
problem again.
"""

import sys
from types import ModuleType

from .._problem.box import Space
from .._problem.objective import Point
from ..subproblem.hessian import Hessian
from .final import FinalHessian
from .inverse import HessianOperator, InverseHessian
from .recipe import Recipe


class StoredObjective:
    """It only holds attributes."""


class StoredHessianSource:
    def at(self, point: Point) -> Hessian:
        return FinalHessian(Recipe.of(self, Space()).pose(point.x), point, None).evaluate()


OLD_MODULES: dict[str, dict[str, type]] = {
    "_inverse": {"HessianOperator": HessianOperator, "InverseHessian": InverseHessian},
    "_objective": {"Objective": StoredObjective, "Point": Point},
    "_problem.axes": {"Axes": StoredObjective},
    "_second_order": {"HessianSource": StoredHessianSource},
}


def register_old_modules(package: str) -> None:
    for name, classes in OLD_MODULES.items():
        module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
        vars(module).update(classes)
