"""A library's call of one of SciPy's optimizers, in the terms of `minimize`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

KINDS = ("gradient", "nothing", "Hessian")
Ending = tuple[NDArray, bool]
"""The point that a method returned, and whether it reported success."""


@dataclass(frozen=True)
class Problem:
    """The functions have their `args` bound. With ``jac=True``, `fun` returns f and g."""

    fun: Callable[..., Any]
    x0: NDArray
    jac: Any
    hess: Callable[..., Any] | None
    hessp: Callable[..., Any] | None
    bounds: Bounds | None
    constraints: tuple[dict[str, Any], ...]
    method: str
    repeat_call: Callable[["Problem"], Ending]
    """Makes the library's call again, with the functions of the problem that it is given."""

    @property
    def kind(self) -> str:
        if self.hess or self.hessp:
            return "Hessian"
        return "gradient" if self.jac else "nothing"

    def arguments(self) -> dict[str, Any]:
        """For ``minimize(**problem.arguments(), method=...)``. Constraints are left out."""
        names = ("fun", "jac", "hess", "hessp", "bounds")
        return {name: getattr(self, name) for name in names} | {"x0": self.x0.copy()}

    def solve_as_called(self) -> Ending:
        return self.repeat_call(self)

    def value(self, x: NDArray) -> float:
        returned = self.fun(x.copy())
        return float(np.squeeze(returned[0] if self.jac is True else returned))

    def is_unconstrained_at(self, x: NDArray) -> bool:
        """Whether every constraint is an inequality that holds with room to spare."""
        return all(c["type"] == "ineq" and np.all(c["fun"](x) > 1e-8) for c in self.constraints)
