"""Judging a fit whose parameters may run to a limit, in coordinates where that limit is a bound."""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from ..case import Case
from ..fits.objective import Array
from ..problems.limits import FAMILIES, Limited
from .descent import CLOSE
from .judge import OUT_OF_BUDGET, Judgement

FINITE = 1e-4
"""A parameter is finite if its limit is higher by this, and at its limit if going back to where it
would matter is. In between, either answer is right."""

REGULAR, ERROR_TOLERANCE = 1e-6, 0.05
"""Errors are judged to within the second, if the scaled Hessian's eigenvalues exceed the first."""


def make_case(family: str, seed: str) -> Case:
    model = FAMILIES[family](np.random.default_rng(int(seed)))
    referee = partial(_referee, model)
    return Case.plain(family, model, model.x0, None, forms=("jac", "none"), referee=referee)


def _referee(
    model: Limited, result: OptimizeResult, slack: float = 0
) -> tuple[Judgement, dict[str, object]]:
    """Each of these losses has a floor, so a claim that it has none is false."""
    if not result.success:
        status = result.get("status") if "runaway" in result else None
        verdict = "false" if status == 4 else "budget" if status in OUT_OF_BUDGET else "failed"
        return Judgement(verdict), {}
    with np.errstate(all="ignore"):
        z = _polished(model, end := model.to_closed(result.x))
        descent = model.closed(end)[0] - model.closed(z)[0]
        if not descent <= max(CLOSE, slack):
            return Judgement("false", descent=descent), {}
        if "runaway" not in result:
            return Judgement("right", descent=descent), {}
        limited, finite = _at_limit(model, z)
        named = np.isin(np.arange(len(z)), result.runaway)
        remarks = {
            "false runaway": np.flatnonzero(named & finite).tolist(),
            "wrong errors": (limited | finite).all() and _wrong_errors(model, z, finite, result),
        }
    verdict = "unnamed" if (limited & ~named).any() else "right"
    return Judgement(verdict, descent=descent), {k: v for k, v in remarks.items() if v}


def _sizes(model: Limited, z: Array) -> Array:
    """The change in each variable that changes the loss by about 1, by its slope or curvature."""
    grad, sizes = model.closed(z)[1], np.where(z == 0, 1e-6, abs(z))
    for i, unit in enumerate(np.eye(len(z))):
        for _ in range(30):
            step = 1e-3 * sizes[i]
            curvature = abs(model.closed(z + step * unit)[1][i] - grad[i]) / step
            effect = curvature * sizes[i] ** 2 + abs(grad[i]) * sizes[i]
            if 0.1 < effect < 10:
                break
            sizes[i] = max(sizes[i] * np.clip(effect**-0.5, 1e-3, 1e3), 1e-12)
    return sizes


def _polished(model: Limited, start: Array) -> Array:
    sizes, lower = _sizes(model, start), np.where(model.power != 0, 0.0, -np.inf)

    def scaled(u: Array) -> tuple[float, Array]:
        try:
            f, grad = model.closed(u * sizes)
        except np.linalg.LinAlgError:
            return np.inf, u
        return f, grad * sizes

    near = Bounds(np.maximum(lower, start / sizes - 3), start / sizes + 3)
    options = {"ftol": 0, "gtol": 1e-7, "maxiter": 500, "maxcor": 30}
    found = minimize(scaled, start / sizes, jac=True, bounds=near, options=options)
    return found.x * sizes


def _at_limit(model: Limited, z: Array) -> tuple[Array, Array]:
    """The variables that are surely at their limit, and those that surely are not."""
    (f, grad), sizes, finite = model.closed(z), _sizes(model, z), model.power == 0
    for i in np.flatnonzero(~finite):
        try:
            finite[i] = not model.closed(np.where(np.arange(len(z)) == i, 0.0, z))[0] < f + FINITE
        except np.linalg.LinAlgError:
            finite[i] = True
    return ~finite & (grad * sizes > FINITE**0.5), finite


def _wrong_errors(model: Limited, z: Array, finite: Array, result: OptimizeResult) -> str:
    try:
        errors = result.standard_errors(strict=False)
    except np.linalg.LinAlgError as error:
        return repr(error)
    if not finite.any() and np.isinf(errors).all():
        return ""
    if np.isfinite(errors[~finite]).any():
        return "a runaway has a finite error"
    steps = np.diag(
        1e-4 * np.where(model.power != 0, np.minimum(_sizes(model, z), z), _sizes(model, z))
    )
    changes = [model.closed(z + step)[1] - model.closed(z - step)[1] for step in steps[finite]]
    hess = np.array(changes)[:, finite] / (2 * steps.diagonal()[finite, None])
    scale = abs(hess.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh((hess + hess.T) / 2 * scale * scale[:, None])
    values, vectors = values[model.redundant :], vectors[:, model.redundant :]
    if not values.min() > REGULAR:
        return ""
    exact = scale * np.sqrt(vectors**2 @ (1 / values))
    exact /= np.where(model.power != 0, model.power * z, 1.0)[finite]
    off = abs(errors[finite] / exact - 1)[model.identified[finite]].max(initial=0.0)
    return "" if off <= ERROR_TOLERANCE else f"{off:.2g}"
