"""SciPy's calling convention for a custom method: raw arguments in, an OptimizeResult out."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf, nan
from time import monotonic
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._arrays import Array, NonFinite, as_point
from ._inverse import HessianOperator, InverseHessian
from ._loop import Run
from ._objective import Objective, OutOfEvaluations, Point
from ._observer import Observer
from ._options import parse_options, reject_constraints
from ._second_order import HessianSource
from ._status import UNVERIFIED, Ending, Status
from .subproblem.workspace import OutOfTime, Workspace

ORTHOGONAL_SIZE = 250
"""For inexact steps, reorthogonalising saves more than it costs only up to this many variables."""

MISS_PROBABILITY = 1e-3
"""The most chance that the matrix-free curvature check has of overlooking an eigenvalue."""


def trustrw(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise `fun` by a trust-region Newton method. Pass it to `minimize` as ``method=``.

    The arguments are those of `scipy.optimize.minimize`. `hess` may return an array, a sparse
    matrix or a `LinearOperator`. Missing derivatives are found by differences.

    Options
    -------
    gtol, tol : float
        Stop when the gradient's 2-norm is at most this. By default there is no tolerance: the run
        goes on until Newton's step changes no digit of x that matters.
    maxiter, maxfev, time_limit : number
        Budgets in iterations (default: the larger of 200 n and 10,000), calls of `fun` and seconds.
    initial_trust_radius, max_trust_radius : float
        By default the first radius comes from the problem, and there is no largest.
    eta : float
        A step is accepted when its ratio of actual to predicted decrease is above this (0.001).
    inexact : bool
        False asks for the subproblem's global minimiser at every step.
    check_curvature : bool
        False stops at any stationary point, saddles included.
    hard_case : {"minimum-norm", "boundary"}
        The step to take in the hard case.
    subproblem : str
        A method of `solve_trs`.
    x_scale : "auto", None or array_like
        The size of each variable. The radius bounds the 2-norm of step/x_scale.
    preconditioner : matrix, LinearOperator, or function of (x, *args) that returns one
        A positive definite M ≈ H⁻¹. The radius bounds √(step·M⁻¹step).
    memory : float
        The budget for a Lanczos basis or a sparse factor, in bytes (512 MiB).
    disp, return_all : bool
        Print a table of iterations; keep the iterates in ``allvecs``.

    Returns
    -------
    OptimizeResult
        With SciPy's fields, and ``nhessp``, ``curvature_verified`` and ``hess_inv``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess, method=trustrw).x
    array([1., 1.])
    """
    started = monotonic()
    x = as_point(x0, "x0")
    reject_constraints(bounds, constraints)
    settings = parse_options(options, len(x))
    workspace = Workspace(len(x), settings.memory, miss_probability=MISS_PROBABILITY)
    if settings.inexact:
        workspace.orthogonal_entries = len(x) ** 2 if len(x) <= ORTHOGONAL_SIZE else 0
    objective = Objective(fun, jac, args if isinstance(args, tuple) else (args,), x, workspace)
    source = HessianSource(objective, hess, hessp)
    observer = Observer(callback, settings)

    f = objective.value(x)
    if f == inf:
        raise ValueError(f"at x0, {NonFinite('fun')}")
    objective.maxfev, workspace.deadline = settings.maxfev, started + settings.time_limit
    if objective.differenced or not source.exact:
        with suppress(OutOfEvaluations, OutOfTime):
            objective.look_for_float32(f)
    start, ending = _first_point(objective, x, f)
    run = Run(source, settings, start)
    observer.start(run)
    ending = ending or run.run(observer if observer.active else None)
    result = _result(run, ending)
    observer.finish(result)
    return result


def _first_point(objective: Objective, x: Array, f: float) -> tuple[Point, Ending | None]:
    """A gradient by differences may use up a budget before the first step."""
    try:
        return objective.point(x, f), None
    except NonFinite as error:
        raise ValueError(f"at x0, {error}") from None
    except (OutOfEvaluations, OutOfTime) as error:
        status = Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.MAXFEV
        return _without_gradient(x, f), Ending(status)


def _without_gradient(x: Array, f: float) -> Point:
    return Point(x, f, np.full(len(x), nan), nan)


def _best_point(run: Run, status: Status) -> Point:
    """The current point, unless a budget ran out with a lower trial in hand."""
    point, (x, f) = run.model.point, run.trials.lowest
    cut_short = status in (Status.MAXITER, Status.MAXFEV, Status.TIME_LIMIT)
    if cut_short and f < point.f - run.progress.resolution(f):
        try:
            with suppress(NonFinite):
                return run.objective.point(x, f)
        except (OutOfEvaluations, OutOfTime):
            return _without_gradient(x, f)
    return point


def _result(run: Run, ending: Ending) -> OptimizeResult:
    model, objective, source = run.model, run.objective, run.model.source
    point = _best_point(run, ending.status)
    known = model.hessian if point is model.point else None
    objective.maxfev = objective.workspace.deadline = inf
    if source.hess and known is None and ending.status is not Status.TIME_LIMIT:
        with suppress(NonFinite, np.linalg.LinAlgError):
            known = source.at(point)
    success = ending.status is Status.CONVERGED
    verified = success and source.exact and model.convex is True
    matrix = known.matrix if known and source.exact else None
    source.refine()
    hessian = HessianOperator(len(point.x), partial(source.at, point), matrix)

    result = OptimizeResult(
        x=point.x.copy(),
        fun=point.f,
        jac=point.grad,
        success=success,
        status=int(ending.status),
        message=ending.describe() + (UNVERIFIED if success and not verified else ""),
        curvature_verified=verified,
        nit=run.nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=source.nhev,
        nhessp=objective.workspace.operator_products if source.exact else 0,
        hess_inv=InverseHessian(hessian, source.precision),
    )
    if source.hess:
        result.hess = hessian if matrix is None else matrix.copy()
    return result


class _CallableModule(ModuleType):
    __call__ = staticmethod(trustrw)


def make_callable(module: str) -> None:
    """Let ``method=trustrw`` work after a plain ``import trustrw`` too."""
    sys.modules[module].__class__ = _CallableModule
