"""A symmetric `LinearOperator` that also serves where BFGS's array would."""

import operator
from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, padded
from .._pickles import Reduced, reduced
from .._warnings import warn_user

ARRAY_PRIORITY = 100.0
"""Above that of NumPy's own classes, whose operators therefore leave the answer to ours."""


@lru_cache(maxsize=16)
def _square_operator(n: int) -> dict[str, Any]:
    """What `LinearOperator.__init__` sets. Its checks would cost a twentieth of a small fit."""
    blank = object.__new__(Symmetric)
    LinearOperator.__init__(blank, np.float64, (n, n))
    return blank.__dict__


class _Absent:
    """It hides an inherited attribute."""

    def __get__(self, instance: Any, owner: type) -> Any:
        raise AttributeError


def _array_method(name: str) -> Callable[..., Any]:
    def method(self: "Symmetric", *args: Any, **keywords: Any) -> Any:
        return getattr(np.asarray(self), name)(*args, **keywords)

    return method


def _entrywise(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *other: operation(np.asarray(self), *other)


def _reflected(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: operation(other, np.asarray(self))


class Symmetric(LinearOperator):
    """What a `LinearOperator` defines keeps its meaning, so `*` with an array is a matrix product.
    The rest is done on the array."""

    # LinearOperator's None makes every ufunc refuse. A method would get `A * H` as
    # `np.multiply(A, H)`, and could not tell them apart. With neither, ufuncs call `__array__`.
    __array_ufunc__: Any = _Absent()
    __array_priority__ = ARRAY_PRIORITY

    def __init__(self, n: int) -> None:
        self.__dict__.update(_square_operator(n))

    def todense(self) -> Array:
        """The n × n array. For a likelihood's `hess_inv`, it is the parameters' covariance."""
        matrix = self._times(np.eye(len(self)))
        return 0.5 * (matrix + matrix.T)

    def diagonal(self) -> Array:
        raise NotImplementedError

    def _times(self, columns: Array) -> Array:
        """The product with an n × k array."""
        raise NotImplementedError

    def _is_large(self) -> bool:
        """Whether the array would be far larger than what is held now."""
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if self._is_large():
            n = self.shape[0]
            warn_user(
                f"This {n} x {n} operator is being made dense, which takes {8e-6 * n * n:,.0f} MB "
                "or more. Call todense() if you mean that. Products and indexing need no array."
            )
        return np.asarray(self.todense(), dtype)

    def __len__(self) -> int:
        return int(self.shape[0])

    @property
    def size(self) -> int:
        return len(self) ** 2

    def __getitem__(self, key: Any) -> Any:
        """Only the rows that are asked for are computed."""
        n = self.shape[0]
        order = np.arange(n)
        rows, columns = (np.broadcast_to(each, (n, n))[key] for each in (order[:, None], order))
        needed, places = np.unique(rows, return_inverse=True)
        if not len(needed):
            return np.zeros(np.shape(rows))
        found = self._times(padded(np.eye(len(needed)), needed, n))
        return found[columns, places.reshape(np.shape(rows))]

    def _matvec(self, vectors: Any) -> Any:
        """One vector, as a row or a column, or a stack of them along the last axis."""
        if np.iscomplexobj(vectors):
            return self._matvec(np.real(vectors)) + 1j * self._matvec(np.imag(vectors))
        rows = np.asarray(vectors, dtype=float).reshape(-1, len(self))
        return self._times(rows.T).T.reshape(np.shape(vectors))

    def _matmat(self, matrices: Any) -> Array:
        """One matrix, or a stack of them in the last two axes."""
        rows = np.asarray(matrices).swapaxes(-1, -2)
        if rows.shape[-1] != len(self):
            raise ValueError(f"dimension mismatch: {self.shape}, {np.shape(matrices)}")
        return self._matvec(rows).swapaxes(-1, -2)

    def _adjoint(self) -> "Symmetric":
        return self

    _transpose = _adjoint

    def __matmul__(self, other: Any) -> Any:
        return self._matmat(other) if _is_stack(other) else super().__matmul__(other)

    def __rmatmul__(self, other: Any) -> Any:
        if _is_stack(other):
            return self._matmat(other.swapaxes(-1, -2)).swapaxes(-1, -2)
        return super().__rmatmul__(other)

    def __mul__(self, other: Any) -> Any:
        return self._scaled(float(other)) if _is_number(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self._scaled(float(other)) if _is_number(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        if _is_number(other):
            return self._scaled(1 / float(other))
        return super().__truediv__(other) if np.isscalar(other) else np.asarray(self) / other

    def __neg__(self) -> "Symmetric":
        return self._scaled(-1.0)

    def __pos__(self) -> "Symmetric":
        return self

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Symmetric) and other.shape == self.shape:
            return Combination([*self._terms(), *other._terms()])
        if isinstance(other, LinearOperator):
            return super().__add__(other)
        return np.asarray(self) + other

    def __sub__(self, other: Any) -> Any:
        return self + -other if isinstance(other, LinearOperator) else np.asarray(self) - other

    def _terms(self) -> list[tuple[float, "Symmetric"]]:
        return [(1.0, self)]

    def _scaled(self, factor: float) -> "Symmetric":
        return Combination([(factor * weight, term) for weight, term in self._terms()])

    __radd__ = _reflected(operator.add)
    __rsub__ = _reflected(operator.sub)
    __rtruediv__ = _reflected(operator.truediv)
    __abs__ = _entrywise(operator.abs)
    __lt__, __le__ = _entrywise(operator.lt), _entrywise(operator.le)
    __gt__, __ge__ = _entrywise(operator.gt), _entrywise(operator.ge)


for _name in (
    *("all", "any", "argmax", "argmin", "max", "mean", "min", "std", "sum", "trace"),
    *("astype", "copy", "flatten", "item", "ravel", "reshape", "round", "squeeze", "tolist"),
):
    setattr(Symmetric, _name, _array_method(_name))


class Combination(Symmetric):
    """Σ weight · operator, over the `terms`."""

    def __init__(self, terms: list[tuple[float, Symmetric]]) -> None:
        super().__init__(len(terms[0][1]))
        self.terms = terms

    def diagonal(self) -> Any:
        return sum(weight * term.diagonal() for weight, term in self.terms)

    def _times(self, columns: Array) -> Any:
        return sum(weight * term._times(columns) for weight, term in self.terms)

    def _is_large(self) -> bool:
        return any(term._is_large() for _, term in self.terms)

    def _terms(self) -> list[tuple[float, Symmetric]]:
        return self.terms

    def __reduce__(self) -> Reduced:
        return reduced("combination", terms=self.terms)


def _is_number(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "fiu"
    return is_array or isinstance(value, Real)


def _is_stack(value: Any) -> bool:
    """SciPy takes stacks of matrices only from version 1.18."""
    return isinstance(value, np.ndarray) and value.ndim > 2
