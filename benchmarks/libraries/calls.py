"""Read a call of `minimize` or of an `fmin` function as a `Problem`, and make it again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from .problem import Ending, Problem

ROLES = ("fun", "jac", "hess", "hessp")
Arguments = dict[str, Any]


@dataclass(frozen=True)
class Optimizer:
    """One of SciPy's functions. `names` are its own for `ROLES`, as far as it takes them."""

    function: Callable[..., Any]
    method: str
    names: tuple[str, ...]
    warnflag_at: int | None = None


OPTIMIZERS = (
    Optimizer(optimize.minimize, "", ROLES),
    Optimizer(optimize.fmin, "Nelder-Mead", ("func",), 4),
    Optimizer(optimize.fmin_powell, "Powell", ("func",), 5),
    Optimizer(optimize.fmin_cg, "CG", ("f", "fprime"), 4),
    Optimizer(optimize.fmin_bfgs, "BFGS", ("f", "fprime"), 6),
    Optimizer(optimize.fmin_l_bfgs_b, "L-BFGS-B", ("func", "fprime")),
    Optimizer(optimize.fmin_ncg, "Newton-CG", ("f", "fprime", "fhess", "fhess_p"), 5),
)


def as_problem(optimizer: Optimizer, *args: Any, **kwargs: Any) -> Problem:
    given = signature(optimizer.function).bind(*args, **kwargs).arguments
    functions: Arguments = dict.fromkeys(ROLES) | {
        role: with_args(given[name], given.get("args", ()))
        for role, name in zip(ROLES, optimizer.names, strict=False)
        if callable(given.get(name))
    }
    if optimizer.method == "L-BFGS-B":
        functions["jac"] = None if given.get("approx_grad") else functions["jac"] or True
    elif given.get("jac") is True:
        functions["jac"] = True
    constraints = given.get("constraints") or ()
    return Problem(
        **functions,
        x0=np.array(given["x0"], dtype=float).ravel(),
        bounds=finite_bounds(given.get("bounds")),
        constraints=(constraints,) if isinstance(constraints, dict) else tuple(constraints),
        method=optimizer.method or given.get("method") or default_method(given),
        repeat_call=partial(repeat, optimizer, given),
    )


def with_args(function: Callable[..., Any], args: Any) -> Callable[..., Any]:
    rest = args if isinstance(args, tuple) else (args,)
    return lambda *vectors: function(*vectors, *rest)


def finite_bounds(bounds: Any) -> optimize.Bounds | None:
    if bounds is None:
        return None
    if not isinstance(bounds, optimize.Bounds):
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
        bounds = optimize.Bounds(lower, upper)
    return bounds if np.isfinite([bounds.lb, bounds.ub]).any() else None


def default_method(given: Arguments) -> str:
    if given.get("constraints"):
        return "SLSQP"
    return "BFGS" if given.get("bounds") is None else "L-BFGS-B"


def repeat(optimizer: Optimizer, given: Arguments, problem: Problem) -> Ending:
    """Tolerances, budgets, constraints and the callback are the library's."""
    arguments = given | {"x0": problem.x0.copy(), "args": ()}
    for role, name in zip(ROLES, optimizer.names, strict=False):
        if callable(function := getattr(problem, role)):
            arguments[name] = function
    if given.get("callback"):
        arguments["callback"] = partial(call_back, given["callback"])
    try:
        return call(optimizer, arguments)
    except Converged as stop:
        return stop.args[0], True


class Converged(Exception):
    """Holds the point at which the library's callback ended the run."""


def call_back(callback: Callable[..., Any], x: NDArray) -> None:
    """ASE's stopping test is in its callback, which raises an exception of this name."""
    try:
        callback(x)
    except Exception as error:
        if type(error).__name__ == "Converged":
            raise Converged(x.copy()) from error
        raise


def call(optimizer: Optimizer, arguments: Arguments) -> Ending:
    if optimizer.warnflag_at is not None:
        returned = optimizer.function(**arguments | {"full_output": True})
        return returned[0], returned[optimizer.warnflag_at] == 0
    if optimizer.method == "L-BFGS-B":
        x, _, details = optimizer.function(**arguments)
        return x, details["warnflag"] == 0
    result = optimizer.function(**arguments)
    return result.x, bool(result.success)
