"""Judging the set `single`: each float32 problem by its twin in float64."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..case import Case
from ..problems.single import SINGLE
from .descent import ROUNDINGS
from .judge import OUT_OF_BUDGET, Judgement


def make_case(kind: str, size: str, seed: str = "0") -> Case:
    """A success is right if f is within ROUNDINGS of its errors in float32 of the minimum."""
    rng = np.random.default_rng(int(seed))
    single = SINGLE[kind](rng, int(size)).in_dtype(np.float32)
    double: Any = single.in_dtype(float)
    least = double.fun(answer := double.minimiser())
    nearby = answer * rng.normal(1, 1e-6, (10, len(answer)))
    error = max(abs(float(single.fun(x)) - double.fun(x)) for x in nearby)
    allowed = ROUNDINGS * max(error, float(np.finfo(np.float32).eps) * abs(least))

    def referee(result: OptimizeResult, slack: float) -> tuple[Judgement, dict[str, object]]:
        gap = double.fun(result.x) - least
        if result.success:
            return Judgement("right" if gap <= allowed + slack else "false", gap), {}
        return Judgement("budget" if result.get("status") in OUT_OF_BUDGET else "failed", gap), {}

    case = Case.plain(kind, single, np.zeros(len(answer)), None, forms=("hess", "hessp", "jac"))
    return replace(case, clean=double, referee=referee, has_peer=False)
