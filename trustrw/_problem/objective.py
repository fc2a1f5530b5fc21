"""The user's function and gradient: counted, checked, and shielded from shared arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from math import frexp, inf, isfinite, nan
from typing import Any

import numpy as np

from .._arrays import EPS, Array, NonFinite, as_array, as_vector, norm
from ..subproblem.workspace import Workspace
from .box import Space

EPS32 = 2.0**-23

REFUSALS = (np.linalg.LinAlgError, ArithmeticError)
"""A user's function that raises one of these is saying that x is outside its domain."""


class OutOfEvaluations(Exception):
    """One more call of fun would exceed maxfev."""


class UnusableHessian(Exception):
    """The second derivatives cannot serve, for the reason given. The run goes on without them."""


@dataclass(slots=True)
class Point:
    x: Array
    f: float
    grad: Array
    grad_norm: float
    """The 2-norm of the gradient, projected if there are bounds."""


def guarded(function: Callable[..., Any], name: str, *arguments: Any) -> Any:
    """Call a user's function. A refusal becomes `NonFinite`, and stays on as its cause."""
    try:
        return function(*arguments)
    except REFUSALS as error:
        raise NonFinite(name) from error


class Objective:
    """`fun` and `jac` always get a copy of x inside the box, and what they return is copied."""

    def __init__(
        self, fun: Any, jac: Any, args: tuple[Any, ...], box: Space, workspace: Workspace
    ) -> None:
        # This is how minimize passes jac=True. Its cache would hide calls from the counts.
        if type(fun).__name__ == "MemoizeJac":
            fun, jac = fun.fun, True
        if not callable(fun):
            raise ValueError(f"fun must be callable, got {fun!r:.60}")
        if not (callable(jac) or jac in (True, False, None, "2-point", "3-point", "cs")):
            raise ValueError(f"jac must be callable, True or None, got {jac!r:.60}")
        self.fun: Callable[..., Any] = fun
        self.jac: Callable[..., Any] | None = jac if callable(jac) else None
        self.paired = jac is True
        self.has_gradient = self.paired or self.jac is not None
        self.args = args
        self.box = box
        self.workspace = workspace
        self.maxfev = inf
        self.nfev = self.njev = 0
        self.precision = EPS
        """The rounding unit that the functions work in."""
        self._recent: list[tuple[Array, Array]] = []  # gradients that came with the last values

    def value(self, x: Array, refusals: tuple[type[Exception], ...] = REFUSALS) -> float:
        """f(x), or infinity where that is not finite or `fun` refuses."""
        if not isfinite(norm(x)):
            return inf
        try:
            f = self._call(self.box.clip(x))
        except refusals:
            return inf
        if self.paired:
            f, grad = self._unpair(f)
            if isfinite(f := self._number(f)):
                self._recent = [*self._recent[-2:], (x, self._vector(grad))]
        elif not isinstance(f, float):
            f = self._number(f)
        return float(f) if isfinite(f) else inf

    def gradient(self, x: Array) -> Array:
        """The user's gradient, which may not be finite."""
        if self.jac:
            self.workspace.check_clock()
            self.njev += 1
            return self._vector(guarded(self.jac, "jac", self.box.clip(x), *self.args))
        if not any(seen is x for seen, _ in self._recent):
            self.value(x)
        found = [grad for seen, grad in self._recent if seen is x]
        return found[0] if found else np.full(len(x), nan)

    def nearby_gradient(self, x: Array, check_domain: bool = True) -> Array | None:
        """The gradient at a point that is only being sampled, or None outside the domain."""
        if check_domain and self.value(x) == inf:
            return None
        try:
            grad = self.gradient(x)
        except NonFinite:
            return None
        return grad if isfinite(norm(grad)) else None

    def complex_gradient(self, z: Any) -> Any:
        if self.jac:
            self.njev += 1
            return guarded(self.jac, "jac", z, *self.args)
        return self._unpair(guarded(self._call, "fun", z))[1]

    def look_for_float32(self, x0: Array, f0: float) -> None:
        """Notice float32 that comes as float64, as from ``loss.item()``: differences must know.

        A float64 function can have a short value at x0, but not at a random point as well.
        """
        if self.precision == EPS and _fits_float32(f0):
            sizes = np.where(x0 == 0, 1.0, x0)
            f = self.value(x0 + 0.01 * sizes * self.workspace.gaussian)
            if f != f0 and _fits_float32(f):
                self.precision = EPS32

    def _call(self, x: Any) -> Any:
        if self.nfev >= self.maxfev:
            raise OutOfEvaluations
        self.workspace.check_clock()
        self.nfev += 1
        self.njev += self.paired
        return self.fun(x, *self.args)

    def _unpair(self, returned: Any) -> tuple[Any, Any]:
        try:
            f, grad, *_ = returned
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"with jac=True, fun must return (value, gradient), got {returned!r:.60}"
            ) from error
        return f, grad

    def _number(self, value: Any) -> float:
        array = self._note_precision(value, "the value of fun")
        if array.size != 1:
            raise ValueError(f"fun must return one number, got shape {array.shape}")
        return array.item()

    def _vector(self, value: Any) -> Array:
        if type(value) is not np.ndarray or value.itemsize != 8:
            value = self._note_precision(value, "the gradient from jac")
        return as_vector(value, self.workspace.n, "the gradient from jac").copy()

    def _note_precision(self, value: Any, name: str) -> Array:
        array = as_array(value, name)
        if np.asarray(value).dtype == np.float32:
            self.precision = EPS32
        return array


def _fits_float32(number: float) -> bool:
    return (frexp(number)[0] * 2**24).is_integer()
