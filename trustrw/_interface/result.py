"""From the end of a run to an `OptimizeResult`."""

from contextlib import suppress
from math import inf, nan
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arrays import Array, NonFinite
from .._curvature.algebra import Kept
from .._curvature.kinds import Given
from .._loop.run import Run
from .._metric.learned import Learned
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Noise, Point
from .._problem.problem import Problem
from .._sizes import STORABLE
from .._verdict.status import Ending, Status
from ..subproblem.workspace import OutOfTime
from .covariance import HessianOperator, InverseHessian
from .errors import StandardErrors
from .final import FittedProblem
from .inverse import Block, Form, Matrix, Operator

SHARED, SHARED_VALUES, SHARED_LOOSE = 5e-6, 1e-3, 1e-2
"""The verdict's matrix serves if its error is below this: with a gradient, without one, and under
`fatol` or `frtol`."""

CUT_SHORT = Status.MAXFEV, Status.TIME_LIMIT, Status.EXCEPTION
"""After these, pickling calls none of the user's functions."""


def without_gradient(problem: Problem, x: Array, f: float) -> Point:
    return Point(x, f, np.full(len(x), nan), nan, problem.levels(f, Noise()))


def build_result(run: Run, start: Point, ending: Ending) -> OptimizeResult:
    objective, stepper = run.problem.objective, run.stepper
    source, status = stepper.source, ending.status
    has_hess = isinstance(source, Given) and bool(source.user.hess)
    point, success = _best_point(run, start, status), status is Status.CONVERGED
    is_known = stepper.has_hessian and point.x is stepper.point.x
    known = stepper.local().hessian if is_known else None
    objective.maxfev = objective.workspace.deadline = inf
    if has_hess and known is None and status not in (Status.TIME_LIMIT, Status.EXCEPTION):
        with suppress(NonFinite, UnusableHessian):
            known = source.most_accurate(point, None).hessian
    matrix = known.matrix if known and source.exact else None
    verified = success and source.exact and ending.convex
    box = objective.box
    grad, active = point.grad.copy(), box.active_mask(point.x, point.grad)
    on_bounds = int(np.count_nonzero(active))
    if on_bounds and not objective.has_gradient:
        grad[box.lower == box.upper] = nan  # no difference fits in the box
    hess_inv = InverseHessian(
        _hessian_form(run, point, status, kept := run.algebra.kept(), matrix),
        box,
        {i: each for i, each in run.limits.variances(point).items() if not active[i]},
    )
    hess_inv.kept = kept

    result = OptimizeResult(
        x=point.x.copy(),
        fun=point.f,
        jac=grad,
        success=success,
        status=int(status),
        message=ending.describe(on_bounds, verified),
        curvature_verified=verified,
        runaway=np.array(ending.runaway, dtype=int),
        active_mask=active,
        nit=run.nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        nhessp=objective.nhessp,
        hess_inv=hess_inv,
        standard_errors=StandardErrors(hess_inv, ending.runaway, point.x.copy()),
    )
    if has_hess:
        result.hess = HessianOperator(hess_inv) if matrix is None else matrix.copy()
    return result


def _hessian_form(run: Run, point: Point, status: Status, kept: Kept | None, matrix: Any) -> Form:
    """The user's `matrix` or the verdict's, if there is one. The rest waits for the first use."""
    fitted = FittedProblem(run.stepper.source, point, run.stepper.metrics.metric.scale, kept)
    free = run.problem.box.interior(point.x).nonzero()[0]
    block = Block(len(point.x), free, run.problem.objective.precision, status is Status.CONVERGED)
    matrix = _shared_matrix(run, point) if matrix is None else matrix
    if matrix is None:
        return Operator(block, fitted, _last_curvature(run, kept), status in CUT_SHORT)
    return Matrix(block, matrix, fitted)


def _last_curvature(run: Run, kept: Kept | None) -> Any:
    """The matrix that the last steps came from, or else the metric."""
    if kept:
        return kept.matrix
    metric, n = run.stepper.metrics.metric, len(run.stepper.point.x)
    local = run.judged if run.judged and run.judged.point.x is run.stepper.point.x else None
    local = local or run.stepper.last_local()
    matrix = local and local.hessian.matrix
    is_too_large = isinstance(metric, Learned) and n > STORABLE
    return metric if matrix is None or is_too_large else matrix


def _shared_matrix(run: Run, point: Point) -> Any:
    """The verdict's matrix, if it is at `point` and good enough for standard errors."""
    local, is_rough = run.judged, not run.problem.objective.has_gradient
    if local and local.point.x is point.x and local.exact == run.stepper.source.exact:
        most = SHARED_LOOSE if point.levels.tolerated else SHARED_VALUES if is_rough else SHARED
        is_good = local.exact or local.error < most
        return local.hessian.matrix if is_good else None
    return None


def _best_point(run: Run, start: Point, status: Status) -> Point:
    """The current point, unless a budget ran out with a lower trial in hand, or x0 is lower.

    x0 can be lower only by noise, after a run that failed to meet `gtol`.
    """
    point, (x, f) = run.stepper.point, run.trials.lowest
    if status in (Status.MAXITER, *CUT_SHORT) and f < point.f - point.levels.resolution:
        if status is Status.EXCEPTION:
            return without_gradient(run.problem, x, f)
        try:
            with suppress(NonFinite):
                return run.stepper.source.point(x, f, point.levels.noise)
        except (OutOfEvaluations, OutOfTime):
            return without_gradient(run.problem, x, f)
    return start if point.f > start.f and status is not Status.CONVERGED else point
