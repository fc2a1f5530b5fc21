"""SciPy's calling convention for a custom method: raw arguments in, an OptimizeResult out."""

import copyreg
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from time import monotonic
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._arrays import NonFinite, as_point
from .._curvature.kinds import choose_curvature
from .._curvature.source import Curvature
from .._loop.restarts import run_to_end
from .._loop.run import Run
from .._problem.box import parse_bounds
from .._problem.objective import Objective, OutOfEvaluations
from .._problem.point import Noise, Point
from .._problem.tolerances import Tolerances
from .._verdict.status import Ending, Status
from .._workers.option import as_map
from ..subproblem.workspace import OutOfTime, Workspace
from .observer import Observer
from .options import parse_least_steps, parse_options, reject_constraints
from .result import build_result, without_gradient

ORTHOGONAL_SIZE = 250
"""For inexact steps, reorthogonalising saves more than it costs only up to this many variables."""

MISS_PROBABILITY = 1e-3
"""The most chance that the matrix-free curvature check has of overlooking an eigenvalue."""

HOW_TO_GO_ON = (
    "trustrw's best result so far is this exception's trustrw_result. To go on from it, minimize "
    'again from its x, with options={"hess_inv0": trustrw_result.hess_inv}.'
)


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
    matrix or a `LinearOperator`. Without a Hessian, the run takes secant steps, and finds
    curvature by differences where they do not suffice. `bounds` are taken as by L-BFGS-B, and no
    function is called outside them.

    Options
    -------
    gtol, tol : float
        Stop when the (projected) gradient's 2-norm is at most this. By default there is no
        tolerance: the run goes on to a local minimum, as far as the functions' precision can tell.
    fatol, frtol : float
        Stop when f is within max(fatol, frtol·|f|) of a local minimum, as true curvature shows it.
        For a log-likelihood, 1e-4 is plenty. With `gtol` too, the first to be met ends the run.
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
    hess_inv0 : array, LinearOperator, or an earlier result's ``hess_inv``
        A first guess at H⁻¹, which the run goes on to improve.
    hess_sparsity : array_like or sparse matrix, shape (n, n)
        Where the Hessian may be nonzero. One triangle is enough. It saves the search for the
        pattern when there is only `hessp`, an operator or a gradient.
    memory : float
        The budget for a Lanczos basis, a learned metric, a recovered Hessian or a factor, in bytes.
        The default is 512 MiB, and for the last two it grows with the Hessian.
    eps, finite_diff_rel_step : float or array_like
        The least step of a difference, absolute or as a share of |x|, for functions that round
        their inputs. SciPy's default `eps`, 1e-8 to 1.5e-8, counts as none. With `jac`, they apply
        only if it is seen to round x.
    workers : int or map-like callable
        The processes that make each batch of differences, with -1 for every usable core, or a
        function that is called as ``workers(function, points)``. The result does not depend on it.
    disp, return_all : bool
        Print a table of iterations; keep the iterates in ``allvecs``.
    maxfun, initial_tr_radius, iprint, verbose
        SciPy's other names for `maxfev`, `initial_trust_radius` and `disp`. The remaining options
        of BFGS, L-BFGS-B, Newton-CG and the trust methods are ignored, each with a warning.

    Returns
    -------
    OptimizeResult
        With SciPy's fields, and ``nhessp``, ``curvature_verified``, ``runaway``, ``active_mask``,
        ``hess_inv`` and ``standard_errors()``. An exception that ends the run carries the best
        result so far as ``trustrw_result``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, hess=rosen_hess, method=trustrw).x
    array([1., 1.])
    """
    reject_constraints(constraints)
    return solve(fun, x0, args, jac, hess, hessp, bounds, callback, options)[0]


def solve(
    fun: Any, x0: ArrayLike, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, callback: Any,
    options: dict[str, Any],
) -> tuple[OptimizeResult, bool]:  # fmt: skip
    """The result, and whether it rests on second derivatives that the caller gave."""
    started, x = monotonic(), as_point(x0, "x0")
    box, settings = parse_bounds(bounds, len(x)), parse_options(options, len(x))
    workspace = Workspace(len(x), settings.memory, miss_probability=MISS_PROBABILITY)
    if settings.inexact:
        workspace.orthogonal_entries = len(x) ** 2 if len(x) <= ORTHOGONAL_SIZE else 0
    objective = Objective(fun, jac, args if isinstance(args, tuple) else (args,), box, workspace)
    observer = Observer(callback, settings)
    source = choose_curvature(objective, hess, hessp, box.clip(x))
    source.problem.tolerances = Tolerances(settings.gtol, settings.fatol, settings.frtol)
    objective.least_steps = parse_least_steps(settings, len(x))
    objective.maxfev, workspace.deadline = settings.maxfev, started + settings.time_limit
    observe = partial(source.problem.as_caller, observer) if observer.active else None
    run = None
    try:
        workers = as_map(settings.workers, (objective.fun, objective.jac), objective.args)
        with workers as objective.workers, np.errstate(all="ignore"):
            start, ending = _first_point(source)
            run = Run(source, settings, start)
            observer.start(run)
            run, ending = (run, ending) if ending else run_to_end(run, observe)
            result = build_result(run, start, ending)
    except BaseException as caught:
        error = _users_stop(caught) or caught
        if run is None:
            start = without_gradient(source.problem, source.problem.x0, source.problem.f0)
        _attach_result(error, run or Run(source, settings, start), start, observer)
        if error is caught:
            raise
        raise error from None
    finally:
        workspace.ledger.factor = None  # the result would keep it alive
        objective.workers = None  # they may be gone by the time that hess_inv is used
    observer.finish(result)
    return result, run.stepper.source.exact


def _first_point(source: Curvature) -> tuple[Point, Ending | None]:
    """A gradient by differences may use up a budget before the first step."""
    x, f, objective = source.problem.x0, source.problem.f0, source.problem.objective
    if not (source.exact and objective.has_gradient):
        with suppress(OutOfEvaluations, OutOfTime):
            objective.look_for_float32(x, f)
    try:
        start = source.point(x, f, Noise())
        with suppress(OutOfEvaluations, OutOfTime):
            objective.look_for_rounding(x, start.grad)
        return start, None
    except NonFinite as error:
        raise error.at_start() from None
    except (OutOfEvaluations, OutOfTime) as error:
        status = Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.MAXFEV
        return without_gradient(source.problem, x, f), Ending(status)


def _attach_result(error: BaseException, run: Run, start: Point, observer: Observer) -> None:
    """Nothing that goes wrong here may hide the `error` itself."""
    with suppress(Exception), np.errstate(all="ignore"):
        result = build_result(run, start, Ending.of(Status.EXCEPTION, type(error).__name__))
        observer.keep_iterates(result)
        vars(error)["trustrw_result"] = result  # a frozen dataclass refuses setattr
        if HOW_TO_GO_ON not in getattr(error, "__notes__", ()):
            vars(error).setdefault("__notes__", []).append(HOW_TO_GO_ON)


def _users_stop(error: BaseException) -> StopIteration | None:
    """The user's `StopIteration`, if one of our generators has turned it into `error`."""
    stop = error.__cause__
    if isinstance(error, RuntimeError) and isinstance(stop, StopIteration) and stop.__traceback__:
        module = stop.__traceback__.tb_frame.f_globals.get("__name__", "")
        return stop if module.startswith("trustrw.") else None
    return None


class _CallableModule(ModuleType):
    __call__ = staticmethod(trustrw)


def make_callable(module: str) -> None:
    """Let ``method=trustrw`` work after a plain ``import trustrw`` too, and be copied by name."""
    sys.modules[module].__class__ = _CallableModule
    copyreg.pickle(_CallableModule, _by_name)


def _by_name(module: ModuleType) -> Any:
    return import_module, (module.__name__,)
