"""The result's `standard_errors`."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import Array
from .._pickles import Reduced, reduced
from .._problem.box import Space
from .._sizes import STORABLE
from .._warnings import warn_user
from .covariance import InverseHessian
from .derived import Derived, conditional_errors
from .final import DataChanged

TOLERATED = 0.02
"""The errors of an approximate Hessian are given if they are all within this share of the true."""

UNTESTED = (
    "The data of fun have changed since the fit, so these errors come from hess as it was given, "
    "which could not be tested against the gradient. Ask for them first, or pass the data in args."
)


class StandardErrors:
    """`x` is None in the results of early releases. A framework's fit has a `layout`, and gets
    them in the structure of its parameters."""

    def __init__(
        self, hess_inv: InverseHessian, runaway: Iterable[int], x: Any = None, layout: Any = None
    ) -> None:
        self._hess_inv, self._runaway = hess_inv, [int(index) for index in runaway]
        self._x, self._layout = x, layout
        self._true: InverseHessian | None = None

    def __call__(self, strict: bool = True, *, of: Callable[..., Any] | None = None) -> Any:
        """√diag(hess_inv), or the errors by differences if `hess` is not the true Hessian.

        A singular Hessian raises `LinAlgError`.
        With ``strict=False`` it gives infinity for the variables that the data do not determine.
        With `of`, a function of x that gives a number or a 1-D array, it gives the delta method's
        errors for those values, and only their being undetermined matters.
        """
        if of is not None:
            return self._of(of, strict)
        variances = self._chosen(lambda hess_inv: hess_inv.variances(strict))
        if not strict:
            variances[[*self._runaway, *self._hess_inv.held]] = np.inf
        if layout := self._layout:
            return layout.arranged(_roots(variances, lambda index: layout.names()[index]))
        return _roots(variances, "x[{}]".format)

    def _of(self, function: Callable[..., Any], strict: bool) -> Any:
        hess_inv, x = self._hess_inv, self._x
        if x is None:
            raise ValueError(
                "this result was stored by a release without `of`: fit again from result.x"
            )
        errors = conditional_errors(x, hess_inv.best_known())
        function = self._layout.of_vector(function) if self._layout else function
        derived = Derived(function, x, hess_inv.box or Space(), errors)
        jacobian = derived.jacobian(x, variables=hess_inv.varying())
        if not np.isfinite(jacobian).all():
            raise ValueError("of must be finite around the fit, but its slope could not be had")
        variances = self._chosen(lambda each: each.variances_of(jacobian, np.maximum(abs(x), 1.0)))
        if strict and (undetermined := np.flatnonzero(np.isinf(variances))).size:
            raise np.linalg.LinAlgError(
                f"the data do not determine the values {undetermined[:10].tolist()} of `of`, which "
                "change where fun is flat; strict=False gives infinity for them"
            )
        roots = _roots(variances, "of[{}]".format)
        return roots[0] if derived.is_scalar else roots

    def _chosen(self, variances_by: Callable[[InverseHessian], Array]) -> Array:
        """Those of `hess_inv`, unless the true Hessian's differ from them by enough to matter."""
        if self._true is None:
            try:
                self._true = self._hess_inv.of_true_hessian()
            except DataChanged:
                if self._hess_inv.needs_functions:
                    raise
                self._true = self._hess_inv
                warn_user(UNTESTED)
        true = variances_by(self._true)
        if self._true is not self._hess_inv:
            with suppress(np.linalg.LinAlgError):
                given = variances_by(self._hess_inv)
                return given if np.allclose(given, true, rtol=2 * TOLERATED, atol=0) else true
        return true

    def _to_store(self) -> InverseHessian:
        """A matrix goes without the functions to test it by, so the copy gets the outcome."""
        keeps_functions = self._hess_inv.needs_functions and len(self._hess_inv) > STORABLE
        if self._true is None and self._hess_inv.is_at_minimum and not keeps_functions:
            with suppress(Exception):  # the result is worth storing though its functions now fail
                return self._hess_inv.of_true_hessian()
        return self._hess_inv if self._true is None else self._true

    def __repr__(self) -> str:
        return "<call standard_errors() for them>"

    def __reduce__(self) -> Reduced:
        fields = {"hess_inv": self._to_store(), "runaway": self._runaway, "x": self._x}
        if self._layout:
            return reduced("structured_errors", layout=self._layout, **fields)
        return reduced("standard_errors", **fields)


def _roots(variances: Array, name: Callable[[int], str]) -> Array:
    if (negative := np.flatnonzero(variances < 0)).size:
        raise np.linalg.LinAlgError(
            f"{name(int(negative[0]))} has a negative variance, so the fit did not end at a minimum"
        )
    return np.sqrt(variances)
