"""From the end of a run to an `OptimizeResult`."""

from contextlib import suppress
from math import inf, nan

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array, NonFinite
from .._curvature.kinds import Given
from .._loop.run import Run
from .._problem.objective import OutOfEvaluations, Point, UnusableHessian
from .._verdict.status import Ending, Status
from ..subproblem.workspace import OutOfTime
from .final import FinalHessian
from .inverse import HessianOperator, InverseHessian


def without_gradient(x: Array, f: float) -> Point:
    return Point(x, f, np.full(len(x), nan), nan)


def build_result(run: Run, start: Point, ending: Ending) -> OptimizeResult:
    problem, objective, source = run.problem, run.problem.objective, run.source
    has_hess = isinstance(source, Given) and bool(source.user.hess)
    point, success = _best_point(run, start, ending.status), ending.status is Status.CONVERGED
    known = run.newton.model.hessian if run.newton.is_ready and point is run.point else None
    objective.maxfev = objective.workspace.deadline = inf
    if has_hess and known is None and ending.status is not Status.TIME_LIMIT:
        with suppress(NonFinite, UnusableHessian):
            known = source.most_accurate(point, None).hessian
    matrix = known.matrix if known and source.exact else None
    verified = success and source.exact and ending.convex
    active = problem.box.active_mask(point.x, point.grad)
    final = FinalHessian(source, point, run.metrics.metric.scale)
    hessian = HessianOperator(len(point.x), final.evaluate, matrix)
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


def _best_point(run: Run, start: Point, status: Status) -> Point:
    """The current point, unless a budget ran out with a lower trial in hand, or x0 is lower.

    x0 can be lower only by noise, after a run that failed to meet `gtol`.
    """
    point, (x, f) = run.point, run.trials.lowest
    cut_short = status in (Status.MAXITER, Status.MAXFEV, Status.TIME_LIMIT)
    if cut_short and f < point.f - run.problem.noise.resolution(f):
        try:
            with suppress(NonFinite):
                return run.source.point(x, f)
        except (OutOfEvaluations, OutOfTime):
            return without_gradient(x, f)
    return start if point.f > start.f and status is not Status.CONVERGED else point
