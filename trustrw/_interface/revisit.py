"""Calling the user's functions after the fit: they must be unchanged, and be left at x."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from math import inf
from typing import Any

import numpy as np

from .._arrays import Array
from .._problem.objective import Objective
from .._problem.point import CLEAR_RISE
from ..subproblem.workspace import SEED

SAME_VALUE = 1e-10
"""The same sum, in another order, may differ by this share."""

SCATTERS = 10
"""A value is unchanged if it is off by at most this many times the scatter of f at x."""

DETOURS = 0.3 * 2.0 ** np.arange(-19, 1)
"""The scatter is taken from calls that follow others at these distances, as shares of x."""


class EndingAt:
    """A context whose calls of the user's functions end at x, if there are any.

    A model may keep the last x that it was given, as lmfit's does in its `params`. The last calls
    are counted, but no budget stops them, and their failure hides no earlier exception.
    """

    def __init__(self, objective: Objective, x: Array) -> None:
        self._objective, self._x = objective, x

    def __enter__(self) -> None:
        self._nfev, self._njev = self._objective.nfev, self._objective.njev

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        objective, workspace = self._objective, self._objective.workspace
        has_called_jac = objective.jac is not None and objective.njev > self._njev
        if not (has_called_jac or objective.nfev > self._nfev):
            return
        budgets = objective.maxfev, workspace.deadline
        objective.maxfev = workspace.deadline = inf
        try:
            with suppress(Exception) if kind else nullcontext(), np.errstate(all="ignore"):
                objective.value(self._x)
                if has_called_jac:
                    objective.nearby_gradient(self._x, doubtful=False)
        finally:
            objective.maxfev, workspace.deadline = budgets


def is_unchanged(objective: Objective, x: Array, f: float, now: float, rounding: float) -> bool:
    """Whether `now`, a new value at x, is the fit's f to within its rounding or its scatter."""
    gap = abs(now - f)
    if gap <= max(CLEAR_RISE * rounding, SAME_VALUE * abs(f)):
        return True
    with EndingAt(objective, x):
        return gap < inf and any(
            gap <= SCATTERS * abs(value - now) < inf for value in _values_at(objective, x)
        )


def _values_at(objective: Objective, x: Array) -> Iterator[float]:
    """f at x, after each call elsewhere. A random function differs after any of them.

    An inner solver that starts from its last answer ends anywhere within its tolerance, depending
    on how far it had to come. The shortest detours are first, as they are the safest.
    """
    sizes, random = np.where(x == 0, 1.0, abs(x)), np.random.default_rng(SEED)
    for distance in DETOURS:
        step = distance * sizes * random.uniform(-1, 1, len(x))
        objective.value(objective.box.move(x, step))
        yield objective.value(x)
