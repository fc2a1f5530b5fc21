"""The result's `hess_inv`, and its `hess` if that is an operator. They cost nothing until used."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._curvature.algebra import Kept
from .._metric.seed import Seed
from .._pickles import Reduced, reduced
from .._problem.box import Space
from .._sizes import STORABLE
from .approximate import is_approximate
from .fields import box_fields, box_from
from .final import TooLarge
from .inverse import FORMS, ONLY_A_MODEL, Approximation, Block, Form, Matrix, Operator
from .symmetric import Symmetric

HELD_SHARE = 0.01
"""A change in a derived quantity matters if it is this share of its standard error."""


class InverseHessian(Symmetric):
    """The inverse of the Hessian's block on the free variables, and zero for the rest.

    A variable that was held at its limit has a huge variance, in `held`, and no covariance. The
    fit's `box` is None in the results of early releases.
    """

    kept: Kept | None = None
    """The run's pattern, order and factor. A pickle has none."""

    def __init__(self, form: Form, box: Space | None, held: dict[int, float] | None = None) -> None:
        super().__init__(form.block.n)
        self._form, self.box = form, box
        self.held = held or {}

    def logdet(self) -> float:
        """The logarithm of its determinant on the free variables, from the Hessian's factor.

        A singular or indefinite Hessian raises `LinAlgError`, as does a variable that ran away.
        """
        if self.held:
            held = [*self.held][:10]
            raise np.linalg.LinAlgError(
                f"the Hessian at x is singular: the variables {held} ran away"
            )
        if not len(self._form.block.free):
            return 0.0
        return -self._matrix().regular(is_definite=True).log_determinant()

    def diagonal(self) -> Array:
        return self.variances(strict=True)

    def variances(self, strict: bool) -> Array:
        """Unless `strict`, those that a singular Hessian leaves undetermined are infinite."""
        variances = np.zeros(len(self))
        if len(self._form.block.free):
            variances = self._matrix().variances(strict)
        variances[[*self.held]] = [*self.held.values()]
        return variances

    def varying(self) -> list[int]:
        """The variables that are not fixed or on a bound."""
        return sorted({*self._form.block.free.tolist(), *self.held})

    def variances_of(self, jacobian: Array, sizes: Array) -> Array:
        """diag(J H⁻¹ Jᵀ), and infinity for a row that changes where f is flat.

        A held variable counts if a change by its size would matter beside the others' error.
        """
        variances = np.zeros(len(jacobian))
        if len(self._form.block.free):
            solved = self._by_products(jacobian.T)
            if solved is None:
                variances = self._matrix().variances_of(jacobian)
            else:
                variances = np.einsum("ij,ji->i", jacobian, solved)
        reach, errors = abs(jacobian) * sizes, np.sqrt(abs(variances))
        is_lost = reach[:, [*self.held]].sum(axis=1) > HELD_SHARE * errors
        return np.where(is_lost, np.inf, variances)

    def best_known(self) -> Any:
        """The Hessian as a matrix, a `Seed` or None, for no call of the user's functions."""
        return self._form.known

    def of_true_hessian(self) -> "InverseHessian":
        """Itself, unless the user's second derivatives are not the gradient's."""
        form = self._form
        if isinstance(form, Approximation):
            raise RuntimeError(ONLY_A_MODEL)
        problem = form.problem if len(form.block.free) else None
        if not (problem and problem.source.exact):
            return self
        solve = None
        with suppress(TooLarge):
            self._evaluate(may_be_dense=False)
            if isinstance(form := self._form, Matrix):
                solve = form.inverted.solve
        if not is_approximate(problem, form.block.free, form.times, solve):
            return self
        differenced = Operator(form.block, problem.by_differences(), form.known)
        return InverseHessian(differenced, self.box, self.held)

    def _evaluate(self, may_be_dense: bool = True) -> None:
        if isinstance(self._form, Operator):
            self._form = self._form.evaluated(may_be_dense) or self._form

    def _matrix(self) -> Matrix:
        self._evaluate()
        if not isinstance(self._form, Matrix):
            raise RuntimeError(ONLY_A_MODEL)
        return self._form

    def _by_products(self, columns: Array) -> Any:
        """An operator's solves, unless its matrix would do better and can be had."""
        if not isinstance(form := self._form, Operator):
            return None
        if (solved := form.solve(columns, is_brief=True)) is None:
            try:
                self._evaluate()
            except TooLarge:
                return form.solve(columns)
        return solved

    def _times(self, columns: Array) -> Array:
        product = np.zeros(columns.shape)
        if len(self._form.block.free) and columns.size:
            others = columns.copy()
            others[[*self.held]] = 0.0
            solved = self._by_products(others)
            product = self._form.solve(others) if solved is None else solved
        for index, variance in self.held.items():
            product[index] = variance * columns[index]
        return product

    def _is_large(self) -> bool:
        is_dense = isinstance(self._form, Matrix) and isinstance(self._form.known, np.ndarray)
        return len(self) > STORABLE and not is_dense

    @property
    def needs_functions(self) -> bool:
        return isinstance(self._form, Operator)

    @property
    def is_at_minimum(self) -> bool:
        return self._form.block.is_minimum

    def _form_to_store(self) -> Form:
        """Lambdas cannot be pickled and data sets should not be, so a matrix goes where it can."""
        if isinstance(self._form, Operator) and self._form.is_cut_short:
            return Approximation(self._form.block, self._form.known)
        if len(self) <= STORABLE:
            with suppress(Exception):  # the result is worth storing though its functions now fail
                self._evaluate()
        return self._form

    def __reduce__(self) -> Reduced:
        form = self._form_to_store()
        n, free, precision, is_minimum = form.block
        return reduced(
            "hess_inv",
            n=n,
            free=free if len(free) < n else None,
            precision=precision,
            is_minimum=is_minimum,
            bounds=self.box and box_fields(self.box),
            form=form.name,
            contents=form.fields(),
            held=self.held,
        )

    @classmethod
    def from_fields(
        cls, n: int, free: Any, precision: float, is_minimum: bool, bounds: Any, form: str,
        contents: dict[str, Any], held: dict[int, float] | None = None,
    ) -> "InverseHessian":  # fmt: skip
        block = Block(n, np.arange(n) if free is None else free, precision, is_minimum)
        return cls(FORMS[form].from_fields(block, **contents), bounds and box_from(bounds), held)


class HessianOperator(Symmetric):
    """The Hessian of all the variables. It shares with `hess_inv` what either has evaluated."""

    def __init__(self, hess_inv: InverseHessian) -> None:
        super().__init__(len(hess_inv))
        self._hess_inv = hess_inv

    def todense(self) -> Array:
        known = self._known()
        if isinstance(known, Seed):
            return super().todense()
        return known.toarray() if sparse.issparse(known) else known.copy()

    def diagonal(self) -> Array:
        known = self._known()
        return (self.todense() if isinstance(known, Seed) else known).diagonal().copy()

    def _known(self) -> Any:
        self._hess_inv._evaluate()
        return self._hess_inv.best_known()

    def _times(self, columns: Array) -> Array:
        return self._hess_inv._form.times(columns)

    def _is_large(self) -> bool:
        return self._hess_inv._is_large()

    def __reduce__(self) -> Reduced:
        return reduced("hess", hess_inv=self._hess_inv)
