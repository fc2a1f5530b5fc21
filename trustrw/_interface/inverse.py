"""The result's Hessian and its inverse, as operators that cost nothing until they are used."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf
from scipy.sparse.linalg import LinearOperator, cg, splu

from .._arrays import EPS, Array, NonFinite, norm, padded, restricted
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import SEED
from .final import involved

SINGULAR = 100
"""With a unit diagonal, an eigenvalue within this many errors of the matrix counts as zero."""

Solve = Callable[[Array], Array]
Doubt = Callable[[Any, Any, Solve, Array], list[int]]


class HessianOperator(LinearOperator):
    """The Hessian at the result's x: a `matrix` already known, or what `evaluate` will give."""

    def __init__(self, n: int, evaluate: Callable[[], Hessian] | None, matrix: Any) -> None:
        super().__init__(np.float64, (n, n))
        self._evaluate = evaluate if matrix is None else None
        self._matrix = matrix

    @cached_property
    def _hessian(self) -> Hessian:
        if self._evaluate is None:
            raise RuntimeError(
                f"the Hessian was lost in pickling: with over {STORABLE} variables it is kept "
                "as the functions that give it, so define those at module level"
            )
        return self._evaluate()

    def as_matrix(self, always: bool = False) -> Any:
        """The dense or sparse matrix. A large operator gives None, unless `always` is set."""
        if self._matrix is None:
            self._matrix = self._hessian.matrix
        if self._matrix is None and (always or self.shape[0] <= STORABLE):
            with np.errstate(all="ignore"):
                self._matrix = self._hessian.dense()
        return self._matrix

    def _matvec(self, v: Any) -> Array:
        v = np.asarray(v, dtype=float).ravel()
        return self._hessian.dot(v) if self._matrix is None else self._matrix @ v

    def _adjoint(self) -> "HessianOperator":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Lambdas cannot be pickled and data sets should not be, so a matrix goes where it can."""
        evaluate = None
        if self._evaluate and self.shape[0] <= STORABLE:
            with suppress(NonFinite):
                self.as_matrix()
        if self._matrix is None:
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                pickle.dumps(self._evaluate)
                evaluate = self._evaluate
        return HessianOperator, (self.shape[0], evaluate, self._matrix)


class InverseHessian(LinearOperator):
    """The inverse of the Hessian's block on the variables `free`, and zero for the rest.

    It raises `LinAlgError` if that block is singular. At a `minimum` it must also be positive
    definite, and survive the `doubt` that names flat variables, or is the list of them.
    """

    def __init__(
        self,
        hessian: HessianOperator,
        precision: float,
        free: Any = None,
        minimum: bool = False,
        doubt: Doubt | list[int] | None = None,
    ) -> None:
        super().__init__(np.float64, hessian.shape)
        self._hessian, self._precision = hessian, precision
        self._free = np.arange(self.shape[0]) if free is None else free
        self._minimum, self._doubt = minimum, doubt if minimum else None

    def todense(self) -> Array:
        """The inverse as an array. For a likelihood, it is the parameters' covariance matrix."""
        self._hessian.as_matrix(always=True)
        inverse = self._matmat(np.eye(self.shape[0]))
        return 0.5 * (inverse + inverse.T)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """So that ``np.diag(hess_inv)`` works, as it does with BFGS."""
        return np.asarray(self.todense(), dtype)

    def _matmat(self, columns: Any) -> Array:
        columns = np.asarray(columns, dtype=float)
        if not len(self._free):
            return np.zeros(columns.shape)
        if self._hessian.as_matrix() is None:
            return np.column_stack([self._iterate(column) for column in columns.T])
        if flat := self._flat_variables:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular, so it has no inverse: fun is flat along a "
                f"direction that involves the variables {flat[:10]}"
            )
        if self._minimum and not self._factor.definite:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or indefinite, so its inverse is no covariance matrix"
            )
        return self._solve(columns)

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1))).ravel()

    def _adjoint(self) -> "InverseHessian":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """The doubt needs the user's functions, so it is settled now, if that is cheap."""
        flat = None
        with suppress(NonFinite, RuntimeError):
            if self._doubt and len(self._free) and self.shape[0] <= STORABLE:
                flat = self._flat_variables
        free = self._free if len(self._free) < self.shape[0] else None
        return InverseHessian, (self._hessian, self._precision, free, self._minimum, flat)

    def _padded(self, values: Array) -> Array:
        return padded(values, self._free, self.shape[0])

    def _solve(self, columns: Array) -> Array:
        scale = self._factor.scale if columns.ndim == 1 else self._factor.scale[:, None]
        return self._padded(scale * self._factor.solve(scale * columns[self._free]))

    def _iterate(self, v: Array) -> Array:
        apply, v = restricted(self._hessian.matvec, self._free, self.shape[0]), v[self._free]
        block = LinearOperator((len(v), len(v)), apply, dtype=float)
        with np.errstate(all="ignore"):
            x, info = cg(block, v, rtol=max(1e-10, 10 * self._precision))
        solved = not info and norm(block @ x - v) <= self._precision**0.35 * norm(v)
        if not solved or (self._minimum and x @ v < 0):
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or too ill-conditioned for conjugate gradients; "
                "todense() factorises it instead"
            )
        return self._padded(x)

    @cached_property
    def _factor(self) -> "_Factor":
        matrix = self._hessian.as_matrix()
        if len(self._free) < self.shape[0]:
            matrix = matrix[self._free][:, self._free]
        return _factorise(matrix, self._precision)

    @cached_property
    def _flat_variables(self) -> list[int]:
        if isinstance(self._doubt, list) and self._doubt:
            return self._doubt
        softest = np.random.default_rng(SEED).standard_normal(len(self._free))
        with np.errstate(all="ignore"):
            for _ in range(3):  # inverse iteration
                softest = self._factor.solve(softest / norm(softest))
            if not norm(softest) * SINGULAR * self._precision < 1:
                return involved(self._padded(softest))
        if not callable(self._doubt):
            return []
        direction = self._padded(self._factor.scale * softest / norm(softest))
        with np.errstate(all="ignore"):
            return self._doubt(self._hessian.as_matrix(), self._free, self._solve, direction)


class _Factor(NamedTuple):
    scale: Array
    solve: Solve
    definite: bool


def _factorise(matrix: Any, precision: float) -> _Factor:
    """Factorise with a unit diagonal, so that singularity is judged free of units.

    An exact zero pivot is nudged, so that it still shows its direction.
    """
    diagonal = abs(matrix.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if not sparse.issparse(matrix):
        scaled = matrix * scale * scale[:, None]
        lu, pivots, _ = dgetrf(scaled)
        np.fill_diagonal(lu, np.where(lu.diagonal() == 0, precision**2, lu.diagonal()))
        return _Factor(scale, lambda b: dgetrs(lu, pivots, b)[0], dpotrf(scaled)[1] == 0)
    scaled = sparse.csc_array(sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale))
    scaled.indices, scaled.indptr = scaled.indices.astype(np.intc), scaled.indptr.astype(np.intc)
    try:
        solve = splu(scaled).solve
        symmetric = splu(scaled, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        nudged = scaled + 4 * EPS * sparse.eye_array(len(scale), format="csc")
        return _Factor(scale, splu(nudged).solve, False)
    return _Factor(scale, solve, bool((symmetric.U.diagonal() > 0).all()))
