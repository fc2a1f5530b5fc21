"""A run of the optimizer, with the callback and the result in the user's structure."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .. import trustrw
from .._interface import errors
from .._interface.minimize import solve
from .._interface.observer import takes_result
from .._interface.stored import OldStandardErrors
from .._verdict.status import UNVERIFIED, Status
from .._warnings import warn_user
from .guard import Guard
from .intervals import Profiler
from .layout import Array, Layout
from .objective import Objective

Observer = Callable[[OptimizeResult], None]

StandardErrors = OldStandardErrors  # old pickles name it here

UNFINISHED = Status.MAXITER, Status.MAXFEV, Status.TIME_LIMIT, Status.CALLBACK, Status.UNBOUNDED


def fit(
    objective: Objective,
    layout: Layout,
    x0: Array,
    box: Bounds | None,
    observer: Observer | None,
    options: Mapping[str, Any] | None,
) -> OptimizeResult:
    """Run trustrw, and add `params`, `standard_errors` and `profile_intervals` to its result."""
    options = {**(options or {}), "workers": None}  # a model serves one caller at a time
    guard = Guard(objective, box, options)
    hess = hessp = None
    if objective.second_derivatives or objective.fault:
        hess, hessp = (guard.hess, None) if objective.as_matrix else (None, guard.hessp)
    try:
        result, is_kept = solve(guard.fun, x0, (), True, hess, hessp, box, observer, options)
        in_use = is_kept and not guard.reported
        if in_use and (result.status == Status.UNBOUNDED or not guard.check_end(result.x)):
            result = _without_second_derivatives(result, guard, box, observer, options)
    except BaseException as error:
        if (partial := getattr(error, "trustrw_result", None)) and len(partial.x) == len(x0):
            _finished(partial, guard, layout)
        raise
    finally:
        guard.running = False
        objective.forget()
    return _finished(result, guard, layout)


def _finished(result: OptimizeResult, guard: Guard, layout: Layout) -> OptimizeResult:
    result.update(nfev=guard.nfev, njev=guard.nfev, nhev=guard.nhev, nhessp=guard.nhessp)
    result.profile_intervals = Profiler(guard, layout, OptimizeResult(result))
    result.params, x = layout.unflatten(result.x), result.x.copy()
    result.standard_errors = errors.StandardErrors(result.hess_inv, result.runaway, x, layout)
    return result


def _without_second_derivatives(
    first: OptimizeResult,
    guard: Guard,
    box: Bounds | None,
    observer: Observer | None,
    options: dict[str, Any],
) -> OptimizeResult:
    """Those at the end are wrong or unchecked. Go on from there, or at least replace `hess_inv`."""
    fault, guard.objective.second_derivatives = guard.objective.fault, False
    if fault:
        warn_user(f"{fault}. The fit goes on with the gradient alone.")
    guard.nfev -= 1  # the first call repeats one that was counted

    if not fault or first.status in UNFINISHED:
        idle = trustrw(guard.fun, first.x, jac=True, bounds=box, maxiter=0, maxfev=1)
        first.message += UNVERIFIED * bool(first.curvature_verified)
        first.update(hess_inv=idle.hess_inv, curvature_verified=False)
        if fault or not isinstance(first.get("hess"), np.ndarray):
            first.pop("hess", None)
        return first

    def counting_on(intermediate_result: OptimizeResult) -> None:
        intermediate_result.nit += first.nit
        if observer:
            observer(intermediate_result)

    left: dict[str, Any] = options | {"maxfev": guard.calls_left()}
    left["time_limit"] = max(guard.seconds_left(), 1e-9)
    if options.get("maxiter") is not None:
        left["maxiter"] = options["maxiter"] - first.nit
    result = trustrw(guard.fun, first.x, jac=True, bounds=box, callback=counting_on, **left)
    result.nit += first.nit
    if "allvecs" in first:
        result.allvecs = first.allvecs + result.allvecs[1:]
    return result


def moved_in(x: Array, box: Bounds | None) -> Array:
    return x if box is None else x.clip(box.lb, box.ub)


def as_observer(callback: Callable[..., Any] | None, layout: Layout) -> Observer | None:
    """SciPy's two forms of callback, with the parameters in place of x or beside it."""
    if callback is None:
        return None
    wants_result = takes_result(callback)

    def observer(intermediate_result: OptimizeResult) -> None:
        intermediate_result.params = layout.unflatten(intermediate_result.x)
        if wants_result:
            callback(intermediate_result=intermediate_result)
        else:
            callback(intermediate_result.params)

    return observer
