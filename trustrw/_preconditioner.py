"""The user's preconditioner: an approximate inverse Hessian, or a function of x that gives one."""

from math import isfinite
from typing import Any

from ._arrays import Array, NonFinite, norm
from ._objective import Objective
from ._options import Options
from .subproblem.hessian import as_hessian
from .subproblem.lanczos import Preconditioner
from .subproblem.workspace import Workspace


class PreconditionerSource:
    def __init__(self, given: Any, args: tuple[Any, ...], n: int) -> None:
        self._workspace = Workspace(n)  # its own, so that its products are not counted as H's
        self._args = args
        varies = callable(given) and not hasattr(given, "matvec")
        self._function = given
        self._fixed = None if varies else self._checked(given)

    @classmethod
    def of(cls, options: Options, objective: Objective) -> "PreconditionerSource | None":
        given = options.preconditioner
        return None if given is None else cls(given, objective.args, len(objective.x0))

    def at(self, x: Array) -> Preconditioner:
        return self._fixed or self._checked(self._function(x.copy(), *self._args))

    def _checked(self, value: Any) -> Preconditioner:
        operator = as_hessian(value, self._workspace, "preconditioner")

        def apply(v: Array) -> Array:
            image = operator.dot(v)
            if not isfinite(norm(image)):
                raise NonFinite("preconditioner")
            return image

        return apply
