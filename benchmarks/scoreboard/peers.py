"""Other solvers, as their manuals say to call them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse import issparse

from cutest_runs.solvers import L_BFGS_B, UNLIMITED

from ..case import Case
from ..fits.objective import Array
from ..libraries.calls import ROLES
from ..problems.dense import DENSE
from .fastest import DIGITS, fastest
from .settings import FORMS, GIVEN
from .watched import Watched

LARGE = 200
"""Above LARGE, default tolerances end far from the answer. So L-BFGS-B runs to DIGITS of its
descent instead."""


def usual_peer(case: Case, form: str, gtol: bool) -> tuple[str, str]:
    """The method that people would call instead, and the form that it takes."""
    given, is_large = GIVEN.get(form, form), len(case.x0) > LARGE
    if case.library:
        return "library", form
    if case.races_fastest and is_large and given != "none":
        return "fastest", given
    if given in ("hess", "hessp") and not case.bounded and (gtol or not is_large):
        is_dense = given == "hess" and (not is_large or case.problem.name in DENSE)
        return ("trust-exact", "dense") if is_dense else ("trust-krylov", "hessp")
    return "L-BFGS-B", "none" if given == "none" else "jac"


def _scipy(method: str, gtol: float | None, given: Watched, form: str, **more: Any) -> Any:
    case, options = given.case, {"gtol": gtol, "maxiter": UNLIMITED} if gtol else {}
    keywords = {"fun": given.fun, "options": options} | FORMS.get(form, FORMS["hess"])(given)
    if form == "dense":
        keywords["hess"] = lambda x: h.toarray() if issparse(h := given.hess(x)) else h
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    result = minimize(x0=case.x0.copy(), method=method, bounds=bounds, **keywords | more)
    if "hess" in result:
        result.hess_inv = SimpleNamespace(todense=lambda: np.linalg.inv(result.hess))
    return result


def _l_bfgs_b(gtol: float | None, given: Watched, form: str) -> OptimizeResult:
    case, solve = given.case, partial(_scipy, "L-BFGS-B", None, given, form)
    if gtol and form == "none":  # its own test is in the max-norm
        return solve(options=L_BFGS_B | {"gtol": gtol / np.sqrt(len(case.x0))})
    if not gtol:
        return solve() if len(case.x0) <= LARGE else _to_ten_digits(given, solve)
    latest: list[Array] = []

    def jac(x: Array) -> Array:
        latest[:] = x, given.jac(x)
        return latest[1]

    def stop(x: Array) -> None:
        if np.linalg.norm(case.projected_gradient(*latest)) <= gtol:
            raise StopIteration

    result = solve(jac=jac, callback=stop, options=L_BFGS_B)
    result.success = bool(np.linalg.norm(case.projected_gradient(result.x, result.jac)) <= gtol)
    return result


def _to_ten_digits(given: Watched, solve: Callable[..., OptimizeResult]) -> OptimizeResult:
    """It goes on until f has settled, and pays only for as far as it had to go."""
    first, trace = given.case.raw.fun(given.case.x0), []

    def note(intermediate_result: OptimizeResult) -> None:
        trace.append((f := intermediate_result.fun, given.cost()))
        if trace[-min(20, len(trace))][0] - f < 1e-3 * DIGITS * (first - f) and len(trace) > 20:
            raise StopIteration

    result = solve(callback=note, options=L_BFGS_B)
    goal = result.fun + DIGITS * (first - result.fun)
    result.update(success=True, cost=next((cost for f, cost in trace if f <= goal), None))
    return result


def _library(gtol: float | None, given: Watched, form: str) -> OptimizeResult:
    """The library's own call, with its tolerances, budgets and constraints."""
    problem = given.case.library
    watched = {name: getattr(given, name) for name in ROLES if callable(getattr(problem, name))}
    x, success = problem.repeat_call(replace(problem, **watched | FORMS[form](given)))
    if not problem.is_unconstrained_at(x):
        raise ValueError("a constraint binds, which trustrw is not given")
    return OptimizeResult(x=np.ravel(x), success=success, message="")


def _migrad(careful: bool, gtol: float | None, given: Watched, form: str) -> OptimizeResult:
    """MIGRAD with its retries, and HESSE when errors are asked for.

    It is told the objective's unit but, like the others, not the parameters' sizes. A careful run
    takes the thorough strategy, and aims for a tenth of the gap that is judged negligible.
    """
    from iminuit import Minuit

    case = given.case

    def inside(x: Array) -> Array:
        """Minuit's change of variables can round to just outside a bound, which is forgiven."""
        return np.clip(x, case.lower, case.upper)

    def cost(x: Any) -> float:
        return given.fun(inside(x))

    grad: Any = False if form == "none" else lambda x: given.jac(inside(x))
    minuit = Minuit(cost, inside(case.x0), grad=grad)
    minuit.errordef = case.problem.unit / 2
    minuit.limits = list(zip(case.lower, case.upper, strict=True))
    if careful:
        minuit.strategy, minuit.tol = 2, 1e-6
    minuit.migrad()

    def hesse() -> Array:
        minuit.hesse()
        if not minuit.accurate:
            raise np.linalg.LinAlgError("HESSE failed, or forced its matrix to be definite")
        return np.array(minuit.covariance) / case.problem.unit

    return OptimizeResult(
        x=inside(np.array(minuit.values)),
        success=minuit.valid,
        message="valid" if minuit.valid else "not valid",
        hess_inv=SimpleNamespace(todense=hesse),
    )


PEERS: dict[str, Callable[[float | None, Watched, str], OptimizeResult]] = {
    **{name: partial(_scipy, name) for name in ("trust-exact", "trust-krylov", "BFGS")},
    "L-BFGS-B": _l_bfgs_b,
    "fastest": fastest,
    "library": _library,
    "MIGRAD": partial(_migrad, False),
    "MIGRAD-careful": partial(_migrad, True),
}
