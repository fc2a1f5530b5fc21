"""The three forms of the Hessian at the result: a matrix, an operator, and what a run had learned.

Each gives Hv by `times` and H⁻¹v by `solve`, for the columns v of an array. Its `known` is the best
matrix or `Seed` that costs no call of the user's functions, and its `fields` are what is pickled.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Array, norm, padded, restricted
from .._metric.metric import Metric
from .._metric.seed import Seed
from .._sizes import STORABLE
from ..subproblem.hessian import Hessian
from .factor import Factor, factorise
from .fields import curvature_fields, curvature_from
from .final import FittedProblem
from .recipe import RecipeFields, picklable, pose, recipe_of
from .singular import Determined, by_inverse_iteration, by_spectrum

COLUMNS_AT_ONCE = 256
"""The diagonal of an inverse is found from so many of its columns at a time."""


class Block(NamedTuple):
    """What is inverted: the rows and columns `free` of an n × n Hessian."""

    n: int
    free: Any
    precision: float
    """The relative error of its entries."""
    is_minimum: bool
    """If so, the block must be positive definite."""


class Matrix:
    """Dense or sparse. `solve` raises `LinAlgError` if it is singular.

    At a minimum, the `problem` tells small eigenvalues from errors. A pickle has no problem, so it
    keeps the answer: the `flat` variables, and the `variances` of the rest.
    """

    name = "matrix"

    def __init__(
        self,
        block: Block,
        matrix: Any,
        problem: FittedProblem | None = None,
        flat: list[int] | None = None,
        variances: Array | None = None,
    ) -> None:
        self.block, self.known = block, matrix
        self._problem = problem if block.is_minimum else None
        self._flat, self._variances = flat or None, variances

    def times(self, columns: Array) -> Array:
        return self.known @ columns

    def solve(self, columns: Array) -> Array:
        self._refuse_if_singular()
        n, free = self.block.n, self.block.free
        return padded(self._factor.solve(columns[free]), free, n)

    def variances(self, strict: bool) -> Array:
        if self._variances is None:
            is_partial = not strict and self.is_singular()
            self._variances = self.spectrum.variances if is_partial else _inverse_diagonal(self)
        if strict and np.isinf(self._variances).any():
            self._refuse_if_singular()
        return self._variances.copy()

    def is_singular(self) -> bool:
        return bool(self._flat_variables()) or self._is_indefinite()

    def fields(self) -> dict[str, Any]:
        if self._problem and len(self.block.free) and self.block.n <= STORABLE:
            with suppress(Exception):  # the result is worth storing though its functions now fail
                if self._flat_variables():
                    self.variances(strict=False)
        matrix = curvature_fields(self.known)
        return {"matrix": matrix, "flat": self._flat, "variances": self._variances}

    @classmethod
    def from_fields(cls, block: Block, matrix: Any, flat: Any, variances: Any) -> "Matrix":
        return cls(block, curvature_from(matrix), None, flat, variances)

    def _refuse_if_singular(self) -> None:
        if flat := self._flat_variables():
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular, so it has no inverse, though "
                "standard_errors(strict=False) gives what errors there are: fun is flat along a "
                f"direction that involves the variables {flat[:10]}"
            )
        if self._is_indefinite():
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or indefinite, so its inverse is no covariance matrix"
            )

    def _is_indefinite(self) -> bool:
        """At a minimum, only the matrix's error can make it so."""
        return self.block.is_minimum and not self._factor.definite

    def _flat_variables(self) -> list[int]:
        n, free, precision, _ = self.block
        if self._flat is None:
            self._flat = (
                self.spectrum.flat
                if n <= STORABLE
                else by_inverse_iteration(self.known, self._factor, free, precision, self._problem)
            )
        return self._flat

    @cached_property
    def _factor(self) -> Factor:
        n, free, precision, _ = self.block
        return factorise(self.known[free][:, free] if len(free) < n else self.known, precision)

    @cached_property
    def spectrum(self) -> Determined:
        _, free, precision, is_minimum = self.block
        return by_spectrum(self.known, free, precision, self._problem, self._flat or [], is_minimum)


