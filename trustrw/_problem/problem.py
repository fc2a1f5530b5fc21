"""The problem as the loop sees it: points with gradients, and Hessians, wherever they come from."""

from collections.abc import Callable
from functools import cached_property
from math import inf, isfinite, sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy

from .._arrays import REFUSALS, Array, NonFinite, as_array, as_caller, as_vector, norm
from .._curvature.axes import Axes
from .._curvature.forward import forward_gradient
from .._curvature.matrix import Differenced, difference
from .._curvature.products import DifferencedProducts, complex_step
from .._curvature.stencil import ValueStencil
from .._sizes import DENSE, FEW
from ..subproblem.hessian import Hessian, as_hessian
from .box import Box
from .noise import ZERO, ZERO_BY_PRODUCTS, Noise
from .objective import Objective, Point, guarded

SCHEMES = ("2-point", "3-point", "cs")


class Problem:
    def __init__(self, objective: Objective, hess: Any, hessp: Any, x0: Array) -> None:
        self.objective, self.box, self.workspace = objective, objective.box, objective.workspace
        self.x0, self._is_boxed = x0, isinstance(self.box, Box)
        self.value, self._gradient = as_caller(objective.value), as_caller(objective.gradient)
        self.hess = self.hessp = self.scheme = None
        if hessp is not None and not callable(hessp):
            raise ValueError(f"hessp must be callable, got {hessp!r:.60}")
        if isinstance(hess, str) and hess in SCHEMES:
            self.scheme = hess
        elif callable(hess) and not hasattr(hess, "matvec"):
            self.hess = hess
        elif hess is None:
            self.hessp = hessp
        elif not isinstance(hess, HessianUpdateStrategy):  # which asks for secant steps
            raise ValueError(
                f"hess must be a function of x, one of {SCHEMES}, or a HessianUpdateStrategy, "
                f"got {hess!r:.60}"
            )
        if self.scheme == "cs" and not objective.has_gradient:
            raise ValueError("hess='cs' needs a gradient: give jac, got jac=None")
        self.exact = self.hess is not None or self.hessp is not None or self.scheme == "cs"
        """Whether this is the true Hessian, so that its curvature can be vouched for."""
        self.forms_matrix = len(x0) <= (FEW if objective.has_gradient else DENSE)
        """Whether differences give a matrix, and not products."""
        self.nhev = self._products = 0
        self.differenced: Differenced | None = None
        """The latest matrix of differences."""
        self._forward = not self.exact  # whether n values will do for a gradient

        f0 = objective.value(x0, refusals=())
        if f0 == inf:
            raise ValueError(f"at x0, {NonFinite('fun')}")
        self.noise = Noise(
            objective, f0, ZERO if self.exact or self.forms_matrix else ZERO_BY_PRODUCTS
        )

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.box, len(self.x0))

    @property
    def precision(self) -> float:
        """The relative error of the Hessians that `hessian` gives."""
        if self.exact or self.forms_matrix:
            return self.objective.precision
        return sqrt(self._gradient_precision)

    @property
    def nhessp(self) -> int:
        """The products asked of the user's Hessian, also if it has since been set aside."""
        return self.workspace.operator_products if self.exact else self._products

    @property
    def gradients(self) -> float:
        """The run's cost so far."""
        return self.objective.njev or self.objective.nfev / len(self.x0)

    @property
    def hessian_cost(self) -> float:
        """About what a matrix of differences costs, in gradients."""
        n = len(self.x0)
        return n if self.objective.has_gradient else (n + 7) / 2

    def polished(self, f: float) -> float:
        """A promise that is not worth a step. Products by differences resolve less."""
        if self.exact or self.forms_matrix:
            return self.noise.polished(f)
        return max(self.noise.polished(f), 1e-3 * self.noise.rounding(f))

    def point(self, x: Array, f: float) -> Point:
        """Add the gradient to a finite value."""
        objective = self.objective
        grad = self._gradient(x) if objective.has_gradient else self._gradient_from_values(x, f)
        if not isfinite(size := norm(grad)):
            name = "jac" if objective.jac else "fun's gradient" if objective.paired else "fun"
            raise NonFinite(name)
        return Point(x, f, grad, self.box.stationarity(x, grad) if self._is_boxed else size)

    def hessian(self, point: Point, scale: Array | None = None) -> Hessian:
        """The Hessian in its cheapest form. `scale` holds the variables' sizes, if known.

        Without `jac`, the point's gradient is made as accurate as differences allow.
        """
        if self.exact:
            hessian = self._exact_hessian(point.x)
            if self.forms_matrix and not self.objective.has_gradient:
                hessian = hessian.formed()
                self.axes.follow(hessian.dense())
            return hessian
        if self.forms_matrix:
            return self.matrix_by_differences(point)
        if self._forward and not self.objective.has_gradient:
            self._forward = False
            point.refine(self._gradient_from_values(point.x, point.f), self.box)
        return DifferencedProducts(
            self._nearby_gradients, self.noise, point, scale, point.x - self.x0,
            self._gradient_precision, central=self.scheme == "3-point",
        )  # fmt: skip

    def matrix_by_differences(self, point: Point, careful: bool = False) -> Hessian:
        thorough = careful or self.scheme == "3-point"
        self.differenced = difference(self.axes, self.noise, point, thorough, careful)
        return as_hessian(self.differenced.matrix, self.workspace, "the differenced Hessian")

    def held_hessian(self, point: Point, error: float = inf) -> Hessian | None:
        """The latest matrix of differences, if it holds at `point` with less than this error."""
        if self.differenced and self.differenced.error_at(point) < error:
            return as_hessian(self.differenced.matrix, self.workspace, "the differenced Hessian")
        return None

    def abandon_hessian(self) -> None:
        """Go on as if no second derivative had been given."""
        self.hess = self.hessp = self.scheme = None
        self.exact, self._products = False, self.nhessp

    @property
    def _gradient_precision(self) -> float:
        return self.objective.precision ** (1 if self.objective.has_gradient else 3 / 4)

    def _exact_hessian(self, x: Array) -> Hessian:
        workspace, args = self.workspace, self.objective.args
        if self.hess:
            workspace.check_clock()
            self.nhev += 1
            given = guarded(self.hess, "hess", x.copy(), *args)
            try:
                hessian = as_hessian(given, workspace, "hess")
            except NonFinite:
                hessian = as_hessian(self._finite_on_bounds(x, given), workspace, "hess")
            if hessian.matrix is not None:
                return hessian
            return self._operator(x, lambda v: guarded(hessian.apply, "hess", v), "hess")
        if not (hessp := self.hessp):
            return Hessian(complex_step(self.objective.complex_gradient, x), workspace, "jac")

        def product(v: Array) -> Any:  # `guarded`, written out for the innermost loop
            try:
                return hessp(x.copy(), v, *args)
            except REFUSALS as error:
                raise NonFinite("hessp") from error

        return self._operator(x, product, "hessp")

    def _operator(self, x: Array, product: Callable[[Array], Any], name: str) -> Hessian:
        if not self._is_boxed or self.box.interior(x).all():
            return Hessian(product, self.workspace, name)

        def finite_product(v: Array) -> Array:
            image = as_vector(product(v), len(x), "the product from", name)
            return image if isfinite(norm(image)) else self._finite_on_bounds(x, image)

        return Hessian(finite_product, self.workspace, name)

    def _finite_on_bounds(self, x: Array, entries: Any) -> Any:
        """Curvature may be infinite on a bound. It then says nothing, and counts as none."""
        on_bound = ~self.box.interior(x)
        if sparse.issparse(entries):
            entries = sparse.coo_array(entries, copy=True)
            excused = on_bound[entries.row] | on_bound[entries.col]
            entries.data[excused & ~np.isfinite(entries.data)] = 0
            return entries
        entries = as_array(entries, "hess")
        excused = on_bound | on_bound[:, None] if entries.ndim == 2 else on_bound
        return np.where(excused & ~np.isfinite(entries), 0.0, entries)

    def _gradient_from_values(self, x: Array, f: float) -> Array:
        grad = forward_gradient(self.noise, self.axes, self.x0, x, f) if self._forward else None
        if grad is not None:
            return grad
        stencil = ValueStencil(self.noise, x, f)
        if self.forms_matrix:
            return self.axes.survey(stencil).gradient()
        return self.axes.coordinate_gradient(stencil)

    def _nearby_gradients(self, points: list[Array], doubtful: list[bool]) -> list[Array | None]:
        if self.objective.has_gradient:
            return self.objective.gradients(points, doubtful)
        pairs = zip(points, self.objective.values(points), strict=True)
        return [self._gradient_from_values(x, f) if f < inf else None for x, f in pairs]
