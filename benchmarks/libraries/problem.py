"""A library's call of one of SciPy's optimizers, in the terms of `minimize`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, approx_fprime

from ..case import Case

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

    def as_case(self) -> Case:
        form = "hess" if self.hess else "hessp" if self.hessp else "jac" if self.jac else "none"
        forms = ("paired" if self.jac is True else form,)
        functions = Functions(self)
        return Case.plain(self.method, functions, self.x0, self.bounds, forms=forms, library=self)

    def is_unconstrained_at(self, x: NDArray) -> bool:
        """Whether every constraint is an inequality that holds with room to spare."""
        return all(c["type"] == "ineq" and np.all(c["fun"](x) > 1e-8) for c in self.constraints)


class Functions:
    """The library's own functions. Those that it lacks are differenced, for the judge alone."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.paired, self.hess = problem, problem.fun, problem.hess

    def fun(self, x: NDArray) -> float:
        returned = self.problem.fun(x)
        return float(np.squeeze(returned[0] if self.problem.jac is True else returned))

    def jac(self, x: NDArray) -> NDArray:
        if not (jac := self.problem.jac):
            return approx_fprime(x, self.fun, 1e-8 * (abs(x) + 0.01))
        return np.ravel(self.paired(x)[1] if jac is True else jac(x))

    def hessp(self, x: NDArray, v: NDArray) -> NDArray:
        if self.problem.hessp:
            return self.problem.hessp(x, v)
        step = 1e-4 / (abs(v / (abs(x) + 0.01)).max() or 1.0)
        return (self.jac(x + step * v) - self.jac(x)) / step
