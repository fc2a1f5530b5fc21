"""The contestants. Each has its own defaults, but for the tolerance and the iteration limit.

With a ``gtol`` of None, it has its own defaults for those too.
"""

import os
from collections.abc import Callable
from copy import deepcopy
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from .errors import InputError, unknown_name
from .meter import FUNCTIONS, HESSIANS, PRODUCTS, Meter
from .problems.base import NO_BOUND, Array, Problem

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


def check_take_bounds(solvers: list[str], problem: str) -> None:
    """Refuse the solvers that would ignore the bounds of ``problem``."""
    if unable := [solver for solver in solvers if solver not in TAKE_BOUNDS]:
        raise InputError(
            f"{problem} has bounds, which {', '.join(unable)} cannot take. "
            f"These can: {', '.join(TAKE_BOUNDS)}"
        )


def _arguments(form: str | None, problem: Problem, meter: Meter) -> dict[str, Any]:
    """The problem as keywords of `minimize`, with second derivatives from the method ``form``."""
    arguments = {
        "fun": meter.count(FUNCTIONS, problem.fun),
        "jac": meter.count_gradient(problem.jac),
        "x0": problem.x0.copy(),
        "bounds": deepcopy(problem.bounds),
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


def _trustrw(form: str | None, problem: Problem, meter: Meter, gtol: float | None) -> Outcome:
    from trustrw import trustrw

    return _minimize(trustrw, form, problem, meter, gtol)


def _line_search(
    method: str, form: str | None, options: dict, problem: Problem, meter: Meter, gtol: float | None
) -> Outcome:
    """These cannot stop on the projected gradient's 2-norm, so a callback does that for them.

    Their line searches end with the gradient at the new point, so the test costs no evaluation.
    ``options`` switch off their own tests and limits.
    """
    if gtol is None:
        return _minimize(method, form, problem, meter, None)
    arguments = _arguments(form, problem, meter)
    jac, iterations = arguments.pop("jac"), 0
    latest: tuple[Array, Array]  # a point and its gradient

    def watched(x: Array) -> Array:
        nonlocal latest
        latest = x, jac(x)
        return latest[1]

    def stop(x: object) -> None:
        nonlocal iterations
        iterations += 1
        gradient = problem.projected_gradient(*latest)
        if gradient @ gradient <= gtol**2:
            raise _Converged

    with meter:
        try:
            end = minimize(**arguments, jac=watched, method=method, callback=stop, options=options)
        except _Converged:
            return Outcome(latest[0], iterations, True, "The gradient met the tolerance.")
    return Outcome(end.x, end.nit, end.success, end.message)


class _Converged(Exception):
    """Ends a run from its callback. TNC, unlike the others, does not heed StopIteration."""


@cache
def _import_galahad(package: str) -> Any:
    """GALAHAD's factorisations insist on OMP_PROC_BIND, which pins the process to the first core.

    That is undone, or all parallel jobs would share the one core.
    """
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")
    cores = getattr(os, "sched_getaffinity", lambda pid: None)(0)
    module = import_module(f"galahad.{package}")
    if cores:
        os.sched_setaffinity(0, cores)
    return module


def _galahad(
    package: str, direct: bool, problem: Problem, meter: Meter, gtol: float | None
) -> Outcome:
    """Only the solve is timed. Passing options and the pattern to Fortran is not."""
    solver, n = _import_galahad(package), problem.n
    rows, columns, values = problem.triangle()
    fun, jac, x0, *_ = _arguments(None, problem, meter).values()
    hess = meter.count(HESSIANS, values)
    test, box = ("stop_pg", _finite_ends(problem)) if package == "trb" else ("stop_g", [])
    options = solver.initialize() | {
        "subproblem_direct": direct,
        "alive_unit": 0,  # or it writes a file and looks for it at each iteration
    }
    if gtol is not None:
        options |= {"maxit": UNLIMITED, f"{test}_absolute": gtol, f"{test}_relative": 0.0}
    solver.load(n, "coordinate", rows.size, rows.astype(int), columns.astype(int), None, options)
    with meter:
        x, _ = solver.solve(n, rows.size, *box, x0, fun, jac, hess)
    report = solver.information()
    solver.terminate()
    message = f"{package.upper()} status {report['status']}"
    return Outcome(x, report["iter"], report["status"] == 0, message)


def _finite_ends(problem: Problem) -> list[Array]:
    """The lower and the upper bounds, with CUTEst's number for infinity."""
    return [problem.project(np.full(problem.n, end)) for end in (-NO_BOUND, NO_BOUND)]


NEWTON_CG = {"xtol": np.finfo(float).tiny, "maxiter": UNLIMITED}
L_BFGS_B = {"ftol": 0, "gtol": 0, "maxfun": UNLIMITED, "maxiter": UNLIMITED}
TNC = {"ftol": 0, "xtol": 0, "gtol": 0, "maxfun": UNLIMITED}

SOLVERS: dict[str, Callable[[Problem, Meter, float | None], Outcome]] = {
    "trustrw-hess": partial(_trustrw, "hess"),
    "trustrw-hessp": partial(_trustrw, "hessp"),
    "trustrw-jac": partial(_trustrw, None),
    "trust-krylov": partial(_minimize, "trust-krylov", "hessp"),
    "trust-exact": partial(_minimize, "trust-exact", "dense_hess"),
    "trust-ncg": partial(_minimize, "trust-ncg", "hessp"),
    "Newton-CG": partial(_line_search, "Newton-CG", "hessp", NEWTON_CG),
    "L-BFGS-B": partial(_line_search, "L-BFGS-B", None, L_BFGS_B),
    "TNC": partial(_line_search, "TNC", None, TNC),
    "galahad-direct": partial(_galahad, "tru", True),
    "galahad-iterative": partial(_galahad, "tru", False),
    "galahad-trb-direct": partial(_galahad, "trb", True),
    "galahad-trb-iterative": partial(_galahad, "trb", False),
}
TAKE_BOUNDS = (
    "trustrw-hess",
    "trustrw-hessp",
    "trustrw-jac",
    "L-BFGS-B",
    "TNC",
    "galahad-trb-direct",
    "galahad-trb-iterative",
)
