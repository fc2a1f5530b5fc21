"""`profile_intervals`: its arguments, and the choice between the two ways to find an end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from math import inf, nan
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import erfinv

from .._arrays import Array, NonFinite, as_number, as_point
from .._interface.covariance import InverseHessian
from .._interface.revisit import EndingAt, is_unchanged
from .._metric.seed import Seed
from .._problem.box import Space, parse_bounds
from .._problem.objective import OutOfEvaluations
from .._sizes import DENSE
from .._verdict.status import MESSAGES, Status
from .._warnings import warn_user
from ..subproblem.workspace import OutOfTime
from .answer import ProfileIntervals
from .bracket import Bracket, End
from .direct import Direct
from .likelihood import BetterFit, Likelihood, OutOfBudget


def profile_intervals(
    fun: Callable[..., Any],
    result: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    *,
    indices: Any = None,
    level: float = 0.95,
    errordef: float = 0.5,
    options: Mapping[str, Any] | None = None,
) -> ProfileIntervals:
    """Confidence intervals from the profile of `fun`: its minimum over all the other variables.

    Parameters
    ----------
    fun, args, jac, hess, hessp
        As for `scipy.optimize.minimize`.
    result : OptimizeResult
        A successful fit of `fun`.
    bounds : Bounds or sequence of (min, max) pairs, optional
        By default, those of the fit. No function is called outside them.
    indices : int or sequence of int, optional
        The variables to give intervals for. By default, all.
    level : float
        The confidence level.
    errordef : float
        The rise in `fun` at one standard error: 0.5 for a negative log-likelihood, and 1 for χ².
    options : dict, optional
        Those of `trustrw`. Its budgets hold for the whole call.

    Returns
    -------
    ProfileIntervals
        With the arrays `lower` and `upper`. `lower_status` and `upper_status` say of each end
        whether it was "found", is a "bound", is "open" (infinite) or has "failed" (NaN). If a point
        is met that is lower than the fit, it is `better_x`, and there are no intervals.

    Examples
    --------
    >>> from math import log
    >>> from trustrw import trustrw
    >>> def loss(rate):  # three counts were seen
    ...     return rate[0] - 3 * log(rate[0])
    >>> found = profile_intervals(loss, trustrw(loss, [1.0], bounds=[(1e-9, None)]))
    >>> found.lower.round(3), found.upper.round(3)
    (array([0.746]), array([7.779]))
    """
    if not all(hasattr(result, name) for name in ("x", "fun", "success")):
        raise ValueError(f"result must be what minimize returned, got {result!r:.60}")
    if not result.success:
        raise ValueError(f"the fit must have succeeded, but it ended with: {result.message}")
    if as_number(level, "level") >= 1:
        raise ValueError(f"level must be between 0 and 1, got {level!r}")
    errordef, x = as_number(errordef, "errordef"), as_point(result.x, "result.x")
    chosen, box = _indices(indices, len(x)), _box(bounds, result, x)
    args = args if isinstance(args, tuple) else (args,)
    functions = {"fun": fun, "args": args, "jac": jac, "hess": hess, "hessp": hessp}
    likelihood, rise = (
        Likelihood(functions, result, box, errordef, options),
        2 * errordef * erfinv(level) ** 2,
    )

    ends: list[End] = []
    reason, better = "", BetterFit(x, nan)
    try:
        with EndingAt(likelihood.objective, x), np.errstate(all="ignore"):
            _check_value(likelihood)
            for end in _ends(likelihood, getattr(result, "hess_inv", None), chosen, float(rise)):
                ends.append(end)
    except BetterFit as found:
        ends, better = [], found
        reason = (
            f"fun is {found.f:.9g} at better_x, which is lower than the fit's {likelihood.f:.9g}. "
            "Fit again from there."
        )
        warn_user(f"profile_intervals found a better fit, and gives no intervals: {reason}")
    except OutOfBudget as error:
        reason = str(error)
    except (OutOfEvaluations, OutOfTime) as error:
        reason = MESSAGES[Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.MAXFEV]
    ends += [End.failed(reason)] * (2 * len(chosen) - len(ends))
    return _answer(likelihood, chosen, float(level), ends, better)


def _ends(likelihood: Likelihood, hess_inv: Any, indices: Any, rise: float) -> Iterator[End]:
    """The lower and the upper end of each in turn."""
    x, direct = likelihood.x, None
    hess_inv = hess_inv if isinstance(hess_inv, InverseHessian) else None
    matrix = hess_inv and hess_inv.best_known()
    if len(x) <= DENSE:
        if matrix is not None and not isinstance(matrix, Seed):
            direct = Direct(likelihood, matrix.toarray() if sparse.issparse(matrix) else matrix)
        if direct is None or direct.axes is None:  # the run's own may have been too rough
            with suppress(NonFinite):
                direct = Direct(likelihood, matrix := likelihood.hessian())
    errors = _guess_errors(likelihood, matrix)
    for index in indices:
        for sign in (-1, 1):
            if direct and (point := direct.end(index, sign, rise)) is not None:
                yield End("found", point[index], point)
            else:
                yield Bracket(likelihood, index, sign, rise, errors[index]).end(hess_inv)


def _guess_errors(likelihood: Likelihood, known: Any) -> Array:
    """Each variable's standard error if the others were fixed, which is never too long.

    A flat variable's would be, so none is far longer than the variable itself.
    """
    sizes = np.where(likelihood.x == 0, 1.0, abs(likelihood.x))
    if known is None:
        return 1e-3 * sizes
    variances = known.diagonal if isinstance(known, Seed) else 1 / abs(known.diagonal())
    return np.clip(np.sqrt(likelihood.unit * variances), 1e-12 * sizes, np.maximum(sizes, 1.0))


def _check_value(likelihood: Likelihood) -> None:
    objective, x, f = likelihood.objective, likelihood.x, likelihood.f
    first = objective.value(x, refusals=())
    rounding = objective.precision * max(abs(f), likelihood.unit)
    if not is_unchanged(objective, x, f, first, rounding):
        raise ValueError(
            f"fun gives {first:.9g} at result.x, but result.fun is {f:.9g}: pass the fun and the "
            "args of the fit"
        )


def _indices(given: Any, n: int) -> Any:
    if given is None:
        return np.arange(n)
    indices = np.atleast_1d(given)
    is_whole = indices.ndim == 1 and indices.size and indices.dtype.kind in "iu"
    if not (is_whole and ((-n <= indices) & (indices < n)).all()):
        raise ValueError(f"indices must be integers from {-n} to {n - 1}, got {given!r:.60}")
    return indices % n


def _box(bounds: Any, result: Any, x: Array) -> Space:
    hess_inv = getattr(result, "hess_inv", None)
    known = hess_inv.box if isinstance(hess_inv, InverseHessian) else None
    if bounds is None and not known and np.any(getattr(result, "active_mask", 0)):
        raise ValueError("the fit is on a bound, and this result does not hold them: give bounds")
    box = known if bounds is None and known else parse_bounds(bounds, len(x))
    if (outside := np.flatnonzero(box.clip(x) != x)).size:
        raise ValueError(f"bounds must hold result.x, but x[{outside[0]}] = {x[outside[0]]}")
    return box


def _answer(
    likelihood: Likelihood, indices: Any, level: float, ends: list[End], better: BetterFit
) -> ProfileIntervals:
    x = likelihood.x
    fields: dict[str, Any] = {}
    for side, own in (("lower", ends[::2]), ("upper", ends[1::2])):
        statuses, values, points, reasons = zip(*own, strict=True)
        rows = np.array([nan * x if point is None else point for point in points])
        fields |= {side: np.array(values, dtype=float), f"{side}_points": rows}
        fields |= {f"{side}_status": statuses, f"{side}_reason": reasons}
    fields |= {
        name: getattr(likelihood.objective, name) for name in ("nfev", "njev", "nhev", "nhessp")
    }
    if better.f < inf:
        fields |= {"better_x": better.x, "better_fun": better.f}
    return ProfileIntervals(indices, x[indices], level, **fields)
