"""Opening the results that earlier versions pickled, which name classes that have since moved.

A large operator travelled as the objects that could evaluate it. Their state is enough to pose the
problem again.
"""

import sys
from types import ModuleType

from .._problem.box import Space
from ..subproblem.hessian import Hessian
from .final import FinalHessian
from .inverse import HessianOperator, InverseHessian
from .recipe import Recipe, StoredPoint


class Attributes:
    """It only holds them."""


class StoredHessianSource:
    def at(self, point: StoredPoint) -> Hessian:
        final = FinalHessian.__new__(FinalHessian)
        final.__setstate__({"recipe": Recipe.of(self, Space()), "point": point, "scale": None})
        return final.evaluate()


OLD_NAMES: dict[str, dict[str, type]] = {
    "_inverse": {"HessianOperator": HessianOperator, "InverseHessian": InverseHessian},
    "_objective": {"Objective": Attributes, "Point": StoredPoint},
    "_second_order": {"HessianSource": StoredHessianSource},
    "_problem.axes": {"Axes": Attributes},
    "_problem.noise": {"Noise": Attributes},
    "_problem.objective": {"Point": StoredPoint},
}


def register_old_names(package: str) -> None:
    for name, classes in OLD_NAMES.items():
        module = sys.modules.setdefault(f"{package}.{name}", ModuleType(f"{package}.{name}"))
        vars(module).update(classes | vars(module))
