"""The user's functions around a fit, under one budget for a whole call of `profile_intervals`."""

from math import inf
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._arrays import REFUSALS, Array, as_point
from .._curvature.kinds import choose_curvature
from .._interface.minimize import HOW_TO_GO_ON, trustrw
from .._interface.options import parse_least_steps, parse_options
from .._problem.box import Space
from .._problem.objective import Objective, OutOfEvaluations
from .._problem.point import CLEAR_RISE, Noise
from .._verdict.status import MESSAGES, Status
from ..subproblem.workspace import Workspace

ACCURACY = 2e-4
"""An end is found to this rise in a negative log-likelihood. A lower f by as much is a better
fit."""


class BetterFit(Exception):
    def __init__(self, x: Array, f: float) -> None:
        self.x, self.f = x, f


class OutOfBudget(Exception):
    """Its message is the optimizer's for that budget."""


class Likelihood:
    def __init__(
        self, functions: dict[str, Any], result: Any, box: Space, errordef: float, options: Any
    ) -> None:
        self.x, self.f, self.box = as_point(result.x, "result.x"), float(result.fun), box
        self.unit, self.accuracy = 2 * errordef, ACCURACY * min(2 * errordef, 2.0)
        self._functions, self._options = functions, dict(options or {})
        self._options.pop("hess_inv0", None)
        n, settings = len(self.x), parse_options(self._options, len(self.x))
        workspace = Workspace(n, deadline=monotonic() + settings.time_limit)
        fun, jac, args = (functions[name] for name in ("fun", "jac", "args"))
        self.objective = objective = Objective(fun, jac, args, box, workspace)
        objective.maxfev = settings.maxfev - 1  # the last call returns to x
        objective.least_steps = parse_least_steps(settings, n)
        self._iterations = settings.maxiter if "maxiter" in self._options else inf

    def value(self, x: Array) -> float:
        return self._unless_better(x, self.objective.value(x))

    def count_iteration(self) -> None:
        if self._iterations <= 0:
            raise OutOfBudget(MESSAGES[Status.MAXITER])
        self._iterations -= 1

    def hessian(self) -> Array:
        """The matrix at the fit."""
        hess, hessp = self._functions["hess"], self._functions["hessp"]
        source = choose_curvature(self.objective, hess, hessp, self.x)
        return source.most_accurate(source.point(self.x, self.f, Noise()), None).hessian.dense()

    def refit(self, x: Array, index: int, hess_inv: Any) -> OptimizeResult | None:
        """The minimum over the others, from x. None if the derivatives cannot be had there."""
        objective, box = self.objective, self.box
        lower, upper = (np.full(len(x), end) for end in (box.lower, box.upper))
        lower[index] = upper[index] = x[index]
        if objective.nfev >= objective.maxfev:
            raise OutOfEvaluations
        options: dict[str, Any] = self._options | {
            "maxfev": objective.maxfev - objective.nfev,
            "time_limit": max(objective.workspace.deadline - monotonic(), 1e-9),
        }
        if self._iterations < inf:
            options["maxiter"] = self._iterations
        if not self._options.keys() & {"x_scale", "preconditioner", "subproblem"}:
            options["hess_inv0"] = hess_inv
        try:
            result = trustrw(x0=x, bounds=Bounds(lower, upper), **self._functions, **options)
        except BaseException as error:
            self._count(_take_result(error))
            if isinstance(error, REFUSALS) or str(error).startswith("at x0, "):
                return None
            raise
        self._count(result)
        self._unless_better(result.x, result.fun)
        is_own_limit = result.status == Status.MAXITER and self._iterations == inf
        if result.status in (Status.MAXITER, Status.MAXFEV, Status.TIME_LIMIT) and not is_own_limit:
            raise OutOfBudget(result.message)
        return result

    def _count(self, result: OptimizeResult | None) -> None:
        if result:
            self._iterations -= result.nit
            for name in ("nfev", "njev", "nhev", "nhessp"):
                setattr(self.objective, name, getattr(self.objective, name) + result[name])

    def _unless_better(self, x: Array, f: float) -> float:
        rounding = CLEAR_RISE * self.objective.precision * abs(self.f)
        if f < self.f - max(self.accuracy, rounding):
            raise BetterFit(self.box.clip(x), f)
        return f


def _take_result(error: BaseException) -> OptimizeResult | None:
    """That of a refit would mislead whoever catches the error."""
    if HOW_TO_GO_ON in getattr(error, "__notes__", ()):
        error.__notes__.remove(HOW_TO_GO_ON)
    return vars(error).pop("trustrw_result", None)
