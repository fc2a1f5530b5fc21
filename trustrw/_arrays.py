"""Array types, and the one place where users' numbers become float64 arrays."""

from collections.abc import Callable
from numbers import Real
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
FLOAT = np.dtype(np.float64)
EPS = 2.0**-52

REFUSALS = (np.linalg.LinAlgError, ArithmeticError)
"""A user's function that raises one of these is saying that x is outside its domain."""

norm = blas.dnrm2
"""BLAS, called directly, has a third of NumPy's overhead, returns a float and does not overflow."""

PIECE = 10_000
"""Longer vectors go to SciPy's BLAS in pieces, which it does not thread.

NumPy and SciPy each ship a BLAS with its own threads. The user's functions wake NumPy's, and if
SciPy's wake too, the two spin against each other and a run can take three times as long.
"""


def dot(x: Array, y: Array) -> float:
    if (n := len(x)) <= PIECE:
        return blas.ddot(x, y)
    return sum(blas.ddot(x[i : i + PIECE], y[i : i + PIECE]) for i in range(0, n, PIECE))


def largest(values: Array) -> float:
    """As `max`, with NaN if there is one, in a fifth of its time on a short array."""
    return values.item(values.argmax())


def smallest(values: Array) -> float:
    return values.item(values.argmin())


def add_multiple(y: Array, factor: float, x: Array) -> None:
    """y += factor·x, in place and with no temporary. y must be contiguous."""
    if (n := len(x)) <= PIECE:
        blas.daxpy(x, y, n, factor)
        return
    for i in range(0, n, PIECE):
        blas.daxpy(x[i : i + PIECE], y[i : i + PIECE], a=factor)


def as_caller() -> Callable[..., Any]:
    """A way to call `function(argument)` with NumPy's errors handled as they are now.

    A run ignores them, as its own arithmetic and its probes of f may overflow harmlessly.
    """
    return np.errstate(**np.geterr())(call)


def padded(values: Array | float, places: Any, n: int) -> Array:
    """n rows of zeros, with `values` in these places."""
    whole = np.zeros((n, *np.shape(values)[1:]))
    whole[places] = values
    return whole


def scaled_rows(values: Array, scale: Array) -> Array:
    """A vector, or each column of an array, times `scale`."""
    return (values.T * scale).T


def restricted(apply: Callable[[Array], Array], free: Any, n: int) -> Callable[[Array], Array]:
    """The rows and columns `free` of an operator on n variables."""
    return lambda v: apply(padded(v, free, n))[free]


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, in ascending order, and the eigenvectors as columns."""
    values, vectors, info = lapack.dsyevd(matrix)
    if info:
        raise np.linalg.LinAlgError("the Hessian's eigenvalues did not converge")
    return values, vectors


class NonFinite(ValueError):
    """A function returned NaN or infinity."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"{self.name} gave NaN or infinity; expected finite numbers"

    def at_start(self) -> BaseException:
        """What the caller gets if this happens at x0: their own exception, if there was one."""
        return self.__cause__ or ValueError(f"at x0, {self}")


def as_array(value: Any, name: str) -> Array:
    """Return `value` as a real float64 array, which may share its memory."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and value is not None):
            return array.astype(FLOAT, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, got {value!r:.60}") from error
    got = "complex numbers" if array.dtype.kind == "c" else f"{value!r:.60}"
    raise ValueError(f"{name} must hold real numbers, got {got}")


def as_vector(value: Any, n: int, *words: str) -> Array:
    """Return `value` with shape (n,), perhaps sharing its memory. A row or a column will do.

    The `words` name it in an error.
    """
    if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (n,):
        return value
    name = " ".join(words)
    array = as_array(value, name)
    if array.size != n or max(array.shape, default=1) != n:
        raise ValueError(f"{name} must have shape ({n},), got shape {array.shape}")
    return array.reshape(n)


def as_point(value: Any, name: str) -> Array:
    """Return a copy of `value` as a finite, non-empty vector of any length."""
    array = as_array(value, name)
    if array.size == 0 or max(array.shape, default=1) != array.size:
        raise ValueError(f"{name} must be a non-empty vector, got shape {array.shape}")
    vector = array.flatten()
    if not (norm(vector) < np.inf or (finite := np.isfinite(vector)).all()):
        index = finite.argmin()
        raise ValueError(f"{name} must be finite, got {name}[{index}] = {vector[index]}")
    return vector


def as_number(value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> float:
    """Return `value` as a positive float. Zero and infinity pass only where they are allowed."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if type(value) is float or (isinstance(value, Real) and not isinstance(value, bool)):
        number = float(value)
        if (number > 0 or (zero and number == 0)) and (infinite or number < np.inf):
            return number
    kind = ("non-negative" if zero else "positive") + ("" if infinite else " finite")
    raise ValueError(f"{name} must be a {kind} number, got {value!r}")
