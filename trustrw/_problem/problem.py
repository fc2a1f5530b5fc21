"""The problem as the loop sees it: points with gradients, and Hessians, wherever they come from."""

from copy import deepcopy
from functools import cached_property
from math import inf, isfinite, sqrt
from typing import Any
from warnings import warn

from scipy.optimize import HessianUpdateStrategy, OptimizeWarning

from .._arrays import Array, NonFinite, norm
from ..subproblem.hessian import Hessian, as_hessian
from .axes import Axes, Survey
from .differences import GradientDifference, complex_step
from .noise import Noise
from .objective import REFUSALS, Objective, Point, guarded
from .stencil import ForwardStencil, GradientStencil, Stencil, ValueStencil

SCHEMES = ("2-point", "3-point", "cs")

MATRIX_FROM_GRADIENTS, MATRIX_FROM_VALUES = 20, 100
"""Up to these sizes, differences give a matrix for about the cost of a solve by products."""


class Problem:
    def __init__(self, objective: Objective, hess: Any, hessp: Any, x0: Array) -> None:
        self.objective, self.box, self.workspace = objective, objective.box, objective.workspace
        self.x0 = x0
        self.hess = self.hessp = self.scheme = self._update = None
        if hessp is not None and not callable(hessp):
            raise ValueError(f"hessp must be callable, got {hessp!r:.60}")
        if isinstance(hess, HessianUpdateStrategy):
            self._update = deepcopy(hess)
            self._update.initialize(len(x0), "hess")
        elif isinstance(hess, str) and hess in SCHEMES:
            self.scheme = hess
        elif callable(hess) and not hasattr(hess, "matvec"):
            self.hess = hess
        elif hess is None:
            self.hessp = hessp
        else:
            raise ValueError(
                f"hess must be a function of x, one of {SCHEMES}, or a HessianUpdateStrategy, "
                f"got {hess!r:.60}"
            )
        if self.scheme == "cs" and not objective.has_gradient:
            raise ValueError("hess='cs' needs a gradient: give jac, got jac=None")
        self.exact = self.hess is not None or self.hessp is not None or self.scheme == "cs"
        """Whether this is the true Hessian, so that its curvature can be vouched for."""
        limit = MATRIX_FROM_GRADIENTS if objective.has_gradient else MATRIX_FROM_VALUES
        self.small = len(x0) <= limit
        gradient_alone = hess is None and hessp is None and objective.has_gradient
        forward = self.scheme == "2-point" or (gradient_alone and self.small)
        self.provisional = self._update is not None or forward
        """Whether the Hessians are too rough to judge a minimum by."""
        self.nhev = 0
        self._updated_at: Point | None = None
        self._survey: Survey | None = None

        f0 = objective.value(x0, refusals=())
        if f0 == inf:
            raise ValueError(f"at x0, {NonFinite('fun')}")
        self.noise = Noise(objective, f0)

    @cached_property
    def axes(self) -> Axes:
        return Axes(self.box, len(self.x0))

    @property
    def precision(self) -> float:
        """The relative error of the Hessians that `hessian` gives."""
        if self.exact or self.small:
            return self.objective.precision
        return sqrt(self._gradient_precision)

    def point(self, x: Array, f: float) -> Point:
        """Add the gradient to a finite value."""
        objective = self.objective
        grad = objective.gradient(x) if objective.has_gradient else self._gradient_from_values(x, f)
        if not isfinite(norm(grad)):
            name = "jac" if objective.jac else "fun's gradient" if objective.paired else "fun"
            raise NonFinite(name)
        return Point(x, f, grad, self.box.stationarity(x, grad))

    def hessian(self, point: Point, scale: Array | None = None) -> Hessian:
        """The Hessian in its cheapest form. `scale` holds the variables' sizes, if known."""
        if self.exact:
            hessian = self._exact_hessian(point.x)
            if self.small and not self.objective.has_gradient:
                hessian = hessian.formed()
                self.axes.follow(hessian.dense())
            return hessian
        if self._update:
            return as_hessian(self._updated(self._update, point), self.workspace, "hess")
        if self.small:
            return self.matrix_by_differences(point)
        product = GradientDifference(
            self._nearby_gradient, self.noise, point, scale, point.x - self.x0,
            self._gradient_precision, central=self.scheme == "3-point",
        )  # fmt: skip
        return Hessian(product, self.workspace, "the differenced gradient")

    def matrix_by_differences(self, point: Point, careful: bool = False) -> Hessian:
        survey = self._survey
        if careful or not (survey and survey.stencil.x is point.x):
            survey = self.axes.survey(self._stencil(point, careful))
        return as_hessian(self.axes.hessian(survey), self.workspace, "the differenced Hessian")

    def abandon_hessian(self, reason: object) -> None:
        """Go on as if no second derivative had been given."""
        warn(f"{reason}. The fit goes on with the gradient alone.", OptimizeWarning, stacklevel=2)
        self.hess = self.hessp = self.scheme = None
        self.exact = False

    def confirm(self) -> None:
        """From now on, take careful differences in place of provisional Hessians.

        A quasi-Newton matrix says nothing about directions that no step has taken.
        """
        self._update, self.provisional = None, False

    @property
    def _gradient_precision(self) -> float:
        return self.objective.precision ** (1 if self.objective.has_gradient else 3 / 4)

    def _exact_hessian(self, x: Array) -> Hessian:
        workspace, args = self.workspace, self.objective.args
        if self.hess:
            workspace.check_clock()
            self.nhev += 1
            hessian = as_hessian(guarded(self.hess, "hess", x.copy(), *args), workspace, "hess")
            if hessian.matrix is not None:
                return hessian
            return Hessian(lambda v: guarded(hessian.apply, "hess", v), workspace, "hess")
        if not (hessp := self.hessp):
            return Hessian(complex_step(self.objective.complex_gradient, x), workspace, "jac")

        def product(v: Array) -> Any:  # `guarded`, written out for the innermost loop
            try:
                return hessp(x.copy(), v, *args)
            except REFUSALS as error:
                raise NonFinite("hessp") from error

        return Hessian(product, workspace, "hessp")

    def _stencil(self, point: Point, careful: bool) -> Stencil:
        if not self.objective.has_gradient:
            return ValueStencil(self.noise, point.x, point.f, careful)
        kind = ForwardStencil if self.provisional else GradientStencil
        return kind(self.noise, point.x, point.f, point.grad, careful)

    def _gradient_from_values(self, x: Array, f: float) -> Array:
        stencil = ValueStencil(self.noise, x, f)
        if not self.small:
            return self.axes.coordinate_gradient(stencil)
        self._survey = self.axes.survey(stencil)
        return self.axes.gradient(self._survey)

    def _nearby_gradient(self, x: Array, check_domain: bool) -> Array | None:
        if self.objective.has_gradient:
            return self.objective.nearby_gradient(x, check_domain)
        f = self.objective.value(x)
        return self._gradient_from_values(x, f) if f < inf else None

    def _updated(self, update: HessianUpdateStrategy, point: Point) -> Array:
        last, self._updated_at = self._updated_at, point
        if last and (point.grad != last.grad).any():
            update.update(point.x - last.x, point.grad - last.grad)
        return update.get_matrix()
