"""`profile_intervals`, and the checks of its arguments."""

from collections.abc import Callable, Mapping
from functools import partial
from math import isfinite, nan
from typing import Any

import numpy as np
from scipy.special import erfinv, stdtrit

from .._arrays import Array, as_number, as_point
from .._interface.covariance import InverseHessian
from .._interface.derived import Derived
from .._interface.revisit import EndingAt, is_unchanged
from .._problem.box import Space, parse_bounds
from .answer import ProfileIntervals
from .bracket import End
from .ends import find_ends
from .likelihood import COUNTS, BetterFit, Likelihood
from .quantity import DerivedValue, Quantity, Variable

FOR_FRAMEWORKS = "for a JAX or PyTorch model, call result.profile_intervals()"

FOR_LEAST_SQUARES = (
    "this is a result of least_squares. Pass a fun that gives the sum of squares, the result of "
    "minimize(fun, result.x, method=trustrw), and dof=len(result.fun) - len(result.x)"
)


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
    errordef: float | None = None,
    dof: float | None = None,
    of: Callable[[Array], Any] | None = None,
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
        The variables to give intervals for, or the values of `of`. By default, all.
    level : float
        The confidence level.
    errordef : float, optional
        The rise in `fun` at one standard error: 1 for χ², and by default 0.5, which is right for a
        negative log-likelihood.
    dof : float, optional
        In place of `errordef`, if `fun` is any multiple of a sum of squares whose scatter is
        unknown: the number of residuals less that of the parameters.
    of : callable, optional
        A function of x that gives a number or a 1-D array. The intervals are then for its values.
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
    args = args if isinstance(args, tuple) else (args,)
    functions = {"fun": fun, "args": args, "jac": jac, "hess": hess, "hessp": hessp}
    keywords = {"level": level, "errordef": errordef, "dof": dof, "of": of, "options": options}
    return find_intervals(functions, result, None, bounds=bounds, indices=indices, **keywords)


def find_intervals(
    functions: dict[str, Any], result: Any, names: list[str] | None, *, bounds: Any, indices: Any,
    level: Any, errordef: Any, dof: Any, of: Any, options: Any,
) -> ProfileIntervals:  # fmt: skip
    """The same, with `names` for the variables."""
    _check_result(result)
    x = as_point(result.x, "result.x")
    rises = _unit_and_rise(float(result.fun), level, errordef, dof)
    likelihood = Likelihood(functions, result, box := _box(bounds, result, x), rises, options)
    make: Callable[[int, int], Quantity]
    values: Callable[[Array], Array]
    with EndingAt(likelihood.objective, x), np.errstate(all="ignore"):
        if of is None:
            estimates, values, make = x, np.asarray, partial(Variable, likelihood, names)
        else:
            guarded = partial(likelihood.guarded, of) if callable(of) else of
            values = derived = Derived(guarded, x, box, likelihood.errors)
            estimates, make = derived.estimates, partial(DerivedValue, likelihood, derived)
        chosen = _indices(indices, len(estimates))
        quantities: list[Quantity] = [make(index, sign) for index in chosen for sign in (-1, 1)]
        witness = likelihood.begin(lambda point: values(point)[chosen], len(quantities))
        check = partial(_check_value, likelihood, "params" in dir(result) and not names)
        ends, better = find_ends(likelihood, witness, quantities, check)
    labels = tuple(each.name for each in quantities[::2])
    fields = _fields(likelihood, ends, better)
    return ProfileIntervals(chosen, estimates[chosen], float(level), names=labels, **fields)


def _check_result(result: Any) -> None:
    if not all(hasattr(result, name) for name in ("x", "fun", "success")):
        raise ValueError(f"result must be what minimize returned, got {result!r:.60}")
    if hasattr(result, "cost") and hasattr(result, "optimality"):
        raise ValueError(FOR_LEAST_SQUARES)
    if not result.success:
        raise ValueError(f"the fit must have succeeded, but it ended with: {result.message}")


def _unit_and_rise(f: float, level: Any, errordef: Any, dof: Any) -> tuple[float, float]:
    """Twice the rise at one standard error, and the rise at `level`. F(1, dof) is Student's t²."""
    if as_number(level, "level") >= 1:
        raise ValueError(f"level must be between 0 and 1, got {level!r}")
    if dof is None:
        unit = 2 * as_number(0.5 if errordef is None else errordef, "errordef")
        return unit, unit * float(erfinv(level)) ** 2
    if errordef is not None:
        raise ValueError("give errordef or dof, not both: dof takes the scatter from fun itself")
    dof = as_number(dof, "dof")
    if not f > 0:
        raise ValueError(f"with dof, fun must be a positive sum of squares, but it is {f:.9g}")
    return 2 * f / dof, f / dof * float(stdtrit(dof, (1 + level) / 2)) ** 2


def _check_value(likelihood: Likelihood, is_of_framework: bool) -> None:
    objective, x, f = likelihood.objective, likelihood.x, likelihood.f
    try:
        first = objective.value(x, refusals=())
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        if is_of_framework:
            raise ValueError(f"fun does not take result.x: {FOR_FRAMEWORKS}") from error
        raise
    rounding = objective.precision * max(abs(f), likelihood.unit)
    if not is_unchanged(objective, x, f, first, rounding):
        remedy = FOR_FRAMEWORKS if is_of_framework else "pass the fun and the args of the fit"
        raise ValueError(f"fun gives {first:.9g} at result.x, but result.fun is {f:.9g}: {remedy}")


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


def _fields(likelihood: Likelihood, ends: list[End], better: BetterFit | None) -> dict[str, Any]:
    fields: dict[str, Any] = {name: getattr(likelihood.objective, name) for name in COUNTS}
    for side, sign, own in (("lower", -1, ends[::2]), ("upper", 1, ends[1::2])):
        statuses, values, points, reasons, _ = zip(*own, strict=True)
        pairs = zip(points, values, strict=True)
        rows = np.array([x if isfinite(value) else nan * likelihood.x for x, value in pairs])
        fields |= {side: sign * np.array(values, dtype=float) + 0.0, f"{side}_points": rows}
        fields |= {f"{side}_status": statuses, f"{side}_reason": reasons}
    return fields | ({"better_x": better.x, "better_fun": better.f} if better else {})
