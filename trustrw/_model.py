"""The quadratic model and its trust region: prepared once a point, and solved once a radius."""

from collections.abc import Callable
from typing import TypeVar

from ._arrays import Array, norm
from ._objective import Point
from ._options import Options
from ._policies import first_radius, forcing_term, hard_case_update
from ._preconditioner import PreconditionerSource
from ._second_order import HessianSource
from ._survey import Surveyor
from .subproblem.hessian import Hessian
from .subproblem.lanczos import Preconditioner
from .subproblem.methods import DEFAULT_METHODS, default_solver, reference_solver
from .subproblem.rw import RW
from .subproblem.step import ROUNDING, Accuracy, GlobalSolver, Solver, Step
from .subproblem.workspace import LongBasis

T = TypeVar("T")

SLACK = 0.1
"""The relative error that an inexact step may have in its multiplier and its radius."""

MATRIX_FORCING = 0.1
"""A matrix costs many products to evaluate, so each is used more thoroughly."""

EXACT = 1e-8
"""The relative residual of a step that is not to be inexact."""

STRICT, LENIENT = 1e-12, 1e-8
"""Curvature below −STRICT·|H| is followed. If that leads nowhere, only −LENIENT·|H| is a saddle."""


class Model:
    """Works in scaled variables. A step's `x` comes out in the user's, and its length does not.

    The Hessian is not asked for until something needs it.
    """

    _solver: Solver | None
    _global: GlobalSolver | None
    _grad_noise: Array | None

    def __init__(self, source: HessianSource, options: Options, point: Point) -> None:
        self.source = source
        self.options = options
        self.workspace = source.objective.workspace
        self.surveyor = Surveyor(source, options)
        self.radius = options.initial_trust_radius or 0.0
        self.trusted_radius = self.radius
        """The radius after the last step that made real progress."""
        self._preconditioner = PreconditionerSource.of(options, source.objective)
        self._precondition: Preconditioner | None = None
        self._last_step: Step | None = None
        self._largest_grad = 0.0
        self.move_to(point)

    def move_to(self, point: Point, ratio: float = 0.0) -> None:
        """Make `point` the centre. `ratio` says how good the model was on the way there."""
        self.point = point
        self.hessian: Hessian | None = None
        self.convex: bool | None = None
        """What the curvature check found here, if it has run and could tell."""
        self._solver = self._global = None
        self._largest_grad = max(self._largest_grad, point.grad_norm)
        self._forcing = forcing_term(point.grad_norm, self._largest_grad, ratio)

    def step(self) -> Step:
        """The step for the current radius, which the hard-case update may then shorten."""
        step = self._last_step = self._attempt(self._solve)
        if step.minimum_norm and self.options.hard_case != "boundary":
            step = self._last_step = hard_case_update(step)
            self.radius = step.length
        return step

    def newton_step(self) -> Step:
        """The step in a generous region, solved so well that no soft direction hides a move."""
        return self._attempt(self._solve_accurately)

    def generous_radius(self) -> float:
        """A radius that does not depend on the last steps, which noise may have cut short."""
        return max(self._length(self.point.x), self.trusted_radius)

    def gradient_is_noise(self) -> bool:
        return not self._precondition and self._grad_norm <= norm(self._noise())

    def uncover_soft_variables(self) -> bool:
        """Rescale, and say so, if a real gradient entry is lost in the noise of stiffer ones."""
        if self._precondition or not self.surveyor.rescales:
            return False
        if self.hessian is None:
            self._build()
        noise, sizes, scale = self._noise(), abs(self._grad), self._scale
        if ((sizes > 1e6 * abs(noise)) & (sizes < 100 * norm(noise))).any():
            self._last_step = None  # a stalled step's multiplier would swamp the soft rows
            self._survey(0)
        return self._scale is not scale

    def check_curvature(self) -> bool | None:
        """Whether the Hessian is positive semidefinite. If not, the next steps use its curvature.

        Definiteness has no units, but a tolerance has. So where one is needed, scaling comes first.
        """
        if self._is_convex(0.0) is False:
            self._survey(0)
            self._is_convex(STRICT)
        return self.convex

    def excuse_curvature(self) -> bool:
        """Whether negative curvature that led nowhere is also negligible in the user's units."""
        assert self.hessian
        self.surveyor.rescales = False
        self._prepare(self.hessian.with_scale(self.surveyor.given_scale))
        return self._is_convex(LENIENT) is not False

    def _is_convex(self, tolerance: float) -> bool | None:
        tolerance = tolerance and max(tolerance, self._flat)
        self.convex = self._attempt(lambda solver: solver.is_convex(tolerance))
        return self.convex

    def _solve(self, default: GlobalSolver) -> Step:
        inexact, escaping = self.options.inexact, self.convex is False
        forcing = self._forcing if inexact else EXACT
        certify, slack = escaping or not inexact, SLACK if inexact else 0.0
        accuracy = Accuracy(self._residual(forcing), certify, slack, self._flat)
        solver = default if escaping or self._solver is None else self._solver
        return self._unscaled(solver.solve(self.radius, accuracy))

    def _solve_accurately(self, solver: GlobalSolver) -> Step:
        accuracy = Accuracy(self._residual(EXACT), False, SLACK, self._flat)
        return self._unscaled(solver.solve(self.generous_radius(), accuracy))

    def _attempt(self, work: Callable[[GlobalSolver], T]) -> T:
        """Do some work with the solver, pausing for a survey whenever its basis grows long."""
        workspace, schedule = self.workspace, self.surveyor.schedule
        if self._global is None:
            self._build()
        while True:
            assert self._global
            workspace.basis_limit, before = schedule.basis_limit(), workspace.products
            try:
                answer = work(self._global)
            except LongBasis:
                self._survey(schedule.basis_limit())
            else:
                schedule.note_solve(workspace.products - before)
                return answer

    def _build(self) -> None:
        if self._preconditioner:
            self._precondition = self._preconditioner.at(self.point.x)
        hessian = self.surveyor.hessian_at(self.point)
        if hessian.matrix is not None:
            self._forcing *= MATRIX_FORCING
        self._flat = max(ROUNDING, 10 * self.source.precision)
        self._prepare(hessian)
        if not self.radius:
            self.radius = min(self._first_radius(), self.options.max_trust_radius)
            self.trusted_radius = self.radius
        if self.surveyor.schedule.note_point():
            self._survey(0)

    def _prepare(self, hessian: Hessian) -> None:
        self.hessian, self._scale, self._grad_noise = hessian, hessian.scale, None
        grad, self._grad_norm = self.point.grad, self.point.grad_norm
        if self._scale is not None:
            grad = grad * self._scale
            self._grad_norm = norm(grad)
        self._grad, method = grad, self.options.subproblem
        if self._precondition:
            self._global = RW(hessian, grad, precondition=self._precondition)
            self._grad_norm = self._global.basis.start_norm
        elif method in DEFAULT_METHODS:
            self._global = default_solver(method, hessian, grad)
        else:
            self._global = default_solver("auto", hessian, grad)
            self._solver = reference_solver(method, hessian, grad)

    def _survey(self, basis: int) -> None:
        """Carry the radius over to a new scale so that the last step keeps its share of it."""
        assert self.hessian
        last = self._last_step
        better = self.surveyor.survey(self.hessian, last.multiplier if last else 0.0, basis)
        if better is None:
            return
        directions = (last.x if last else self.point.grad), self.workspace.gaussian
        direction = next(v for v in directions if v.any())
        before = self._length(direction)
        self._prepare(better)
        change = self._length(direction) / before
        if last or not self.options.initial_trust_radius:
            self.radius *= change
        self.trusted_radius *= change
        self.workspace.multiplier /= change * change
        if last:
            last.multiplier /= change * change

    def _residual(self, forcing: float) -> float:
        """The residual to ask for: not far below gtol, or else not below the gradient's noise."""
        gtol, grad_norm = self.options.gtol, self.point.grad_norm
        if gtol and grad_norm and forcing > EXACT:  # solvers aim at half of what they are asked
            forcing = max(forcing, min(1.6 * gtol / grad_norm, 0.5))
        far_from_noise = forcing > 1e-4 and grad_norm > 1e-6 * self._largest_grad
        if gtol or far_from_noise or self._precondition:
            return forcing * self._grad_norm
        return max(forcing * self._grad_norm, norm(self._noise()))

    def _noise(self) -> Array:
        """What rounding x does to the gradient, measured with one product."""
        if self._grad_noise is None:
            assert self.hessian
            x = self.point.x if self._scale is None else self.point.x / self._scale
            change = self.hessian.dot(x * self.workspace.gaussian)
            self._grad_noise = 4 * self.source.objective.gradient_precision * change
        return self._grad_noise

    def _first_radius(self) -> float:
        assert self.hessian
        if isinstance(self._global, RW):
            product_norm = self._global.first_product_norm()
        else:
            product_norm = norm(self.hessian.dot(self._grad / (self._grad_norm or 1.0)))
        return first_radius(self._grad_norm, product_norm, self._length(self.point.x))

    def _length(self, v: Array) -> float:
        return norm(v if self._scale is None else v / self._scale)

    def _unscaled(self, step: Step) -> Step:
        if self._scale is None:
            return step
        inner = step.minimum_norm and self._unscaled(step.minimum_norm)
        x = step.x * self._scale
        return Step(x, step.length, step.multiplier, step.fun, step.case, 0.0, minimum_norm=inner)
