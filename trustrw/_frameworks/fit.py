"""One run of the optimizer, with the callback and the result in the user's structure."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .. import trustrw
from .._interface.observer import takes_result
from .layout import Array, Layout
from .objective import Objective

Observer = Callable[[OptimizeResult], None]


def fit(
    objective: Objective,
    layout: Layout,
    x0: Array,
    box: Bounds | None,
    observer: Observer | None,
    options: Mapping[str, Any] | None,
) -> OptimizeResult:
    """Run trustrw, and add `params` and `standard_errors` to its result."""
    matrix = objective.prefers_matrix(x0)
    try:
        result = trustrw(
            objective.fun,
            x0,
            jac=True,
            hess=objective.hess if matrix else None,
            hessp=None if matrix else objective.hessp,
            bounds=box,
            callback=observer,
            **(options or {}),
        )
    finally:
        objective.forget()
    result.params = layout.unflatten(result.x)
    result.standard_errors = StandardErrors(result.hess_inv, layout)
    return result


def moved_in(x: Array, box: Bounds | None) -> Array:
    return x if box is None else x.clip(box.lb, box.ub)


def as_observer(callback: Callable[..., Any] | None, layout: Layout) -> Observer | None:
    """SciPy's two forms of callback, with the parameters in place of x or beside it."""
    if callback is None:
        return None
    wants_result = takes_result(callback)

    def observer(intermediate_result: OptimizeResult) -> None:
        intermediate_result.params = layout.unflatten(intermediate_result.x)
        if wants_result:
            callback(intermediate_result=intermediate_result)
        else:
            callback(intermediate_result.params)

    return observer


class StandardErrors:
    """Call it for √diag(hess_inv) in the parameters' structure, with None where none was fitted."""

    def __init__(self, hess_inv: Any, layout: Layout) -> None:
        self._hess_inv = hess_inv
        self._layout = layout
        self._variances: Array | None = None

    def __call__(self) -> Any:
        if self._variances is None:
            self._variances = self._hess_inv.todense().diagonal().copy()
        for slot, variances in self._layout.split(self._variances):
            if (variances < 0).any():
                raise np.linalg.LinAlgError(
                    f"{slot.name} has a negative variance, so the fit did not end at a minimum"
                )
        return self._layout.unflatten(np.sqrt(self._variances), [None] * len(self._layout.leaves))

    def __repr__(self) -> str:
        return "<call standard_errors() for them>"
