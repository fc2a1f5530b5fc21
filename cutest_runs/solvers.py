"""The contestants. Each has its own defaults, but for the tolerance and the iteration limit.

With a ``gtol`` of None, it has its own defaults for those too.
"""

import os
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from .errors import InputError, unknown_name
from .meter import FUNCTIONS, HESSIANS, PRODUCTS, Meter
from .problems.base import Array, Problem

UNLIMITED = 2**31 - 1  # the most that a Fortran integer holds


class Outcome(NamedTuple):
    x: Array
    iterations: int
    claimed: bool
    message: str


def choose_solvers(text: str) -> list[str]:
    """Resolve a comma-separated list of names in any letter case, leaving out repeats."""
    spellings = {name.lower(): name for name in SOLVERS}
    words = [word.strip() for word in text.split(",") if word.strip()]
    if not words:
        raise InputError("no solvers were named")
    for word in words:
        if word.lower() not in spellings:
            raise unknown_name("solver", word, SOLVERS)
        if word.lower().startswith("galahad") and not find_spec("galahad"):
            raise InputError(f"{word} needs GALAHAD: pip install galahad-optrove")
    return list(dict.fromkeys(spellings[word.lower()] for word in words))


def _arguments(form: str | None, problem: Problem, meter: Meter) -> dict[str, Any]:
    """The problem as keywords of `minimize`, with second derivatives from the method ``form``."""
    arguments = {
        "fun": meter.count(FUNCTIONS, problem.fun),
        "jac": meter.count_gradient(problem.jac),
        "x0": problem.x0.copy(),
    }
    if form == "hessp":
        arguments["hessp"] = meter.count(PRODUCTS, problem.hessp)
    elif form is not None:
        arguments["hess"] = meter.count(HESSIANS, getattr(problem, form))
    return arguments


def _minimize(
    method: Any, form: str | None, problem: Problem, meter: Meter, gtol: float | None
) -> Outcome:
    if form == "dense_hess":
        problem.check_room_for_full_hessian()
    arguments = _arguments(form, problem, meter)
    options = {} if gtol is None else {"gtol": gtol, "maxiter": UNLIMITED}
    with meter:
        result = minimize(**arguments, method=method, options=options)
    return Outcome(result.x, result.nit, result.success, result.message)


def _trustrw(form: str, problem: Problem, meter: Meter, gtol: float | None) -> Outcome:
    from trustrw import trustrw

    return _minimize(trustrw, form, problem, meter, gtol)


def _line_search(
    method: str, form: str | None, options: dict, problem: Problem, meter: Meter, gtol: float | None
) -> Outcome:
    """Neither method can stop on the gradient's 2-norm, so a callback does that for them.

    Their line searches end with the gradient at the new point, so the test costs no evaluation.
    """
    if gtol is None:
        return _minimize(method, form, problem, meter, None)
    arguments = _arguments(form, problem, meter)
    jac, converged = arguments.pop("jac"), False

    def watched(x: Array) -> Array:
        nonlocal converged
        gradient = jac(x)
        converged = bool(gradient @ gradient <= gtol**2)
        return gradient

    def stop(intermediate_result: object) -> None:
        if converged:
            raise StopIteration

    options = options | {"maxiter": UNLIMITED}
    with meter:
        result = minimize(**arguments, jac=watched, method=method, callback=stop, options=options)
    message = "The gradient met the tolerance." if converged else result.message
    return Outcome(result.x, result.nit, converged or result.success, message)


@cache
def _import_tru() -> Any:
    """GALAHAD's factorisations insist on OMP_PROC_BIND, which pins the process to the first core.

    That is undone, or all parallel jobs would share the one core.
    """
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")
    cores = getattr(os, "sched_getaffinity", lambda pid: None)(0)
    from galahad import tru

    if cores:
        os.sched_setaffinity(0, cores)
    return tru


def _galahad(direct: bool, problem: Problem, meter: Meter, gtol: float | None) -> Outcome:
    """Only the solve is timed. Passing options and the pattern to Fortran is not."""
    tru = _import_tru()
    rows, columns, values = problem.triangle()
    fun, jac, x0 = _arguments(None, problem, meter).values()
    hess = meter.count(HESSIANS, values)
    options = tru.initialize() | {
        "subproblem_direct": direct,
        "alive_unit": 0,  # or it writes a file and looks for it at each iteration
    }
    if gtol is not None:
        options |= {"maxit": UNLIMITED, "stop_g_absolute": gtol, "stop_g_relative": 0.0}
    tru.load(
        problem.n, "coordinate", rows.size, rows.astype(int), columns.astype(int), None, options
    )
    with meter:
        x, _ = tru.solve(problem.n, rows.size, x0, fun, jac, hess)
    report = tru.information()
    tru.terminate()
    return Outcome(x, report["iter"], report["status"] == 0, f"TRU status {report['status']}")


SOLVERS: dict[str, Callable[[Problem, Meter, float | None], Outcome]] = {
    "trustrw-hess": partial(_trustrw, "hess"),
    "trustrw-hessp": partial(_trustrw, "hessp"),
    "trust-krylov": partial(_minimize, "trust-krylov", "hessp"),
    "trust-exact": partial(_minimize, "trust-exact", "dense_hess"),
    "trust-ncg": partial(_minimize, "trust-ncg", "hessp"),
    "Newton-CG": partial(_line_search, "Newton-CG", "hessp", {"xtol": np.finfo(float).tiny}),
    "L-BFGS-B": partial(
        _line_search, "L-BFGS-B", None, {"ftol": 0, "gtol": 0, "maxfun": UNLIMITED}
    ),
    "galahad-direct": partial(_galahad, True),
    "galahad-iterative": partial(_galahad, False),
}
