"""Running one solver on one case."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from trustrw import trustrw

from .cases import Case, make_case
from .judge import Outcome, judge, judge_errors
from .objective import Array
from .peers import PEERS
from .settings import FORMS, OPTIONS
from .watched import OutsideBox, Watched

ERRORS_WITH_JAC, ERRORS_WITHOUT = 1e-5, 1e-3
"""The relative accuracy asked of standard errors."""


def run(name: str, form: str = "dense", option: str = "defaults", **more: Any) -> Outcome:
    """Fit a case with trustrw, and judge it. Other keywords are options. Exceptions get through."""
    case = make_case(name)
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    options = OPTIONS[option](case) | more

    def solve(given: Watched) -> OptimizeResult:
        derivatives = FORMS[form](given)
        return minimize(
            given.fun, case.x0, method=trustrw, bounds=bounds, options=options, **derivatives
        )

    return _measure(case, form, solve)


def run_peer(name: str, peer: str) -> Outcome:
    case, (form, solve, _) = make_case(name), PEERS[peer]
    with warnings.catch_warnings(action="ignore"):
        return _measure(case, form, lambda given: solve(case, given, form))


def survive(runner: Callable[..., Outcome], name: str, *rest: Any, **options: Any) -> Outcome:
    """Call `run` or `run_peer`, and turn an exception into a verdict."""
    try:
        return runner(name, *rest, **options)
    except (ArithmeticError, OutsideBox, RuntimeError, ValueError) as error:
        result = OptimizeResult(success=False, message=repr(error))
        return Outcome(make_case(name), result, "raised", 0, 0)


def _measure(case: Case, form: str, solve: Callable[[Watched], OptimizeResult]) -> Outcome:
    given = Watched(case)
    result = solve(given)
    verdict, gap, descent = judge(case, result)
    outcome = Outcome(case, result, verdict, given.calls, given.calls, gap, descent)
    if not outcome.close or result.get("hess_inv") is None:
        return outcome
    wanted = ERRORS_WITHOUT if form == "none" else ERRORS_WITH_JAC
    off, right = judge_errors(case, result, _variances(result.hess_inv), wanted)
    return replace(outcome, calls_with_errors=given.calls, errors_off=off, errors_right=right)


def _variances(inverse: Any) -> Array | None:
    try:
        return np.diag(inverse if isinstance(inverse, np.ndarray) else inverse.todense())
    except np.linalg.LinAlgError:
        return None
