"""Judging the set `tails` by each model's known limit. Any other end goes to the usual judge."""

from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from ..case import Case
from ..problems.tails import TAILED
from .judge import OUT_OF_BUDGET, Judgement, judge

AT_LIMIT = 2e-4
"""f is at its limit if it is within this."""


def make_case(kind: str, seed: str) -> Case:
    model = TAILED[kind](np.random.default_rng(int(seed)))
    case = Case.plain(kind, model, model.x0, None, forms=("jac", "none"), has_peer=False)

    def referee(result: OptimizeResult, slack: float) -> tuple[Judgement, dict[str, object]]:
        if not result.success:
            return Judgement("budget" if result.status in OUT_OF_BUDGET else "failed"), {}
        if abs(descent := result.fun - model.limit) <= AT_LIMIT + slack:
            is_named = tuple(result.runaway) == model.runaway
            return Judgement("right" if is_named else "unnamed", descent=descent), {}
        if set(result.runaway) & set(model.runaway):
            return Judgement("false", descent=descent), {"false runaway": [*result.runaway]}
        return judge(case, result, slack=slack), {}

    return replace(case, referee=referee)
