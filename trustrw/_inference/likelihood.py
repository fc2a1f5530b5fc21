"""The user's functions around a fit, under one budget for a whole call of `profile_intervals`."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._arrays import REFUSALS, Array, as_point
from .._curvature.kinds import choose_curvature
from .._interface.covariance import InverseHessian
from .._interface.derived import conditional_errors
from .._interface.minimize import HOW_TO_GO_ON, trustrw
from .._interface.options import parse_least_steps, parse_options
from .._interface.result import without_gradient
from .._problem.box import Box, Space
from .._problem.noise import is_rounding, noise_at
from .._problem.objective import Objective, OutOfEvaluations
from .._problem.point import NEGLIGIBLE, Noise, Point
from .._problem.problem import Problem
from .._verdict.status import MESSAGES, Status
from ..subproblem.workspace import Workspace
from .witness import Witness

REFIT_ACCURACY = 2e-4
"""An end is found to this rise in a negative log-likelihood, unless f is noisier. A lower f by as
much is a better fit."""

REFIT_SHARE = 0.5
"""A refit's `fatol` is this share of the accuracy."""

LEAST_FIT = 40
"""However cheap the fit was, it counts as so many gradients and a Hessian in budgets."""

REFIT_FITS = 10
"""A refit may cost as much as so many fits."""

CLEARLY = 3
"""A variable is clearly not zero at so many errors from it, with the others fixed."""

COUNTS = "nfev", "njev", "nhev", "nhessp"


class BetterFit(Exception):
    def __init__(self, x: Array, f: float) -> None:
        self.x, self.f = x, f


class OutOfBudget(Exception):
    """Its message is the optimizer's for that budget."""


