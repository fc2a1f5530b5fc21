"""Objectives that are sums of a loss over rows, each row seeing x through linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


class Function(Protocol):
    """A function with exact derivatives, and a bound on its own rounding error."""

    def fun(self, x: Array) -> float: ...

    def jac(self, x: Array) -> Array: ...

    def hess(self, x: Array) -> Array: ...

    def hessp(self, x: Array, v: Array) -> Array: ...

    def rounding(self, x: Array) -> float: ...


class Loss(NamedTuple):
    """Functions of k predictors: each row's loss, its k slopes, and its k × k curvatures."""

    value: Callable[..., Any]
    slope: Callable[..., Any]
    curvature: Callable[..., Any]
    analytic: bool = True
    """Whether `slope` is accurate under a complex step."""
    unit: float = 1.0
    """The change in f that stands for a change of 1 in the log-likelihood."""


@dataclass(frozen=True)
class Objective:
    """f(x) = constant + Σ loss(design @ x + offset), for a design of shape (k, rows, n).

    Nothing is centred or rescaled, so the functions round as a user's would.
    """

    loss: Loss
    design: Array
    offset: Array | float = 0.0
    constant: float = 0.0

    def fun(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.sum(self._rows(self.loss.value, x)) + self.constant)

    def jac(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.ravel(self._rows(self.loss.slope, x)) @ self._stacked

    def hess(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            weighted = np.einsum("klr,lrn->krn", self._rows(self.loss.curvature, x), self.design)
            return self._stacked.T @ weighted.reshape(self._stacked.shape)

    def hessp(self, x: Array, v: Array) -> Array:
        with np.errstate(all="ignore"):
            weighted = np.einsum("klr,lr->kr", self._rows(self.loss.curvature, x), self.design @ v)
            return weighted.ravel() @ self._stacked

    def rounding(self, x: Array) -> float:
        """A bound on f's rounding error: that of the sum, and that of each predictor."""
        terms = abs(self._rows(self.loss.value, x)).sum() + abs(self.constant)
        predictors = abs(self.design) @ abs(x) + abs(self.offset)
        return EPSILON * float(terms + np.sum(abs(self._rows(self.loss.slope, x)) * predictors))

    @property
    def _stacked(self) -> Array:
        return self.design.reshape(-1, self.design.shape[-1])

    def _rows(self, function: Callable[..., Any], x: Array) -> Array:
        return np.asarray(function(*(self.design @ x + self.offset)))
