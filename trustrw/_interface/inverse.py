"""The three forms of the Hessian at the result: a matrix, an operator, and what a run had learned.

Each gives Hv by `times` and H⁻¹v by `solve`, for the columns v of an array. Its `known` is the best
matrix or `Seed` that costs no call of the user's functions, and its `fields` are what is pickled.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, padded
from .._curvature.algebra import Kept
from .._metric.metric import Metric
from .._metric.seed import Seed
from .._sizes import DENSE, STORABLE
from ..subproblem.hessian import Hessian, as_hessian
from ..subproblem.rw import full_limit
from .fields import curvature_fields, curvature_from
from .final import DENSE_COPIES, FittedProblem, TooLarge, workspace_after
from .iterated import by_conjugate_gradients
from .recipe import RecipeFields, picklable, pose, recipe_of
from .singular import Inverted, by_spectrum
from .soft import Unresolved, by_soft_modes

SHORT_SOLVES, FEW_COLUMNS = 300, 10
"""A large operator's matrix is sought for a product with more columns than the second number, or
whose conjugate gradients take more products than the first."""

ONLY_A_MODEL = (
    "this result was cut short and then stored, so its hess_inv is only the run's last model, "
    "which gives no errors: fit again from result.x, with result.hess_inv as hess_inv0"
)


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
    keeps the answer: the `flat` variables, the `variances` of the rest, and the soft `modes` that
    correct a factor.
    """

    name = "matrix"

    def __init__(
        self,
        block: Block,
        matrix: Any,
        problem: FittedProblem | None = None,
        flat: list[int] | None = None,
        variances: Array | None = None,
        modes: tuple[Array, Array] | None = None,
    ) -> None:
        self.block, self.known, self.problem = block, matrix, problem
        self._flat, self._variances = flat or None, variances
        self._modes = modes

    def times(self, columns: Array) -> Array:
        return self.known @ columns

    def solve(self, columns: Array) -> Array:
        try:
            return self.regular().solve(columns)
        except TooLarge:
            return _iterated(self.block, self._hessian, columns)

    def variances(self, strict: bool) -> Array:
        if self._variances is None or (strict and np.isinf(self._variances).any()):
            self._variances = (self.regular() if strict else self.inverted).variances
        return self._variances.copy()

    def variances_of(self, jacobian: Array) -> Array:
        try:
            return self.inverted.variances_of(jacobian)
        except TooLarge:
            return np.einsum("ij,ji->i", jacobian, self.solve(jacobian.T))

    def regular(self, is_definite: bool = False) -> Inverted:
        """Its inverse, if it has one. At a minimum it must be definite too."""
        if flat := self._flat or self.inverted.flat:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular, so it has no inverse, though "
                "standard_errors(strict=False) gives what errors there are: fun is flat along a "
                f"direction that involves the variables {flat[:10]}"
            )
        if (is_definite or self.block.is_minimum) and not self.inverted.is_definite:
            raise np.linalg.LinAlgError(
                "the Hessian at x is singular or indefinite, so its inverse is no covariance matrix"
            )
        return self.inverted

    @cached_property
    def inverted(self) -> Inverted:
        """A factor is far quicker for a sparse one, but the spectrum parts flat modes better."""
        n, free, precision, is_minimum = self.block
        problem, is_noisy = self.problem if is_minimum else None, self._is_noisy
        with np.errstate(all="ignore"):
            if n > STORABLE:
                try:
                    measurer = self.problem if is_noisy else problem
                    return by_soft_modes(self._hessian, free, precision, measurer, self._modes)
                except Unresolved:
                    if is_noisy or 16 * DENSE_COPIES * n * n > self._hessian.workspace.memory:
                        raise
            elif n > DENSE and sparse.issparse(self.known) and is_minimum and not self._flat:
                with suppress(Unresolved, TooLarge):
                    found = by_soft_modes(self._hessian, free, precision, problem, self._modes)
                    if found.is_definite and not found.flat:
                        return found
            return by_spectrum(self.known, free, precision, problem, self._flat or [], is_minimum)

    def fields(self) -> dict[str, Any]:
        n, free, _, is_minimum = self.block
        is_due = self._is_noisy or (is_minimum and (n <= STORABLE or "inverted" in vars(self)))
        if self.problem and len(free) and is_due:
            with suppress(Exception):  # the result is worth storing though its functions now fail
                if flat := self.inverted.flat:
                    self._flat, self._variances = flat, self.inverted.variances
                self._modes = self.inverted.measured
        fields = {"flat": self._flat, "variances": self._variances, "modes": self._modes}
        return {"matrix": curvature_fields(self.known), **fields}

    @classmethod
    def from_fields(
        cls, block: Block, matrix: Any, flat: Any, variances: Any, modes: Any = None
    ) -> "Matrix":
        return cls(block, curvature_from(matrix), None, flat, variances, modes)

    @property
    def _is_noisy(self) -> bool:
        """Whether it is large, and was read from differences."""
        return bool(self.problem and not self.problem.source.exact and self.block.n > STORABLE)

    @cached_property
    def _hessian(self) -> Hessian:
        problem, matrix = self.problem, self.known
        kept = (problem and problem.kept) or (Kept.of(matrix) if sparse.issparse(matrix) else None)
        workspace = workspace_after(self.block.n, problem.budget if problem else None, kept)
        return as_hessian(matrix, workspace, "hess", symmetrise=sparse.issparse(matrix))


