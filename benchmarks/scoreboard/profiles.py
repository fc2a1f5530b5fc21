"""Judging intervals by a slow profile in clean variables, which shares no code with trustrw."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from ..case import Case
from ..fits.objective import Array
from ..problems.profiles import Profiled, draw
from .judge import Judgement

RISE, TOLERANCE = 1.920729, 3e-3
"""The rise at a 95% end, and the error that it may have."""

STATIONS, OPEN_REACH = 12, 30
"""The profile is taken at so many points up to an end, or to OPEN_REACH times the estimate."""


def make_case(family: str, seed: str, subject: str = "variables") -> Case:
    """The `subject` is the variables, or the "derived" quantity. The fit is not counted."""
    model = draw(family, int(seed))
    bounds = Bounds(*map(model.to_raw, model.clean_bounds()))
    case = Case.plain(family, model, model.to_raw(model.start), bounds, forms=("jac", "none"))

    def task(given: Any, has_jac: bool, is_peer: bool) -> OptimizeResult:
        library, jac = import_module("trustrw"), given.jac if has_jac else None
        fit = library.trustrw(given.fun, case.x0, jac=jac, bounds=bounds, maxfev=20_000)
        fit_cost, of = given.cost(), {"of": model.of} if subject == "derived" else {}
        given.restart()
        seen = []

        def fun(x: Array) -> Any:
            if (f := given.fun(x)) < fit.fun + model.scale * (RISE - TOLERANCE):
                seen.append(x.copy())
            return f

        ends = fit.success and library.profile_intervals(
            fun, fit, jac=jac, errordef=model.scale / 2, **of
        )
        message = f"the fit took {fit_cost.evaluations} evaluations"
        return OptimizeResult(x=fit.x, ends=ends, seen=seen, message=message, cost=given.cost())

    referee = partial(_referee, model, subject == "derived")
    return replace(case, task=task, referee=referee, has_peer=False)


def _referee(
    model: Profiled, is_derived: bool, result: OptimizeResult, slack: float = 0
) -> tuple[Judgement, dict[str, object]]:
    """A fit that failed, or a true better fit, leaves no end to be wrong."""
    ends = result.ends
    if not ends:
        return Judgement("budget"), {}
    z = model.to_clean(result.x)
    if ends.better_x is not None:
        is_lower = model.clean(model.to_clean(ends.better_x)) < model.clean(z) - TOLERANCE
        return Judgement("right" if is_lower else "false"), {}
    with np.errstate(all="ignore"):
        wrong = "; ".join(_disagreements(model, is_derived, z, ends, result.seen))
    if wrong:
        return Judgement("false"), {"wrong ends": wrong}
    reasons = "; ".join(filter(None, ends.lower_reason + ends.upper_reason))
    return (Judgement("failed"), {"failed ends": reasons}) if reasons else (Judgement("right"), {})


def _disagreements(
    model: Profiled, is_derived: bool, z: Array, ends: Any, seen: list[Array]
) -> Iterator[str]:
    """Each end is judged in the clean variables, and before any link."""
    ceiling = model.clean(z) + RISE - TOLERANCE
    points = [each for each in map(model.to_clean, seen) if model.clean(each) < ceiling]
    if is_derived:
        points = [each for each in points if model.denominator(each) * model.denominator(z) > 0]
    for side, sign in (("lower", -1), ("upper", 1)):
        own = (getattr(ends, side + part) for part in ("", "_status", "_points"))
        for i, (end, status, point) in enumerate(zip(*own, strict=True)):
            if status == "failed":
                continue
            if sign * (end - ends.x[i]) < 0:
                yield f"{side} {i} leaves out its estimate"
            value = end if is_derived else model.to_clean(np.full(len(z), end))[i]
            if is_derived:
                value, limit = model.link.inverse(end), model.link.forward(sign * np.inf)
                if np.isfinite(limit) and status != "found":
                    if not (status == "bound" and abs(end - limit) < 1e-6):
                        yield f"{side} {i} is {status} at {end}, and the range ends at {limit}"
                    value, status = sign * np.inf, "open"
            quantity = model.derived if is_derived else itemgetter(i)
            if beyond := [each for each in points if sign * (quantity(each) - value) > 1e-9]:
                yield f"{side} {i} leaves out {quantity(beyond[0])}, which was seen within the rise"
            profile = partial(_profile, model, model.pivot if is_derived else i, is_derived)
            farthest = sorted(points, key=lambda each: sign * quantity(each))[-1:]
            own_points = farthest if status == "open" else [model.to_clean(point)]
            faults = _along(model, profile, z, quantity(z), value, sign, status, own_points)
            yield from (f"{side} {i}{fault}" for fault in faults)
            if status == "bound" and is_derived:
                further = value + sign * 1e-3 * max(min(abs(value - quantity(z)), 1), 1e-3)
                if profile(further, [*own_points, z])[0] < ceiling:
                    yield f"{side} {i} is no bound"


def _along(
    model: Profiled, profile: Callable[..., tuple[float, Array]], z: Array, estimate: float,
    value: float, sign: int, status: str, own_points: list[Array],
) -> Iterator[str]:  # fmt: skip
    """What the profile contradicts, from the estimate to the end's `value`.

    Where f has several valleys, a ridge may lie between two parts of an interval.
    """
    least, reached, last, tangent = model.clean(z), z, estimate, 0 * z
    if np.isinf(value):
        value = estimate + sign * OPEN_REACH * max(abs(estimate), 1.0)
    for station in (stations := _stations(estimate, value, status == "found")):
        start, ahead = reached, reached + (station - last) * tangent
        f, following = profile(station, [reached])
        if f - least > RISE + TOLERANCE:  # the stride may have been too long
            f, following = profile(station, [following, ahead, reached * station / last])
        if f - least > RISE + TOLERANCE:
            for between in np.linspace(last, station, 3 * STATIONS)[1:-1]:
                reached = profile(between, [reached])[1]
        if f - least > RISE or station == value:
            f, following = profile(station, [following, reached, z, *own_points, *model.branches])
        reached, last, tangent = following, station, (following - start) / (station - last)
        if status == "open" and not np.isfinite(model.clean(ahead)):  # f's arithmetic ends here
            return
        is_ridge = model.has_valleys and station != stations[-1]
        if f - least > RISE + TOLERANCE and not is_ridge:
            yield f", {status}, skipped a rise of {f - least:.4g} at {station}"
            return
    if status == "found" and f - least < RISE - TOLERANCE:
        yield f" is short, at a rise of {f - least:.4g}"


def _stations(first: float, last: float, is_closed: bool) -> Array:
    """Evenly spaced, in the logarithm if they span decades, and near zero if they pass it."""
    if first * last > 0 and not 0.01 < first / last < 100:
        return np.geomspace(first, last, 3 * STATIONS)[1:]
    values = np.linspace(first, last if is_closed else last - 1e-3 * (last - first), STATIONS)[1:]
    if first * last < 0:
        nearest = 1e-3 * first / max(abs(first), 1)
        values = np.r_[values, np.geomspace(first, nearest, STATIONS if abs(first) > 10 else 2)[1:]]
    return np.array(sorted(values, reverse=bool(last < first)))


def _profile(
    model: Profiled, index: int, is_derived: bool, value: float, starts: list[Array]
) -> tuple[float, Array]:
    """The least f that SciPy's methods find from any of the `starts`."""
    lower, upper = model.clean_bounds()
    rest = np.arange(len(lower)) != index

    def whole(others: Array) -> Array:
        z = np.insert(others, index, 0.0)
        z[index] = model.solved(z, value) if is_derived else value
        return z

    def loss(u: Array, sizes: Array) -> Any:
        f = model.clean(z := whole(u * sizes))
        return f if np.isfinite(f) and lower[index] <= z[index].real <= upper[index] else 1e30

    def slope(u: Array, sizes: Array) -> Array:
        return np.array([np.imag(loss(u + 1e-30j * e, sizes)) * 1e30 for e in np.eye(len(u))])

    found = []
    for start in starts:
        others = start[rest]
        for method in ("SLSQP", "Nelder-Mead", "SLSQP"):
            sizes = np.maximum(abs(others), 0.01)
            box = Bounds(lower[rest] / sizes, upper[rest] / sizes)
            how: Any = {"jac": slope, "tol": 1e-10} if method == "SLSQP" else {"tol": 1e-4}
            u = np.clip(others / sizes, box.lb, box.ub)
            fit = minimize(loss, u, (sizes,), method, bounds=box, **how)
            others = fit.x * sizes if fit.fun <= loss(u, sizes) else others
        found.append((loss(others, np.ones(1)), whole(others)))
    return min(found, key=lambda each: each[0])
