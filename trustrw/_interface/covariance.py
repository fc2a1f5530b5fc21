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
from .fields import box_fields, box_from
from .inverse import FORMS, Block, Form, Matrix, Operator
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

    def todense(self) -> Array:
        """The inverse as an array. For a likelihood, it is the parameters' covariance matrix."""
        inverse = self._times(np.eye(len(self)), as_matrix=True)
        return 0.5 * (inverse + inverse.T)

    def diagonal(self) -> Array:
        return self.variances(strict=True)

    def variances(self, strict: bool) -> Array:
        """Unless `strict`, those that a singular Hessian leaves undetermined are infinite."""
        variances = np.zeros(len(self))
        if len(self._form.block.free):
            form = self._evaluated(as_matrix=True)
            assert not isinstance(form, Operator)
            variances = form.variances(strict)
        variances[[*self.held]] = [*self.held.values()]
        return variances

    def varying(self) -> list[int]:
        """The variables that are not fixed or on a bound."""
        return [*self._form.block.free, *self.held]

    def variances_of(self, jacobian: Array, sizes: Array) -> Array:
        """diag(J H⁻¹ Jᵀ), and infinity for a row that changes where f is flat.

        A held variable counts if a change by its size would matter beside the others' error.
        """
        variances = np.zeros(len(jacobian))
        if len(self._form.block.free):
            form = self._evaluated()
            if isinstance(form, Matrix) and form.is_singular():
                variances = form.spectrum.variances_of(jacobian)
            else:
                variances = np.einsum("ij,ji->i", jacobian, form.solve(jacobian.T))
        reach, errors = abs(jacobian) * sizes, np.sqrt(abs(variances))
        is_lost = reach[:, [*self.held]].sum(axis=1) > HELD_SHARE * errors
        return np.where(is_lost, np.inf, variances)

    def best_known(self) -> Any:
        """The Hessian as a matrix, a `Seed` or None, for no call of the user's functions."""
        return self._form.known

    def seed(self) -> Seed | None:
        known = self.best_known()
        if known is None or isinstance(known, Seed):
            return known if known and len(known.steps) else None
        return Seed.from_hessian(known)

    def _evaluated(self, as_matrix: bool = False) -> Form:
        """An operator gives way to its matrix if that is small or is at hand, or `as_matrix`."""
        if isinstance(self._form, Operator):
            self._form = self._form.evaluated(as_matrix)
        return self._form

    def _times(self, columns: Array, as_matrix: bool = False) -> Array:
        product = np.zeros(columns.shape)
        if len(self._form.block.free) and columns.size:
            product = self._evaluated(as_matrix).solve(columns)
        for index, variance in self.held.items():
            product[index] = variance * columns[index]
        return product

    def _is_large(self) -> bool:
        if len(self) <= STORABLE:
            return False
        form = self._evaluated() if len(self._form.block.free) else self._form
        return isinstance(form, Operator) or not isinstance(form.known, np.ndarray)

    def _form_to_store(self) -> Form:
        """Lambdas cannot be pickled and data sets should not be, so a matrix goes where it can."""
        if isinstance(self._form, Operator) and self._form.is_cut_short:
            return self._form.without_calls()
        if len(self) <= STORABLE:
            with suppress(Exception):  # the result is worth storing though its functions now fail
                return self._evaluated()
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
        known = self._hess_inv._evaluated(as_matrix=True).known
        if isinstance(known, Seed):
            return known.metric().hessian_matrix()
        return known.toarray() if sparse.issparse(known) else known.copy()

    def diagonal(self) -> Array:
        known = self._hess_inv._evaluated(as_matrix=True).known
        return (self.todense() if isinstance(known, Seed) else known).diagonal().copy()

    def _times(self, columns: Array) -> Array:
        return self._hess_inv._form.times(columns)

    def _is_large(self) -> bool:
        return self._hess_inv._is_large()

    def __reduce__(self) -> Reduced:
        return reduced("hess", hess_inv=self._hess_inv)