class Approximation:
    """What a run that was cut short had last stepped by: a `Seed`, or an earlier point's matrix."""

    name = "learned"

    def __init__(self, block: Block, known: Any) -> None:
        self.block, self.known = block, known

    def times(self, columns: Array) -> Array:
        if isinstance(self.known, Seed):
            return _by_columns(self.known.metric().hessian_times, columns)
        return self.known @ columns

    def solve(self, columns: Array) -> Array:
        n, free, known = self.block.n, self.block.free, self.known
        seed = known if isinstance(known, Seed) else Seed.from_hessian(known)
        metric: Any = seed.metric().restricted(free)
        return padded(_by_columns(metric.precondition, columns[free]), free, n)

    def fields(self) -> dict[str, Any]:
        return {"seed": curvature_fields(self.known)}

    @classmethod
    def from_fields(cls, block: Block, seed: Any) -> "Approximation":
        return cls(block, curvature_from(seed))


class Operator:
    """The user's functions, which are called at each use.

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

    @cached_property
    def known(self) -> Any:
        known = self._known
        return Seed.of(known, self.block.n) if isinstance(known, Metric) else known

    def evaluated(self, may_be_dense: bool = True) -> "Matrix | None":
        """Its matrix. A large one without a pattern is None, unless it `may_be_dense`."""
        if (matrix := self.problem.matrix(may_be_dense)) is None:
            return None
        is_posed = not isinstance(self._functions, FittedProblem) and self.block.n <= STORABLE
        return Matrix(self.block, matrix, None if is_posed else self.problem)

    def solve(self, columns: Array, is_brief: bool = False) -> Any:
        """By conjugate gradients. If it `is_brief`, it gives None where a matrix may do better."""
        problem = self.problem
        has_factor = problem.kept and problem.kept.metric
        if is_brief and (self.block.n <= STORABLE or has_factor or columns.shape[1] > FEW_COLUMNS):
            return None
        with problem.calling():
            return _iterated(self.block, problem.local.hessian, columns, is_brief)

    def times(self, columns: Array) -> Array:
        with self.problem.calling():
            return _by_columns(self.problem.local.hessian.dot, columns)

    def fields(self) -> dict[str, Any]:
        functions = self._functions
        recipe = recipe_of(functions) if isinstance(functions, FittedProblem) else functions
        recipe = recipe if isinstance(recipe, str) else picklable(recipe)
        return {"recipe": recipe, "known": curvature_fields(self.known)}

    @classmethod
    def from_fields(cls, block: Block, recipe: RecipeFields | str, known: Any) -> "Operator":
        return cls(block, recipe, curvature_from(known))

    @cached_property
    def problem(self) -> FittedProblem:
        functions = self._functions
        if isinstance(functions, str):
            raise RuntimeError(f"the Hessian was lost in pickling: {functions}")
        return functions if isinstance(functions, FittedProblem) else pose(functions)


Form = Matrix | Approximation | Operator
FORMS: dict[str, type[Form]] = {form.name: form for form in (Matrix, Approximation, Operator)}


def _by_columns(apply: Callable[[Array], Array], columns: Array) -> Array:
    images = np.empty(columns.shape)
    for k, column in enumerate(columns.T):
        images[:, k] = apply(column.copy())
    return images


def _iterated(block: Block, hessian: Hessian, columns: Array, is_brief: bool = False) -> Any:
    most = SHORT_SOLVES if is_brief else full_limit(block.n)
    solved = by_conjugate_gradients(hessian, block.free, columns, block.precision, most)
    if solved is None and not is_brief:
        raise np.linalg.LinAlgError(
            "the Hessian at x is singular or too ill-conditioned for conjugate gradients, and its "
            "factor does not fit in the option memory"
        )
    return solved
