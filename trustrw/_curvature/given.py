"""The user's second derivatives, counted and validated. They need not be finite on a bound."""

from collections.abc import Callable
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import REFUSALS, Array, NonFinite, as_array, as_vector, norm
from .._problem.box import Box
from .._problem.objective import Objective, guarded
from ..subproblem.hessian import Hessian, as_hessian


class UserHessian:
    """From `hess`, from `hessp`, or with neither, from the complex step."""

    def __init__(self, objective: Objective, hess: Any, hessp: Any) -> None:
        self.objective, self.box, self.hess, self.hessp = objective, objective.box, hess, hessp

    def at(self, x: Array) -> Hessian:
        objective, workspace, args = self.objective, self.objective.workspace, self.objective.args
        if self.hessp:
            return self._operator(x, None, "hessp")
        if not self.hess:
            return self._operator(x, complex_step(objective.complex_gradient, x), "jac")
        if workspace.deadline < inf:
            workspace.check_clock()
        objective.nhev += 1
        given = guarded(self.hess, "hess", x.copy(), *args)
        try:
            hessian = as_hessian(given, workspace, "hess")
        except NonFinite:
            hessian = as_hessian(self._finite_on_bounds(x, given), workspace, "hess")
        return self._operator(x, hessian.apply, "hess") if hessian.matrix is None else hessian

    def _operator(self, x: Array, apply: Callable[[Array], Any] | None, name: str) -> Hessian:
        objective, hessp, args = self.objective, self.hessp, self.objective.args

        def product(v: Array) -> Any:  # `guarded`, written out for the innermost loop
            objective.nhessp += 1
            try:
                return apply(v) if apply else hessp(x.copy(), v, *args)
            except REFUSALS as error:
                raise NonFinite(name) from error

        def finite_product(v: Array) -> Array:
            image = as_vector(product(v), len(x), "the product from", name)
            return image if isfinite(norm(image)) else self._finite_on_bounds(x, image)

        is_inside = name == "jac" or not isinstance(self.box, Box) or self.box.interior(x).all()
        return Hessian(product if is_inside else finite_product, objective.workspace, name)

    def _finite_on_bounds(self, x: Array, entries: Any) -> Any:
        """Replace by zero the non-finite entries of variables on a bound, where H may diverge."""
        on_bound = ~self.box.interior(x)
        if sparse.issparse(entries):
            entries = sparse.coo_array(entries, copy=True)
            at_bound = on_bound[entries.row] | on_bound[entries.col]
            entries.data[at_bound & ~np.isfinite(entries.data)] = 0
            return entries
        entries = as_array(entries, "hess")
        at_bound = on_bound | on_bound[:, None] if entries.ndim == 2 else on_bound
        return np.where(at_bound & ~np.isfinite(entries), 0.0, entries)


def complex_step(gradient: Callable[[Any], Any], x: Array) -> Callable[[Array], Array]:
    """v ↦ Hv ≈ Im g(x + ihv)/h, free of cancellation (Squire and Trapp, SIAM Rev. 40, 1998)."""

    def product(v: Array) -> Array:
        step = 1e-30 / (norm(v) or 1.0)
        grad = np.asarray(gradient(x + 1j * step * v))
        if grad.dtype.kind != "c":
            raise ValueError(f"hess='cs' needs a jac that keeps x complex, got {grad.dtype}")
        return grad.imag / step

    return product
