"""The user's function and gradient: counted, checked, and shielded from shared arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from math import frexp, inf, isfinite
from typing import Any

import numpy as np

from ._arrays import EPS, Array, NonFinite, as_array, as_vector, norm
from ._differences import central_gradient, typical_sizes
from .subproblem.workspace import Workspace

EPS32 = 2.0**-23


class OutOfEvaluations(Exception):
    """One more call of fun would exceed maxfev."""


@dataclass(slots=True)
class Point:
    x: Array
    f: float
    grad: Array
    grad_norm: float


class Objective:
    """`fun` and `jac` always get a copy of x, and what they return is copied."""

    def __init__(
        self, fun: Any, jac: Any, args: tuple[Any, ...], x0: Array, workspace: Workspace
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
        self.differenced = not (self.paired or self.jac)
        self.args = args
        self.x0 = x0
        self.workspace = workspace
        self.maxfev = inf
        self.nfev = self.njev = 0
        self.precision = EPS
        """The rounding unit that the functions work in."""
        self._recent: list[tuple[Array, Array]] = []  # gradients that came with the last values
        self._typical: Array | None = None

    def value(self, x: Array) -> float:
        """f(x), or infinity where that is not finite."""
        if not isfinite(norm(x)):
            return inf
        f = self._call(x.copy())
        if self.paired:
            f, grad = self._unpair(f)
            if isfinite(f := self._number(f)):
                self._recent = [*self._recent[-2:], (x, self._vector(grad))]
        elif not isinstance(f, float):
            f = self._number(f)
        return float(f) if isfinite(f) else inf

    def point(self, x: Array, f: float) -> Point:
        """Add the gradient to a finite value."""
        grad = self.gradient(x, f)
        grad_norm = norm(grad)
        if not isfinite(grad_norm):
            raise NonFinite("jac" if self.jac else "fun" if self.differenced else "fun's gradient")
        return Point(x, f, grad, grad_norm)

    def gradient(self, x: Array, f: float | None = None) -> Array:
        if self.jac:
            self.workspace.check_clock()
            self.njev += 1
            return self._vector(self.jac(x.copy(), *self.args))
        if self.paired:
            if not any(seen is x for seen, _ in self._recent):
                self.value(x)
            found = (grad for seen, grad in self._recent if seen is x)
            return next(found, np.full(len(x), np.nan))
        self.njev += 1
        f = self.value(x) if f is None else f
        return central_gradient(self.value, x, f, self.typical, self.precision)

    def complex_gradient(self, z: Any) -> Any:
        if self.jac:
            self.njev += 1
            return self.jac(z, *self.args)
        return self._unpair(self._call(z))[1]

    def look_for_float32(self, f0: float) -> None:
        """Notice float32 that comes as float64, as from ``loss.item()``: differences must know.

        A float64 function can have a short value at x0, but not at a random point as well.
        """
        if self.precision == EPS and _fits_float32(f0):
            sizes = np.where(self.x0 == 0, 1.0, self.x0)
            f = self.value(self.x0 + 0.01 * sizes * self.workspace.gaussian)
            if f != f0 and _fits_float32(f):
                self.precision = EPS32

    @property
    def typical(self) -> Array:
        """The size that finite differences assume for a variable that is near zero."""
        if self._typical is None:
            self._typical = typical_sizes(self.x0)
        return self._typical

    @property
    def gradient_precision(self) -> float:
        return self.precision ** (2 / 3) if self.differenced else self.precision

    def _call(self, x: Any) -> Any:
        if self.nfev >= self.maxfev:
            raise OutOfEvaluations
        self.workspace.check_clock()
        self.nfev += 1
        self.njev += self.paired
        return self.fun(x, *self.args)

    def _unpair(self, pair: Any) -> tuple[Any, Any]:
        try:
            f, grad = pair
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"with jac=True, fun must return (value, gradient), got {pair!r:.60}"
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
        return as_vector(value, len(self.x0), "the gradient from jac").copy()

    def _note_precision(self, value: Any, name: str) -> Array:
        array = as_array(value, name)
        if np.asarray(value).dtype == np.float32:
            self.precision = EPS32
        return array


def _fits_float32(number: float) -> bool:
    return (frexp(number)[0] * 2**24).is_integer()
