"""The quadratic model at one point: prepared once, and solved once for each radius."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Protocol

import numpy as np

from .._arrays import Array, Indices, padded
from .._curvature.source import Local
from .._metric.factored import Factored
from .._metric.metric import Metric, Quadratic
from .._problem.box import Mask
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from ..subproblem.rotation import Rotation
from ..subproblem.rw import RW, full_limit
from ..subproblem.step import Accuracy, Step
from ..subproblem.tridiagonal import lowest_eigenpair
from .policies import CONVEX_REACH, FIRST_REACH, first_radius, hard_case_update
from .settings import Options
from .stepper import Move

LENGTH_SLACK = 0.1
"""The relative error that an inexact step may have in its multiplier and its radius."""

MATRIX_FORCING = 0.1
"""A matrix costs many products to evaluate, so each is used more thoroughly."""

EXACT_FORCING = 1e-8
"""The relative residual of a step that is not to be inexact."""

STEP_FLAT_ERRORS = 100
"""Eigenvalues within this many errors of the Hessian count as zero."""

VALLEY_EIGENVALUE = 1e-9
"""Beside a curved valley of minima, the eigenvalues along it are tiny, of either sign. A step
counts those below this share of |H| as flat: following them would never reach the floor."""


class Pace(Protocol):
    """What a solve by products asks as it goes."""

    def pauses(self, hessian: Hessian) -> bool:
        """Whether a solve with this Hessian should ask at all."""

    def stretch(self, products: float) -> int:
        """How many more products to take after so many."""

    def improves(self, model: "Model", free: Indices | None, products: float) -> bool:
        """Whether it has made the model `adopt` something better. The solve then starts again."""

    def cuts_short(self, model: "Model", products: float) -> bool:
        """Whether the step so far will do."""


class Model:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        local: Local,
        metric: Metric,
        forcing: float,
        directions: int,
        pace: Pace | None = None,
    ) -> None:
        self.local, point, hessian = local, local.point, local.stand_in or local.hessian
        self._pace, self.radius = pace, 0.0
        self.problem, self.options = problem, options
        self.point, self.hessian, self.metric = point, hessian, metric
        self._directions = directions
        if hessian.matrix is not None:
            forcing *= MATRIX_FORCING
        enough = 1.6 * problem.tolerances.gradient_reduction(point.grad_norm)
        forcing = max(forcing, min(enough, 0.5))  # solvers aim at half of what they are asked
        self._forcing = forcing if options.inexact else EXACT_FORCING
        self._quadratic: Quadratic | None = None
        self._free: Mask | None = None
        self._key: bytes | None = None
        self._grad = point.grad

    @property
    def quadratic(self) -> Quadratic:
        return self.on_face(None, self.point.grad)

    def first_radius(self) -> float:
        if not self.point.grad_norm:
            return 1.0
        quadratic, point = self.quadratic, self.point
        x_norm = self.metric.length(point.x)
        is_convex = isinstance(quadratic.solver, Rotation) and quadratic.is_convex(0.0)
        reach = CONVEX_REACH if is_convex else FIRST_REACH
        return first_radius(quadratic.grad_norm, quadratic.product_norm(), x_norm, point.f, reach)

    def step(self, radius: float) -> Move:
        """The step for `radius`, which changes its units if the solve changes the metric."""
        self.radius = radius
        if self._pace:
            step = self._solve(None, self.point.grad)
        else:
            step = self._solve_on(self._quadratic or self.quadratic, inf)
        return Move(step.x, step.length, step.fun, step.case, step.multiplier, step.converged)

    def adopt(self, local: Local, metric: Metric, like: Array) -> None:
        """Go on with a better form of the Hessian, or a better metric, in which the step `like`
        keeps its share of the radius."""
        if metric is not self.metric and 0 < (before := self.metric.length(like)) < inf:
            self.radius *= metric.length(like) / before
        self.local, self.hessian, self.metric = local, local.stand_in or local.hessian, metric
        self._quadratic = None

    def condition(self) -> float:
        """The spread of the eigenvalues, if a step needed them."""
        solver = self._quadratic and self._quadratic.solver
        return solver.condition() if isinstance(solver, Rotation) else 1.0

    def is_indefinite(self) -> bool:
        """Whether the last solve by products met negative curvature."""
        solver = self._quadratic and self._quadratic.solver
        if not (isinstance(solver, RW) and solver.basis.diagonal):
            return False
        return lowest_eigenpair(*solver.basis.tridiagonal())[0] < 0

    def conjugate_directions(self) -> Iterator[tuple[Array, Array]]:
        """The pairs (d, Hd) that the steps from this point have paid for."""
        quadratic = self._quadratic
        if quadratic and isinstance(quadratic.solver, RW):
            scale, n = quadratic.hessian.scale, self.hessian.n
            for d, product in quadratic.solver.basis.conjugate_directions():
                pair = (d, product) if scale is None else (d * scale, product / scale)
                if self._free is not None:
                    pair = padded(pair[0], self._free, n), padded(pair[1], self._free, n)
                yield pair

    def on_face(self, free: Mask | None, grad: Array) -> Quadratic:
        """The subproblem in the variables `free`, or in all. The last one is the warm start."""
        if free is not None and np.count_nonzero(free) == len(free):
            free = None
        key = None if free is None else free.tobytes()
        if self._quadratic and key == self._key and grad is self._grad:
            return self._quadratic
        metric, hessian = self.metric, self.hessian
        self._free, self._key, self._grad = free, key, grad
        if free is not None:
            kept = free.nonzero()[0]
            hessian = hessian.restricted(kept, is_brief=isinstance(metric, Factored))
            metric, grad = metric.restricted(kept), grad[kept]
        is_paced = hessian.matrix is not None and self._pace and self._pace.pauses(self.hessian)
        method = "rw" if is_paced else self.options.subproblem
        self._quadratic = metric.pose(hessian, grad, method, self._directions)
        return self._quadratic

    def _solve(self, free: Mask | None, grad: Array) -> Step:
        """In stretches of products, before each of which `pace` may improve or end the solve."""
        pace, step, limit = self._pace, None, 0.0
        if not (pace and pace.pauses(self.hessian)):
            return self._solve_on(self.on_face(free, grad), inf)
        kept = None if free is None or free.all() else free.nonzero()[0]
        while True:
            ahead = pace.stretch(limit)
            if pace.improves(self, kept, limit):
                limit = 0.0
            elif step and pace.cuts_short(self, limit):
                return step
            limit += ahead if pace.pauses(self.hessian) else inf
            step = self._solve_on(self.on_face(free, grad), limit)
            if step.converged or limit >= full_limit(len(step.x)):
                return step

    def _solve_on(self, quadratic: Quadratic, products: float) -> Step:
        options, flat = self.options, STEP_FLAT_ERRORS * self.local.precision
        residual = self._forcing * quadratic.grad_norm
        if not self.problem.tolerances.can_meet_gtol:
            residual = max(residual, self._negligible_residual(quadratic))
        slack = LENGTH_SLACK if options.inexact else 0.0
        accuracy = Accuracy(residual, not options.inexact, slack, flat, VALLEY_EIGENVALUE)
        step = quadratic.solve(self.radius, accuracy, products)
        return (
            hard_case_update(step)
            if step.minimum_norm and options.hard_case != "boundary"
            else step
        )

    def _negligible_residual(self, quadratic: Quadratic) -> float:
        """Asking for less would send the step after rounding errors, along flat directions."""
        least_reduction = max(self.point.levels.least_reduction, self.point.levels.tolerated)
        return 0.1 * sqrt(max(least_reduction, 0.0) * quadratic.hess_norm())
