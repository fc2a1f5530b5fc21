"""The result's `standard_errors`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from .._pickles import Reduced, reduced
from .covariance import InverseHessian


class StandardErrors:
    def __init__(self, hess_inv: InverseHessian, runaway: Iterable[int]) -> None:
        self._hess_inv, self._runaway = hess_inv, [int(index) for index in runaway]

    def __call__(self, strict: bool = True) -> Any:
        """√diag(hess_inv). A singular Hessian raises `LinAlgError`.

        With ``strict=False`` it gives infinity for the variables that the data do not determine.
        """
        variances = self._hess_inv.variances(strict)
        if not strict:
            variances[self._runaway] = np.inf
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

    def __reduce__(self) -> Reduced:
        return reduced("standard_errors", hess_inv=self._hess_inv, runaway=self._runaway)
