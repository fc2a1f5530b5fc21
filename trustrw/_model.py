"""The quadratic model at one point: prepared once, and asked for a step at each trial radius."""

from functools import cached_property
from math import isfinite, sqrt

from ._arrays import Array, NonFinite, dot, norm
from ._objective import Point
from ._options import Options
from ._policies import first_radius, forcing_term, hard_case_update
from ._preconditioner import PreconditionerSource
from ._scaling import AutoScale
from ._second_order import HessianSource
from .subproblem.hessian import Hessian
from .subproblem.lanczos import Preconditioner
from .subproblem.methods import DEFAULT_METHODS, default_solver, reference_solver
from .subproblem.rw import RW
from .subproblem.step import Accuracy, GlobalSolver, Solver, Step

SLACK = 0.1
"""The relative error that an inexact step may have in its multiplier and its radius."""

EXACT = 1e-8
"""The relative residual of a step that is not to be inexact."""

GTOL_SHARE = 0.5
NOISE = 4.0

CURVATURE = 1e-8
"""An eigenvalue is negative if it is below zero by this share of |H|."""


class Model:
    """Works in scaled variables. A step's `x` comes out in the user's, and its length does not."""

    def __init__(
        self,
        point: Point,
        hessian: Hessian,
        options: Options,
        precondition: Preconditioner | None,
        forcing: float,
        unit: float,
        precision: float,
    ) -> None:
        self.point = point
        self.hessian = hessian
        self.options = options
        self.precondition = precondition
        self.forcing = forcing if options.inexact else min(forcing, EXACT)
        self.unit = unit
        self.precision = precision
        self.scale = scale = hessian.scale
        self.grad = grad = point.grad if scale is None else point.grad * scale
        self.grad_norm = sqrt(abs(dot(grad, precondition(grad)))) if precondition else norm(grad)
        self.convex: bool | None = None
        """The curvature check's answer, once it has one."""

        method = options.subproblem
        self._global: GlobalSolver
        self._solver: Solver
        if precondition:
            self._solver = self._global = RW(hessian, grad, precondition=precondition)
        elif method in DEFAULT_METHODS:
            self._solver = self._global = default_solver(method, hessian, grad)
        else:
            self._solver = reference_solver(method, hessian, grad)
            self._global = default_solver("auto", hessian, grad)

    def first_radius(self) -> float:
        product_norm = 0.0
        if self.grad_norm:
            precondition = self.precondition or (lambda v: v)
            product = self.hessian.dot(precondition(self.grad / self.grad_norm))
            product_norm = norm(product)
            if not isfinite(product_norm):
                raise NonFinite(self.hessian.name)
            if self.precondition and product_norm:
                product /= product_norm
                product_norm *= sqrt(abs(dot(product, self.precondition(product))))
        return first_radius(self.grad_norm, product_norm, self.length(self.point.x))

    def length(self, v: Array) -> float:
        """The 2-norm of v in the scaled variables."""
        return norm(v if self.scale is None else v / self.scale)

    def step(self, radius: float) -> tuple[Step, float]:
        """The next step, and the radius that it stands for: the hard case may shorten that."""
        escaping = self.convex is False
        accuracy = Accuracy(
            self._residual(self.forcing),
            certify=escaping or not self.options.inexact,
            slack=SLACK if self.options.inexact else 0.0,
        )
        step = (self._global if escaping else self._solver).solve(radius, accuracy)
        if self.options.hard_case != "boundary" and (inner := hard_case_update(step)):
            step, radius = inner, inner.length
        return self._unscaled(step), radius

    def accurate_step(self, radius: float) -> Step:
        """The step with a residual so small that no flat direction hides a long move."""
        accuracy = Accuracy(self._residual(EXACT), certify=False, slack=SLACK)
        return self._unscaled(self._global.solve(radius, accuracy))

    def check_curvature(self) -> bool | None:
        if self.convex is None:
            self.convex = self._global.is_convex(max(CURVATURE, 10 * self.precision))
        return self.convex

    def _residual(self, forcing: float) -> float:
        """The residual to ask for: never far below gtol, nor below the noise in the gradient."""
        if gtol := self.options.gtol:
            enough = GTOL_SHARE * gtol / self.point.grad_norm if self.point.grad_norm > gtol else 0.1
            return self.grad_norm * (max(forcing, enough) if self.options.inexact else forcing)
        if forcing > 1e-4 or self.precondition:
            return forcing * self.grad_norm
        return max(forcing * self.grad_norm, self._grad_noise)

    @cached_property
    def _grad_noise(self) -> float:
        """How much the gradient changes when x is rounded."""
        x = self.point.x if self.scale is None else self.point.x / self.scale
        jitter = x * self.hessian.workspace.gaussian
        return NOISE * self.unit * norm(self.hessian.dot(jitter))

    def _unscaled(self, step: Step) -> Step:
        if self.scale is None:
            return step
        return Step(step.x * self.scale, step.length, step.multiplier, step.fun, step.case, 0.0)


class Modeller:
    """Builds each point's model, and keeps what carries over: above all, the scale."""

    def __init__(self, source: HessianSource, options: Options) -> None:
        objective, x_scale = source.objective, options.x_scale
        self.source = source
        self.options = options
        self._scale = None if isinstance(x_scale, str) else x_scale
        self._auto_scale = AutoScale() if isinstance(x_scale, str) else None
        self._preconditioner = None
        if options.preconditioner is not None:
            self._preconditioner = PreconditionerSource(
                options.preconditioner, objective.args, len(objective.x0)
            )
        self._first_grad_norm = 0.0
        self._spent = 0

    def at(self, point: Point) -> Model:
        source, workspace = self.source, self.source.objective.workspace
        hessian = source.at(point)
        hessian.scale = self._scale
        if self._auto_scale:
            scale = self._auto_scale.update(hessian, workspace.products - self._spent)
            if scale is not None:
                hessian.scale = self._scale = scale
            self._spent = workspace.products
        self._first_grad_norm = max(self._first_grad_norm, point.grad_norm)
        return Model(
            point,
            hessian,
            self.options,
            self._preconditioner.at(point.x) if self._preconditioner else None,
            forcing_term(point.grad_norm, self._first_grad_norm),
            source.objective.precision,
            source.precision,
        )
