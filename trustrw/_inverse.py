"""The result's Hessian and its inverse, as operators that cost nothing until they are used."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, cg, splu

from ._arrays import Array, NonFinite, norm
from .subproblem.hessian import Hessian
from .subproblem.workspace import SEED

FORM_MATRIX = 1000
"""Up to this size an operator is turned into a matrix, to be inverted or pickled."""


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
                f"the Hessian was lost in pickling: with over {FORM_MATRIX} variables it is kept "
                "as the functions that give it, so define those at module level"
            )
        return self._evaluate()

    def as_matrix(self, always: bool = False) -> Any:
        """The dense or sparse matrix. A large operator gives None, unless `always` is set."""
        if self._matrix is None:
            self._matrix = self._hessian.matrix
        if self._matrix is None and (always or self.shape[0] <= FORM_MATRIX):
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
        if self._evaluate and self.shape[0] <= FORM_MATRIX:
            with suppress(NonFinite):
                self.as_matrix()
        if self._matrix is None:
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                pickle.dumps(self._evaluate)
                evaluate = self._evaluate
        return HessianOperator, (self.shape[0], evaluate, self._matrix)


class InverseHessian(LinearOperator):
    """The inverse of the Hessian at the result's x. Raises `LinAlgError` if that is singular."""

    def __init__(self, hessian: HessianOperator, precision: float) -> None:
        super().__init__(np.float64, hessian.shape)
        self._hessian = hessian
        self._precision = precision

    def todense(self) -> Array:
        """The inverse as an array. For a likelihood, it is the parameters' covariance matrix."""
        self._hessian.as_matrix(always=True)
        inverse = self._matmat(np.eye(self.shape[0]))
        return 0.5 * (inverse + inverse.T)

    def _matmat(self, columns: Any) -> Array:
        columns = np.asarray(columns, dtype=float)
        if self._hessian.as_matrix() is None:
            return np.column_stack([self._iterate(column) for column in columns.T])
        scale, solve = self._factor
        return scale[:, None] * solve(scale[:, None] * columns)

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1))).ravel()

    def _adjoint(self) -> "InverseHessian":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return InverseHessian, (self._hessian, self._precision)

    def _iterate(self, v: Array) -> Array:
        with np.errstate(all="ignore"):
            x, info = cg(self._hessian, v, rtol=max(1e-10, 10 * self._precision))
        if info or not norm(self._hessian @ x - v) <= self._precision**0.35 * norm(v):
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or too ill-conditioned for conjugate gradients; "
                "todense() factorises it instead"
            )
        return x

    @cached_property
    def _factor(self) -> tuple[Array, Callable[[Array], Array]]:
        """Factorise with a unit diagonal, so that singularity is judged free of units."""
        matrix, n = self._hessian.as_matrix(), self.shape[0]
        diagonal = abs(matrix.diagonal())
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        nudge = self._precision**2  # so that an exact zero pivot still shows its direction
        if sparse.issparse(matrix):
            scaled = sparse.diags(scale) @ matrix @ sparse.diags(scale)
            solve = _sparse_solver(scaled, 4 * np.finfo(float).eps)
        else:
            lu, pivots, _ = dgetrf(matrix * np.outer(scale, scale))
            np.fill_diagonal(lu, np.where(lu.diagonal() == 0, nudge, lu.diagonal()))

            def solve(b: Array) -> Array:
                return dgetrs(lu, pivots, b)[0]

        flattest = np.random.default_rng(SEED).standard_normal(n)
        for _ in range(3):  # inverse iteration
            flattest = solve(flattest / norm(flattest))
        if not norm(flattest) * 100 * self._precision < 1:
            involved = np.flatnonzero(~(abs(flattest) < 0.05 * abs(flattest).max()))
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular, so it has no inverse: fun is flat along a "
                f"direction that involves the variables {involved[:10].tolist()}"
            )
        return scale, solve


def _sparse_solver(matrix: Any, nudge: float) -> Callable[[Array], Array]:
    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:  # exactly singular, which the caller will find and describe
        return splu((matrix + nudge * sparse.identity(matrix.shape[0])).tocsc()).solve
