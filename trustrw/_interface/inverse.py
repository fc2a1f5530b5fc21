"""The result's Hessian and its inverse, as operators that cost nothing until they are used."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Array, NonFinite, norm, padded, restricted
from .._metric.seed import Seed
from .._problem.box import Mask, Space
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian
from ..subproblem.workspace import SEED
from .covariance import Covariance, square_operator
from .factor import Factor, factorise
from .final import FinalHessian, StaleFunctions
from .singular import SINGULAR, SOFT, Determined, determine

NAMED_PART = 0.05
"""Of a large matrix, a variable is named if its part in a flat direction is this share of the
most."""

BLOCK = 256
"""A large sparse matrix is solved for so many columns at a time."""


class Knowledge(NamedTuple):
    """What a run leaves behind, which needs none of the user's functions."""

    box: Space
    curvature: Any
    """Its last Hessian if that was a matrix, or else a `Seed`."""
    is_cut_short: bool = False


class HessianOperator(LinearOperator):
    """The Hessian at the result's x: a `matrix` already known, or what `evaluate` will give."""

    def __init__(
        self,
        n: int,
        evaluate: Callable[[], Hessian] | None,
        matrix: Any,
        known: Knowledge | None = None,
    ) -> None:
        self.__dict__.update(square_operator(n))
        self._evaluate = evaluate if matrix is None else None
        self._matrix, self.known = matrix, known

    @cached_property
    def _hessian(self) -> Hessian:
        if self._evaluate is None:
            raise RuntimeError(
                f"the Hessian was lost in pickling: with over {STORABLE} variables it is kept "
                "as the functions that give it, so define those at module level"
            )
        return self._evaluate()

    @property
    def is_learned(self) -> bool:
        """Whether all that there is is what a run had learned when it was cut short."""
        is_cut_short = self.known is not None and self.known.is_cut_short
        return is_cut_short and self._evaluate is None and self._matrix is None

    def as_matrix(self, always: bool = False) -> Any:
        """The dense or sparse matrix. A large operator gives None, unless `always` is set."""
        if self._matrix is None:
            self._matrix = self._hessian.matrix
        if self._matrix is None and (always or self.shape[0] <= STORABLE):
            with np.errstate(all="ignore"):
                self._matrix = self.products().dense()
        return self._matrix

    def products(self) -> Hessian:
        """The operator calls the user's functions at each use, so they are confirmed at each."""
        is_new, final = "_hessian" not in vars(self), getattr(self._evaluate, "__self__", None)
        if not is_new and isinstance(final, FinalHessian):
            final.confirm()
        return self._hessian

    def best_known(self) -> Any:
        """A matrix, a `Seed` or None, for no call of the user's functions."""
        return self.known and self.known.curvature if self._matrix is None else self._matrix

    def _matmat(self, columns: Any) -> Array:
        columns = np.asarray(columns, dtype=float)
        if self._matrix is not None:
            return self._matrix @ columns
        apply = self.best_known().metric().hessian_times if self.is_learned else self.products().dot
        with np.errstate(all="ignore"):
            return np.column_stack([apply(column) for column in columns.T.copy()])

    def _matvec(self, v: Any) -> Array:
        return self._matmat(np.reshape(v, (-1, 1))).ravel()

    def _adjoint(self) -> "HessianOperator":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Lambdas cannot be pickled and data sets should not be, so a matrix goes where it can."""
        n, known, evaluate = self.shape[0], self.known, None
        if known and known.is_cut_short and self._matrix is None:
            matrix = None if isinstance(known.curvature, Seed) else known.curvature
            return HessianOperator, (n, None, matrix, known)
        if self._evaluate and n <= STORABLE:
            with suppress(NonFinite, StaleFunctions):
                self.as_matrix()
        if self._matrix is None:
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                pickle.dumps(self._evaluate)
                evaluate = self._evaluate
        elif known:
            known = known._replace(curvature=None)
        return HessianOperator, (n, evaluate, self._matrix, known)


class InverseHessian(Covariance):
    """The inverse of the Hessian's block on the variables `free`, and zero for the rest.

    It raises `LinAlgError` if that block is singular. At a `minimum` it must also be positive
    definite, and survive the `doubt`: the functions, or the flat variables that they have shown.
    """

    def __init__(
        self,
        hessian: HessianOperator,
        precision: float,
        free: Any = None,
        minimum: bool = False,
        doubt: FinalHessian | list[int] | None = None,
        variances: Array | None = None,
    ) -> None:
        self.__dict__.update(square_operator(hessian.shape[0]))
        self.hessian, self._precision = hessian, precision
        self._free = np.arange(self.shape[0]) if free is None else free
        self._minimum, self._doubt = minimum, doubt if minimum else None
        self._variances = variances

    def todense(self) -> Array:
        """The inverse as an array. For a likelihood, it is the parameters' covariance matrix."""
        if not self.hessian.is_learned:
            self.hessian.as_matrix(always=True)
        inverse = self._matmat(np.eye(self.shape[0]))
        return 0.5 * (inverse + inverse.T)

    def diagonal(self) -> Array:
        return self.variances(strict=True)

    def variances(self, strict: bool) -> Array:
        """Unless `strict`, those that a singular Hessian leaves undetermined are infinite."""
        if self._variances is None:
            self._variances = self._find_variances(strict)
        if strict and np.isinf(self._variances).any():
            self._refuse_if_singular()
        return self._variances.copy()

    def seed(self) -> Seed | None:
        known = self.hessian.best_known()
        if known is None or isinstance(known, Seed):
            return known if known and len(known.steps) else None
        return Seed.from_hessian(known)

    def _find_variances(self, strict: bool) -> Array:
        n = self.shape[0]
        if len(self._free) and not self.hessian.is_learned:
            self.hessian.as_matrix(always=True)
            if not strict and self._flat_variables:
                return self._determined.variances
        blocks = np.array_split(np.arange(n), -(-n // BLOCK))
        found = (self._matmat(padded(np.eye(len(b)), b, n))[b].diagonal() for b in blocks)
        return np.concatenate(list(found))

    def _matmat(self, columns: Any) -> Array:
        columns = np.asarray(columns, dtype=float)
        if not len(self._free):
            return np.zeros(columns.shape)
        if self.hessian.is_learned:
            metric = self.hessian.best_known().metric().restricted(self._free)
            return self._padded(np.column_stack([*map(metric.precondition, columns[self._free].T)]))
        if self.hessian.as_matrix() is None:
            hessian = self.hessian.products()
            return np.column_stack([self._iterate(hessian, column) for column in columns.T])
        self._refuse_if_singular()
        return self._solve(columns)

    def _refuse_if_singular(self) -> None:
        if flat := self._flat_variables:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular, so it has no inverse, though "
                "standard_errors(strict=False) gives what errors there are: fun is flat along a "
                f"direction that involves the variables {flat[:10]}"
            )
        if self._minimum and not self._factor.definite:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or indefinite, so its inverse is no covariance matrix"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """The doubt needs the user's functions, so it is settled now, if that is cheap."""
        n, flat = self.shape[0], self._doubt if isinstance(self._doubt, list) else None
        with suppress(NonFinite, RuntimeError):
            is_cheap = n <= STORABLE or "_flat_variables" in vars(self)
            if self._doubt and len(self._free) and is_cheap and (flat := self._flat_variables):
                self._variances = self.variances(strict=False) if n <= STORABLE else self._variances
        free = self._free if len(self._free) < n else None
        parts = self.hessian, self._precision, free, self._minimum, flat, self._variances
        return InverseHessian, parts

    def _padded(self, values: Array) -> Array:
        return padded(values, self._free, self.shape[0])

    def _solve(self, columns: Array) -> Array:
        scale = self._factor.scale if columns.ndim == 1 else self._factor.scale[:, None]
        return self._padded(scale * self._factor.solve(scale * columns[self._free]))

    def _iterate(self, hessian: Hessian, v: Array) -> Array:
        apply, v = restricted(hessian.dot, self._free, self.shape[0]), v[self._free]
        block = LinearOperator((len(v), len(v)), lambda w: apply(w.ravel()), dtype=float)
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
    def _factor(self) -> Factor:
        matrix = self.hessian.as_matrix()
        if len(self._free) < self.shape[0]:
            matrix = matrix[self._free][:, self._free]
        return factorise(matrix, self._precision)

    @cached_property
    def _determined(self) -> Determined:
        """From the whole spectrum."""
        matrix, final = self.hessian.as_matrix(), self._doubt
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        with np.errstate(all="ignore"):
            if not isinstance(final, FinalHessian):
                return determine(matrix, self._free, self._precision, None, bool(final))
            is_real = ~final.noisy_rows(matrix)

            def is_steady(inverse: Array, columns: Array) -> Mask:
                return final.is_steady(matrix, -inverse @ final.point.grad, columns)

            real = matrix * is_real * is_real[:, None]
            return determine(real, self._free, self._precision, is_steady)

    @cached_property
    def _flat_variables(self) -> list[int]:
        if isinstance(self._doubt, list) and self._doubt:
            return self._doubt
        if not len(self._free) or self.hessian.is_learned:
            return []
        matrix, final = self.hessian.as_matrix(), self._doubt
        if self.shape[0] <= STORABLE:
            return self._determined.flat
        softest = np.random.default_rng(SEED).standard_normal(len(self._free))
        with np.errstate(all="ignore"):
            for _ in range(3):  # inverse iteration
                softest = self._factor.solve(softest / norm(softest))
            is_flat = not norm(softest) * SINGULAR * self._precision < 1
            if isinstance(final, FinalHessian) and not is_flat:
                if (noisy := self._free[final.noisy_rows(matrix)[self._free]]).size:
                    return noisy.tolist()
                column, step = (
                    self._padded(self._factor.scale * softest),
                    -self._solve(final.point.grad),
                )
                is_soft = norm(softest) * SOFT > 1
                is_flat = is_soft and not final.is_steady(matrix, step, column[:, None])[0]
            is_named = ~(abs(softest) < NAMED_PART * abs(softest).max())
        return self._free[is_named].tolist() if is_flat else []
