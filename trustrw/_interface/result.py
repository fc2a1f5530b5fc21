"""From the end of a run to an `OptimizeResult`."""

from contextlib import suppress
from math import inf, nan
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array, NonFinite
from .._curvature.kinds import Given
from .._loop.run import Run
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Noise, Point
from .._problem.problem import Problem
from .._verdict.status import Ending, Status
from ..subproblem.workspace import OutOfTime
from .final import FinalHessian
from .inverse import HessianOperator, InverseHessian

SHARED, SHARED_VALUES = 5e-6, 1e-3
"""The verdict's matrix serves if its error is below this, with a gradient and without one."""


def without_gradient(problem: Problem, x: Array, f: float) -> Point:
    return Point(x, f, np.full(len(x), nan), nan, problem.levels(f, Noise()))


def build_result(run: Run, start: Point, ending: Ending) -> OptimizeResult:
    problem, objective, source = run.problem, run.problem.objective, run.source
    has_hess = isinstance(source, Given) and bool(source.user.hess)
    point, success = _best_point(run, start, ending.status), ending.status is Status.CONVERGED
    known = run.newton.model.hessian if run.newton.is_ready and point.x is run.point.x else None
    objective.maxfev = objective.workspace.deadline = inf
    if has_hess and known is None and ending.status is not Status.TIME_LIMIT:
        with suppress(NonFinite, UnusableHessian):
            known = source.most_accurate(point, None).hessian
    matrix = known.matrix if known and source.exact else None
    verified = success and source.exact and ending.convex
    active = problem.box.active_mask(point.x, point.grad)
    final = FinalHessian(source, point, run.metrics.metric.scale)
    hessian = HessianOperator(
        len(point.x), final.evaluate, _shared_matrix(run, point) if matrix is None else matrix
    )
    on_bounds = int(np.count_nonzero(active))
    free = np.flatnonzero(active == 0) if on_bounds else None

    result = OptimizeResult(
        x=point.x.copy(),
        fun=point.f,
        jac=point.grad.copy(),
        success=success,
        status=int(ending.status),
        message=ending.describe(on_bounds, verified),
        curvature_verified=verified,
        runaway=np.array(ending.runaway, dtype=int),
        active_mask=active,
        nit=run.nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        nhessp=objective.nhessp,
        hess_inv=InverseHessian(hessian, final.precision, free, success, final.flat_variables),
    )
    if has_hess:
        result.hess = hessian if matrix is None else matrix.copy()
    return result


def _shared_matrix(run: Run, point: Point) -> Any:
    """The verdict's matrix, if it is at `point` and good enough for standard errors."""
    local, is_rough = run.judged, not run.problem.objective.has_gradient
    if local and local.point.x is point.x and local.exact == run.source.exact:
        is_good = local.exact or local.error < (SHARED_VALUES if is_rough else SHARED)
        return local.hessian.matrix if is_good else None
    return None


def _best_point(run: Run, start: Point, status: Status) -> Point:
    """The current point, unless a budget ran out with a lower trial in hand, or x0 is lower.

    x0 can be lower only by noise, after a run that failed to meet `gtol`.
    """
    point, (x, f) = run.point, run.trials.lowest
    cut_short = status in (Status.MAXITER, Status.MAXFEV, Status.TIME_LIMIT)
    if cut_short and f < point.f - point.levels.resolution:
        try:
            with suppress(NonFinite):
                return run.source.point(x, f, point.levels.noise)
        except (OutOfEvaluations, OutOfTime):
            return without_gradient(run.problem, x, f)
    return start if point.f > start.f and status is not Status.CONVERGED else point