class Approximation:
    """The BFGS matrix that a run had learned when it was cut short."""

    name = "learned"

    def __init__(self, block: Block, seed: Seed) -> None:
        self.block, self.known = block, seed

    def times(self, columns: Array) -> Array:
        return _by_columns(self.known.metric().hessian_times, columns)

    def solve(self, columns: Array) -> Array:
        n, free = self.block.n, self.block.free
        metric: Any = self.known.metric().restricted(free)
        return padded(_by_columns(metric.precondition, columns[free]), free, n)

    def variances(self, strict: bool) -> Array:
        return _inverse_diagonal(self)

    def fields(self) -> dict[str, Any]:
        return {"seed": curvature_fields(self.known)}

    @classmethod
    def from_fields(cls, block: Block, seed: Any) -> "Approximation":
        return cls(block, curvature_from(seed))


class Operator:
    """The user's functions, which are called at each use. `solve` runs conjugate gradients.

    `functions` is the problem itself, the recipe that a pickle kept of it, or the reason why it
    kept none. `known` is the run's last matrix or metric.
    """

    name = "operator"

    def __init__(
        self,
        block: Block,
        functions: FittedProblem | RecipeFields | str,
        known: Any,
        is_cut_short: bool = False,
    ) -> None:
        self.block, self._functions, self._known = block, functions, known
        self.is_cut_short = is_cut_short
        self._may_be_matrix = True

    @cached_property
    def known(self) -> Any:
        known = self._known
        return Seed.of(known, self.block.n) if isinstance(known, Metric) else known

    def evaluated(self, as_matrix: bool) -> "Matrix | Operator":
        """The matrix, if the functions give one, or if it is small or is asked for."""
        must_form = as_matrix or self.block.n <= STORABLE
        if not (must_form or self._may_be_matrix):
            return self
        matrix = self._problem.use(lambda each: (each.formed() if must_form else each).matrix)
        if matrix is None:
            self._may_be_matrix = False
            return self
        original = self._functions if isinstance(self._functions, FittedProblem) else None
        return Matrix(self.block, matrix, original)

    def times(self, columns: Array) -> Array:
        return self._problem.use(lambda hessian: _by_columns(hessian.dot, columns))

    def solve(self, columns: Array) -> Array:
        return self._problem.use(lambda each: _by_columns(partial(self._iterate, each), columns))

    def without_calls(self) -> Matrix | Approximation:
        form = Approximation if isinstance(self.known, Seed) else Matrix
        return form(self.block, self.known)

    def fields(self) -> dict[str, Any]:
        functions = self._functions
        recipe = recipe_of(functions) if isinstance(functions, FittedProblem) else functions
        recipe = recipe if isinstance(recipe, str) else picklable(recipe)
        return {"recipe": recipe, "known": curvature_fields(self.known)}

    @classmethod
    def from_fields(cls, block: Block, recipe: RecipeFields | str, known: Any) -> "Operator":
        return cls(block, recipe, curvature_from(known))

    @cached_property
    def _problem(self) -> FittedProblem:
        functions = self._functions
        if isinstance(functions, str):
            raise RuntimeError(f"the Hessian was lost in pickling: {functions}")
        return functions if isinstance(functions, FittedProblem) else pose(functions)

    def _iterate(self, hessian: Hessian, v: Array) -> Array:
        n, free, precision, is_minimum = self.block
        apply, v = restricted(hessian.dot, free, n), v[free]
        block = LinearOperator((len(v), len(v)), lambda w: apply(w.ravel()), dtype=float)
        x, info = cg(block, v, rtol=max(1e-10, 10 * precision))
        solved = not info and norm(block @ x - v) <= precision**0.35 * norm(v)
        if not solved or (is_minimum and x @ v < 0):
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or too ill-conditioned for conjugate gradients; "
                "todense() factorises it instead"
            )
        return padded(x, free, n)


Form = Matrix | Approximation | Operator
FORMS: dict[str, type[Form]] = {form.name: form for form in (Matrix, Approximation, Operator)}


def _by_columns(apply: Callable[[Array], Array], columns: Array) -> Array:
    images = np.empty(columns.shape)
    for k, column in enumerate(columns.T):
        images[:, k] = apply(column.copy())
    return images


def _inverse_diagonal(form: Matrix | Approximation) -> Array:
    n = form.block.n
    groups = np.array_split(np.arange(n), -(-n // COLUMNS_AT_ONCE))
    found = (form.solve(padded(np.eye(len(group)), group, n))[group].diagonal() for group in groups)
    return np.concatenate(list(found))
