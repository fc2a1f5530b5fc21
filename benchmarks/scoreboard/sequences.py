"""Sequences of solves, each of which starts from the one before."""

from collections.abc import Callable
from typing import Any
from zlib import crc32

from scipy.optimize import OptimizeResult

from ..case import Case
from .judge import Judgement, judge
from .watched import Cost, Watched


def in_sequence(
    solve: Callable[..., OptimizeResult], is_warm: bool, given: Watched, form: str
) -> OptimizeResult:
    """The last solve's ending, with the `cost` of them all, and the case and ending of all `steps`.

    The first failure ends the sequence.
    """
    case: Case | None = given.case
    steps, total, warmth = [], Cost(), dict[str, Any]()
    while case:
        result = solve(watch := Watched(case, given.limit - total.time), form, **warmth)
        cost = result.get("cost") or watch.cost()
        total = Cost._make(map(sum, zip(total, cost, strict=True)))
        given.fingerprint = crc32(str(watch.fingerprint).encode(), given.fingerprint)
        warmth = {"hess_inv0": result.hess_inv} if is_warm else {}
        ending = OptimizeResult({k: result.get(k) for k in ("x", "success", "status", "message")})
        steps.append((case, ending))
        case = given.case.after([each.x for _, each in steps]) if result.success else None
    return OptimizeResult(ending, cost=total, steps=steps)


def judge_sequence(result: OptimizeResult, gtol: float, is_peer: bool, slack: float) -> Judgement:
    """That of the first step that is not right, if any is."""
    for case, ending in result.steps:
        if (judgement := judge(case, ending, gtol, is_peer, slack)).verdict != "right":
            break
    return judgement
