"""Standard errors in the structure of the user's parameters."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._interface.covariance import InverseHessian
from .._interface.errors import StandardErrors
from .._pickles import Reduced, reduced
from .layout import Array, Layout


class StructuredErrors(StandardErrors):
    """A leaf that was not fitted gets None."""

    def __init__(
        self, hess_inv: InverseHessian, runaway: Iterable[int], layout: Layout, x: Any = None
    ) -> None:
        super().__init__(hess_inv, runaway, None if x is None else x.copy())
        self._layout = layout

    def _of_vector(self, function: Callable[..., Any]) -> Callable[[Any], Any]:
        return self._layout.of_vector(function)

    def _name(self, index: int) -> str:
        slots = self._layout.split(np.arange(len(self._hess_inv), dtype=float))
        return next(slot.name for slot, indices in slots if index in indices)

    def _arranged(self, errors: Array) -> Any:
        return self._layout.unflatten(errors, [None] * len(self._layout.leaves))

    def __reduce__(self) -> Reduced:
        fields = {"runaway": self._runaway, "layout": self._layout, "x": self._x}
        return reduced("structured_errors", hess_inv=self._to_store(), **fields)