class Likelihood:
    """The `rises` are `unit`, twice that at one standard error, and `goal` or Δ, that at an end.

    `x`, `f` and `hess_inv` are the fit's.
    """

    def __init__(
        self,
        functions: dict[str, Any],
        result: Any,
        box: Space,
        rises: tuple[float, float],
        options: Any,
    ) -> None:
        self.centre_on(result)
        self.unit, self.goal = rises
        self.box, self._noise = box, 0.0
        self.functions, self._options = functions, dict(options or {})
        self._options.pop("hess_inv0", None)
        n, settings = len(self.x), parse_options(self._options, len(self.x))
        workspace, self._time_limit = Workspace(n), settings.time_limit
        fun, jac, args = (functions[name] for name in ("fun", "jac", "args"))
        self.objective = objective = Objective(fun, jac, args, box, workspace)
        objective.maxfev = settings.maxfev - 1  # the last call returns to x
        objective.least_steps = parse_least_steps(settings, n)
        self._iterations = settings.maxiter if "maxiter" in self._options else inf
        least = LEAST_FIT + n if objective.has_gradient else n * (LEAST_FIT + n / 2)
        self.fit_calls = max(getattr(result, "nfev", 0), getattr(result, "njev", 0), least)
        self.refit_calls = REFIT_FITS * self.fit_calls
        self._is_measured = False
        known = self.hess_inv and self.hess_inv.best_known()
        self.errors = conditional_errors(self.x, known, self.unit)
        """Each variable's standard error if the others were fixed, or a guess at it."""

    def begin(self, values: Callable[[Array], Array], count: int) -> Witness:
        """Start the clock, and have every call of `fun` witnessed."""
        objective = self.objective
        objective.workspace.deadline = monotonic() + self._time_limit
        objective.fun = witness = Witness(objective.fun, objective.paired, values, count)
        self.functions |= {"fun": witness, "jac": objective.paired or self.functions["jac"]}
        return witness

    def guarded(self, of: Callable[[Array], Any], x: Array) -> Any:
        """`of` within the time limit. Searches leave its domain, where `math` raises this error."""
        self.objective.workspace.check_clock()
        try:
            return of(x)
        except ValueError as error:
            raise error if (x == self.x).all() else ArithmeticError from None

    def centre_on(self, result: Any) -> None:
        self.x, self.f = as_point(result.x, "result.x"), float(result.fun)
        hess_inv = getattr(result, "hess_inv", None)
        self.hess_inv = hess_inv if isinstance(hess_inv, InverseHessian) else None
        self.runaway = [*getattr(result, "runaway", ())]

    @property
    def accuracy(self) -> float:
        return max(REFIT_ACCURACY * self.unit, 2 * self.noise)

    @property
    def noise(self) -> float:
        """That of f at the fit, as far as it is known."""
        return max(self.objective.precision * abs(self.f), self._noise)

    @property
    def calls(self) -> int:
        return max(self.objective.nfev, self.objective.njev)

    def own_side(self) -> Box:
        """The box, less the far side of zero for each variable that is clearly not zero.

        Models often degenerate there, and go on as another branch that a long step could land on.
        """
        signs = np.sign(self.x) * (abs(self.x) > CLEARLY * self.errors)
        lower, upper = np.where(signs > 0, 0.0, -inf), np.where(signs < 0, 0.0, inf)
        return Box(np.maximum(self.box.lower, lower), np.minimum(self.box.upper, upper))

    def value(self, x: Array) -> float:
        return self.unless_better(x, self.objective.value(x), self.x, self.f)

    def unless_better(self, x: Array, f: float, start: Array, high: float) -> float:
        """f, or infinity if it is below the fit only by rounding, on the way from `high` at
        `start`. A value that is truly lower raises `BetterFit`."""
        if not f < self.f - self.accuracy:
            return f
        self.measure_noise()
        if not f < self.f - self.accuracy - 2 * self.noise:
            return f
        if is_rounding(self._problem, start, x - start, (high, f)):
            return inf
        if self.noise_at(x, f, x - start) > (self.f - f) / 30:
            return inf
        raise BetterFit(self.box.clip(x), f)

    def measure_noise(self) -> bool:
        """Measure it once, and say whether it is far more than was assumed."""
        if self._is_measured:
            return False
        before, self._is_measured = self.noise, True
        self.objective.look_for_float32(self.x, self.f)
        step = self.errors * self.objective.workspace.gaussian * self.box.interior(self.x)
        step[self.runaway] = 0
        self._noise = self.noise_at(self.x, self.f, step) / 2
        return self.noise > max(before, NEGLIGIBLE * self.unit)

    def noise_at(self, x: Array, f: float, step: Array) -> float:
        return noise_at(self._problem, x, f, step)

    def point(self) -> Point:
        """The fit, without its gradient."""
        return without_gradient(self._problem, self.x, self.f)

    def count_iteration(self) -> None:
        if self._iterations <= 0:
            raise OutOfBudget(MESSAGES[Status.MAXITER])
        self._iterations -= 1

    def hessian(self) -> Array:
        """The matrix at the fit."""
        hess, hessp = self.functions["hess"], self.functions["hessp"]
        self.objective.box = self.own_side()
        try:
            source = choose_curvature(self.objective, hess, hessp, self.x)
            return source.most_accurate(source.point(self.x, self.f, Noise()), None).hessian.dense()
        finally:
            self.objective.box = self.box

    def refit(
        self, functions: dict[str, Any], box: Space, x: Array, hess_inv: Any,
        callback: Callable[..., None] | None = None,
    ) -> OptimizeResult | None:  # fmt: skip
        """A fit from x within `refit_calls`, or None if the derivatives cannot be had there."""
        objective, calls = self.objective, self.refit_calls
        if (left := objective.maxfev - objective.nfev) <= 0:
            raise OutOfEvaluations
        options: dict[str, Any] = {"fatol": REFIT_SHARE * self.accuracy} | self._options
        options["maxfev"] = min(left, calls)
        options["time_limit"] = max(objective.workspace.deadline - monotonic(), 1e-9)
        if self._iterations < inf:
            options["maxiter"] = self._iterations
        if not self._options.keys() & {"x_scale", "preconditioner", "subproblem"}:
            options["hess_inv0"] = hess_inv
        bounds, is_counted = Bounds(box.lower, box.upper), functions is not self.functions
        try:
            result = trustrw(x0=x, bounds=bounds, callback=callback, **options | functions)
        except BaseException as error:
            self._count(_take_result(error), is_counted)
            if isinstance(error, REFUSALS) or str(error).startswith("at x0, "):
                return None
            raise
        self._count(result, is_counted)
        is_spent = {Status.MAXITER: self._iterations < inf, Status.MAXFEV: left <= calls}
        if is_spent.get(result.status, result.status == Status.TIME_LIMIT):
            raise OutOfBudget(result.message)
        return result

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.objective, self.x)

    def _count(self, result: OptimizeResult | None, is_counted: bool) -> None:
        """Functions other than the user's own call `objective`, which has counted them."""
        if result:
            self._iterations -= result.nit
            for name in () if is_counted else COUNTS:
                setattr(self.objective, name, getattr(self.objective, name) + result[name])


def _take_result(error: BaseException) -> OptimizeResult | None:
    """That of a refit would mislead whoever catches the error."""
    if HOW_TO_GO_ON in getattr(error, "__notes__", ()):
        error.__notes__.remove(HOW_TO_GO_ON)
    return vars(error).pop("trustrw_result", None)
