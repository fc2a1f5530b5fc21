"""What every source of problems provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds
from scipy.sparse import csr_array

Array = NDArray[Any]
Matrix = Any  # an array, a sparse array or a LinearOperator

NO_BOUND = 1e20  # CUTEst's infinity
SMALL = 100  # the largest n of a small problem, whose Hessian is always handed over dense
LARGEST_FULL = 10_000  # 0.8 GB a copy; beyond this n, a full Hessian could take the machine down


class Triangle(NamedTuple):
    """The Hessian's lower triangle: coordinates that never change, and their values at a point."""

    rows: Array
    columns: Array
    values: Callable[[Array], Array]


class Problem(ABC):
    """A problem whose attributes are the arguments of ``scipy.optimize.minimize``."""

    bounds: Bounds | None = None  # with n entries at each end, unless no bound is finite
    slow_hessian = False  # whether forming the Hessian may cost more than hundreds of products

    def __init__(self, x0: Array) -> None:
        self.x0 = np.array(x0, dtype=float)
        self.n = self.x0.size
        self._point = bytearray()  # where second derivatives were last stored

    @abstractmethod
    def fun(self, x: Array) -> float:
        """The objective."""

    @abstractmethod
    def jac(self, x: Array) -> Array:
        """The gradient."""

    @abstractmethod
    def dense_hess(self, x: Array) -> Array:
        """The Hessian as an n × n array."""

    def hess(self, x: Array) -> Matrix:
        """The Hessian in its natural form: dense if small or mostly full, otherwise not."""
        return self.dense_hess(x)

    def hessp(self, x: Array, v: Array) -> Array:
        """The Hessian times ``v``. Second derivatives are computed once per point."""
        if self._moved_to(x):
            self._multiply = self._multiplier(x)
        return self._multiply(v)

    def triangle(self) -> Triangle:
        """The Hessian in the form that GALAHAD takes."""
        self.check_room_for_full_hessian()
        rows, columns = np.tril_indices(self.n)
        flat = rows * self.n + columns  # by symmetry, right for either memory order
        return Triangle(rows, columns, lambda x: self.dense_hess(x).ravel("K").take(flat))

    def confine(self, lower: ArrayLike, upper: ArrayLike) -> Self:
        """Set the bounds, and move the start inside them."""
        ends = np.array([np.broadcast_to(end, self.n) for end in (lower, upper)], dtype=float)
        absent = np.abs(ends) >= NO_BOUND
        self.bounds = (
            None if absent.all() else Bounds(*np.where(absent, [[-np.inf], [np.inf]], ends))
        )
        self.x0 = self.project(self.x0)
        return self

    def project(self, x: Array) -> Array:
        """P(x), the nearest point within the bounds."""
        return x if self.bounds is None else np.clip(x, self.bounds.lb, self.bounds.ub)

    def projected_gradient(self, x: Array, gradient: Array) -> Array:
        """x − P(x − g), in a form that does not round a small g away beside a large x."""
        if self.bounds is None:
            return gradient
        return np.minimum(np.maximum(gradient, x - self.bounds.ub), x - self.bounds.lb)

    def check_room_for_full_hessian(self) -> None:
        if self.n > LARGEST_FULL:
            raise MemoryError(f"not tried: a dense Hessian would take {8e-9 * self.n**2:,.1f} GB")

    def _multiplier(self, x: Array) -> Callable[[Array], Array]:
        return self.hess(x).dot

    def _moved_to(self, x: Array) -> bool:
        """Remember ``x`` and tell whether it is new, by value: solvers reuse their buffers."""
        point = np.ascontiguousarray(x, float).data
        if self._point == point:
            return False
        self._point[:] = point
        return True


class Assembler:
    """Builds symmetric matrices from a lower triangle's values, with the sorting done once."""

    def __init__(self, rows: Array, columns: Array, n: int) -> None:
        self.rows, self.columns, self.shape = rows, columns, (n, n)
        below = np.flatnonzero(rows != columns)
        origins = np.concatenate([np.arange(rows.size), below])
        i = np.concatenate([rows, columns[below]], dtype=np.int32)
        j = np.concatenate([columns, rows[below]], dtype=np.int32)
        self._origins = csr_array((origins, (i, j)), shape=self.shape)

    def sparse(self, values: Array) -> csr_array:
        origins = self._origins
        parts = values.take(origins.data), origins.indices.copy(), origins.indptr.copy()
        return csr_array(parts, shape=self.shape)

    def dense(self, values: Array) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix


def mostly_full(lower_entries: int, n: int) -> bool:
    """Whether more than half of the lower triangle is stored."""
    return lower_entries > n * (n + 1) / 4
