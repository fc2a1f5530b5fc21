"""The set `errors`: a fit with all its standard errors, judged by a few columns of the inverse."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import splu

from ..case import Case
from ..problems.effects import EFFECTS, Counts
from .judge import NEGLIGIBLE, OUT_OF_BUDGET, Judgement
from .watched import Watched

COLUMNS, TOLERANCE = 8, 0.01
"""So many errors are judged, the first and the last among them. Each may be off by this share."""


def make_case(kind: str, size: str, seed: str = "0") -> Case:
    model = EFFECTS[kind](np.random.default_rng(int(seed)), int(size))
    case = Case.plain(kind, model, model.x0, None, forms=("hess", "hessp", "jac"))
    return replace(case, referee=partial(_referee, model), has_peer=False, asks_errors=True)


def with_errors(solve: Callable[..., OptimizeResult], given: Watched, form: str) -> OptimizeResult:
    """The fit, with its `errors` and their share of the time."""
    result, fit_time = solve(given, form), given.cost().time
    if result.success:
        result.errors = result.standard_errors()
        result.errors_share = 1 - fit_time / given.cost().time
    return result


def _referee(
    model: Counts, result: OptimizeResult, slack: float
) -> tuple[Judgement, dict[str, object]]:
    """The models are convex, so Newton's decrement is the gap."""
    if not result.success:
        return Judgement("budget" if result.get("status") in OUT_OF_BUDGET else "failed"), {}
    x = result.x
    factor = splu(sparse.csc_array(model.hess(x)), diag_pivot_thresh=0)
    gap = model.jac(x) @ factor.solve(model.jac(x)) / 2
    chosen = np.linspace(0, len(x) - 1, COLUMNS).astype(int)
    variances = [factor.solve(np.eye(1, len(x), k)[0])[k] for k in chosen]
    off = abs(result.errors[chosen] / np.sqrt(variances) - 1).max()
    if not off <= TOLERANCE:
        return Judgement("false", gap), {"wrong errors": f"{off:.2g}"}
    allowed = NEGLIGIBLE * max(1.0, abs(model.fun(x))) + slack
    return Judgement("right" if gap <= allowed else "false", gap), {}
