"""What makes `hess_inv`, and its multiples, serve where BFGS's array would."""

from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, padded
from .._metric.seed import Seed


@lru_cache(maxsize=16)
def square_operator(n: int) -> dict[str, Any]:
    """What `LinearOperator.__init__` sets. Its checks would cost a twentieth of a small fit."""
    blank = object.__new__(Covariance)
    LinearOperator.__init__(blank, np.float64, (n, n))
    return blank.__dict__


class Covariance(LinearOperator):
    """A symmetric operator. As for any `LinearOperator`, `*` with an array is a matrix product."""

    def todense(self) -> Array:
        raise NotImplementedError

    def diagonal(self) -> Array:
        raise NotImplementedError

    def seed(self) -> Seed | None:
        """What is known of it without calling the user's functions."""
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.todense(), dtype)

    def __getitem__(self, key: Any) -> Any:
        """Only the rows that are asked for are computed."""
        n = self.shape[0]
        order = np.arange(n)
        rows, columns = (np.broadcast_to(each, (n, n))[key] for each in (order[:, None], order))
        needed, places = np.unique(rows, return_inverse=True)
        if not len(needed):
            return np.zeros(np.shape(rows))
        found = self.matmat(padded(np.eye(len(needed)), needed, n))
        return found[columns, places.reshape(np.shape(rows))]

    def __mul__(self, other: Any) -> Any:
        return Multiple(self, float(other)) if _is_number(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return Multiple(self, float(other)) if _is_number(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return Multiple(self, 1 / float(other)) if _is_number(other) else super().__truediv__(other)

    def __neg__(self) -> "Multiple":
        return Multiple(self, -1.0)

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1))).ravel()

    def _adjoint(self) -> "Covariance":
        return self

    _transpose = _adjoint


class Multiple(Covariance):
    def __init__(self, whole: Covariance, factor: float) -> None:
        super().__init__(np.float64, whole.shape)
        self._whole, self._factor = whole, factor

    def todense(self) -> Array:
        return self._factor * self._whole.todense()

    def diagonal(self) -> Array:
        return self._factor * self._whole.diagonal()

    def seed(self) -> Seed | None:
        seed = self._whole.seed()
        return seed and seed.times(self._factor)

    def _matmat(self, columns: Any) -> Array:
        return self._factor * self._whole.matmat(columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return Multiple, (self._whole, self._factor)


class StandardErrors:
    _runaway: Any = ()

    def __init__(self, hess_inv: Any, runaway: Any) -> None:
        self._hess_inv, self._runaway = hess_inv, runaway

    def __call__(self, strict: bool = True) -> Any:
        """√diag(hess_inv). A singular Hessian raises `LinAlgError`.

        With ``strict=False`` it gives infinity for the variables that the data do not determine.
        """
        variances = self._hess_inv.variances(strict)
        if not strict:
            variances[list(self._runaway)] = np.inf
        if (negative := np.flatnonzero(variances < 0)).size:
            raise np.linalg.LinAlgError(
                f"{self._name(int(negative[0]))} has a negative variance, so the fit did not end "
                "at a minimum"
            )
        return self._arranged(np.sqrt(variances))

    def _name(self, index: int) -> str:
        return f"x[{index}]"

    def _arranged(self, errors: Array) -> Any:
        return errors

    def __repr__(self) -> str:
        return "<call standard_errors() for them>"


def _is_number(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "fiu"
    return is_array or isinstance(value, Real)
