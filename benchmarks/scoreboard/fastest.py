"""The peer on large sparse problems: whichever of four methods first gets f to ten digits."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse.linalg import splu

from cutest_runs.solvers import L_BFGS_B, UNLIMITED

from ..fits.objective import Array
from .watched import Cost, Overtime, Watched

DIGITS = 1e-10
"""A method pays only until f is within this share of its descent."""

STATIONARY = 1e-5
"""One that ends with this share of its first gradient has found a minimum of its own."""

Value = Callable[[Array], float]


class Attempt(NamedTuple):
    x: Array
    """The lowest point."""
    trace: list[tuple[float, Cost]]
    """Each value that was lower than those before, and the cost up to it."""
    has_ended: bool


def fastest(gtol: float | None, given: Watched, form: str) -> OptimizeResult:
    """Each method gets twice the time in which the quickest so far has ended."""
    case, attempts = given.case, {}
    methods = {"Newton": form == "hess", "trust-ncg": form != "jac" and not case.bounded}
    methods |= {"Newton-CG": methods["trust-ncg"], "L-BFGS-B": True}
    limit, first = given.limit, case.raw.fun(case.x0)
    names = [name for name, applies in methods.items() if applies]
    given.limit = limit / len(names)
    for name in names:
        attempts[name] = attempt = _attempt(name, given)
        if attempt.has_ended and _is_stationary(given, attempt.x):
            given.limit = min(given.limit, 2 * given.cost().time)
    least, costs = min(each.trace[-1][0] for each in attempts.values()), {}
    for name, (x, trace, has_ended) in attempts.items():
        end = trace[-1][0] if has_ended and _is_stationary(given, x) else least
        reached = (cost for f, cost in trace if f <= end + DIGITS * (first - end))
        costs[name] = next(reached, Cost(time=inf))
    name = min(costs, key=lambda name: costs[name].time)
    x, given.limit = attempts[name].x, limit
    if not (attempts[name].has_ended or _is_stationary(given, x)):
        raise Overtime
    return OptimizeResult(x=x, success=True, message=name, cost=costs[name])


def _is_stationary(given: Watched, x: Array) -> bool:
    case = given.case
    now, first = (np.linalg.norm(case.projected_gradient(z, case.raw.jac(z))) for z in (x, case.x0))
    return bool(now <= STATIONARY * first)


def _attempt(name: str, given: Watched) -> Attempt:
    case, lowest, trace = given.case, [given.case.x0], list[tuple[float, Cost]]()

    def fun(x: Array) -> float:
        if (f := given.fun(x)) < (trace[-1][0] if trace else inf):
            lowest[0] = x.copy()
            trace.append((f, given.cost()))
        return f

    keywords: dict[str, Any] = {
        "L-BFGS-B": {"bounds": Bounds(case.lower, case.upper), "options": L_BFGS_B},
        "trust-ncg": {"hessp": given.hessp, "options": {"gtol": 1e-12, "maxiter": UNLIMITED}},
        "Newton-CG": {"hessp": given.hessp, "options": {"xtol": 1e-13, "maxiter": UNLIMITED}},
    }
    given.restart()
    with suppress(Overtime):
        if name == "Newton":
            _damped_newton(fun, given)
        else:
            minimize(fun, case.x0.copy(), jac=given.jac, method=name, **keywords[name])
        return Attempt(lowest[0], trace, True)
    return Attempt(lowest[0], trace, False)


def _damped_newton(fun: Value, given: Watched) -> None:
    """Projected Newton steps on SuperLU, with Armijo's search, until f no longer falls."""
    case = given.case
    x, damping = case.x0.copy(), 0.0
    f = fun(x)
    while True:
        grad = given.jac(x)
        free = np.flatnonzero(case.free(x) | (case.projected_gradient(x, grad) != 0))
        hess = given.hess(x)
        solve, damping = _definite(hess[free][:, free] if case.bounded else hess, damping / 4)
        step = np.zeros(len(x))
        step[free] = -solve(grad[free])
        for length in 0.5 ** np.arange(30):
            trial = np.clip(x + length * step, case.lower, case.upper)
            if (value := fun(trial)) < f + 1e-4 * min(grad @ (trial - x), 0):
                break
        else:
            return
        x, f = trial, value


def _definite(hess: Any, damping: float) -> tuple[Callable[[Array], Array], float]:
    """The inverse of H plus a multiple of its mean diagonal, which grows until that is definite."""
    identity = abs(hess.diagonal()).mean() * sparse.eye_array(hess.shape[0])
    damping *= damping > 1e-12
    while True:
        with suppress(RuntimeError):
            matrix, options = sparse.csc_array(hess + damping * identity), {"SymmetricMode": True}
            lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
            if (lu.U.diagonal() > 0).all():
                return lu.solve, damping
        damping = max(10 * damping, 1e-8)
