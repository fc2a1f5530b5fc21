"""The evidence about one point. Each part is gathered only if it is needed."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import filterfalse
from math import sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._curvature.algebra import Algebra
from .._curvature.equilibration import Equilibration, equilibrate_afresh
from .._curvature.source import Curvature, Local
from .._metric.factored import Factored
from .._metric.metric import Metric, Quadratic
from .._problem.box import Mask
from .._problem.point import CLEAR_RISE, Point
from .._sizes import DENSE, FEW
from ..subproblem.hessian import Hessian
from ..subproblem.rw import STRICT_PRODUCTS, full_limit
from .krylov import SMALL_EIGENVALUE, Krylov, strict_tolerance
from .lines import Line, has_predicted_curvature, rises_as_predicted
from .neighbourhood import Descent, Neighbourhood
from .obstacles import Obstacle
from .reduced import MOST_LINES, ReducedHessian
from .spectrum import Spectrum
from .status import Ending

ALIKE_SCALES = 100
"""Two scales serve alike if their ratio varies by no more than this factor."""

VALLEY_CURVATURE, LOUD_NOISE = 0.1, 1e-6
"""A valley's equilibrated curvature is below the first. Noise above the second share of f's unit
can hide one."""

SLOW_CHECK = 20
"""After so many products, the check asks for a better metric."""


class Standard(NamedTuple):
    """What a point must pass to be a success."""

    checks: Sequence[Callable[["Evidence", Ending], Ending | Descent]]
    """In order. Each gives a descent, a failure, or the success so far with what it has to add."""
    leaves_saddles: bool
    meets_gtol: bool = False


class Evidence:
    """The loop's `metric` and `algebra` only make solves shorter."""

    def __init__(
        self, source: Curvature, local: Local, metric: Metric, algebra: Algebra,
        standard: Standard, may_polish: bool,
    ) -> None:  # fmt: skip
        self.problem, self.around = source.problem, Neighbourhood(source.problem, local.point)
        self.gradients = source.gradients
        self.leaves_saddles, self.meets_gtol = standard.leaves_saddles, standard.meets_gtol
        self.least_reduction = max(
            source.least_reduction(local.point), local.point.levels.tolerated
        )
        self.may_polish = may_polish
        """Whether a step may be offered whose reduction is too small for f to show."""
        is_cheap = local.exact and local.hessian.n <= FEW and not self.meets_gtol
        self.local = local._replace(hessian=local.hessian.formed()) if is_cheap else local
        self.interior: Mask = self.problem.box.interior(local.point.x)
        self._metric, self._algebra = metric, algebra
        self._tolerance = strict_tolerance(local.precision)
        self._reduced: dict[bytes, ReducedHessian] = {}

    @property
    def point(self) -> Point:
        return self.around.point

    @property
    def hessian(self) -> Hessian:
        return self.local.hessian

    @cached_property
    def balance(self) -> Equilibration:
        """A scale that depends on H alone. The loop's is at most a guess to start from."""
        return equilibrate_afresh(self.gradients, self.local, self._metric.scale)

    @property
    def scale(self) -> Array:
        return self.balance.scale

    @cached_property
    def free_or_weak(self) -> Mask:
        """The free variables, and the weakly active ones, whose multiplier counts as zero."""
        box, point = self.problem.box, self.point
        if np.count_nonzero(self.interior) == len(point.x):
            return self.interior
        if self.meets_gtol:
            weak = self.problem.tolerances.meets_gtol(abs(point.grad))
        else:
            multipliers = point.grad * box.inward(point.x) * self.scale
            weak = multipliers <= sqrt(max(self.around.resolution, point.levels.gradient_slack))
        weak &= (box.lower < box.upper) & ~self.interior
        return self.interior | weak if np.count_nonzero(weak) else self.interior

    @cached_property
    def mixed_trial(self) -> tuple[Line | None, Descent | bool]:
        """A line with a part in each positive eigenvector, and whether f follows H along it."""
        reduced = self.reduced(self.free_or_weak)
        line = reduced.mixed_line()
        return line, line is None or rises_as_predicted(self.around, line, len(reduced.scale))

    @cached_property
    def unverified_lines(self) -> list[Line]:
        """The lines of small curvature, less those on which f is seen to have that curvature."""
        lines = self.reduced(self.free_or_weak).small_curvature_lines()
        lines = [line for line in lines if self.leaves_saddles or line.curvature >= 0]
        if self.mixed_trial[1]:
            is_verified = partial(has_predicted_curvature, self.around)
            lines[:MOST_LINES] = filterfalse(is_verified, lines[:MOST_LINES])
        return lines

    @property
    def is_degenerate(self) -> bool:
        """Whether the second-order sufficient conditions are in doubt."""
        return bool(self.unverified_lines) or not self.mixed_trial[1]

    def is_clearly_definite(self, reduced: ReducedHessian) -> bool:
        """A large H may have small curvature, but not so small that a solve could miss it."""
        is_small = isinstance(reduced, Spectrum) or (self.local.exact and self.hessian.n <= DENSE)
        is_unsolved = isinstance(reduced, Krylov) and reduced.is_nearly_singular()
        return not (is_unsolved or (is_small and self.is_degenerate))

    def failure(self, obstacle: Obstacle) -> Ending:
        """A gradient from our own differences is no fault of the user's."""
        is_ours = obstacle is Obstacle.WRONG_SLOPE and not self.problem.objective.has_gradient
        return (Obstacle.CURVATURE if is_ours else obstacle).value

    def is_truly_positive(self, curvature: float) -> bool:
        """Whether this curvature is the true one, and positive. Differences smooth over a kink."""
        return self.local.exact and curvature > 0

    def may_hide_valley(self, line: Line) -> bool:
        """Whether f's noise could hide a curved valley that is tangent to the line.

        With a gradient that takes loud noise, or some on a line so long that H's error outweighs f.
        """
        levels = self.point.levels
        reduced = self.reduced(self.free_or_weak)
        if line.curvature > VALLEY_CURVATURE or reduced.is_known_definite():
            return False
        if not self.problem.objective.has_gradient:
            return levels.is_noisy
        is_loud = levels.resolution > LOUD_NOISE * levels.unit
        is_noisy = levels.resolution > CLEAR_RISE * levels.rounding
        return is_noisy and (is_loud or reduced.null_tolerance * line.reach**2 > levels.unit)

    def negative_lines(self, free: Mask) -> list[Line] | None:
        """Directions of negative curvature, or None if the check could not decide.

        If nothing else is asked, the loop's metric saves finding a scale. Definiteness has no
        units. A tolerance has, so it serves only if the scales are alike.
        """
        if self.meets_gtol and not self.local.is_dense:
            convex, quadratic, _ = self._check(self._metric, free, 0.0)
            if convex or (
                convex is None and self._is_alike(free) and quadratic.is_convex(self._tolerance)
            ):
                return []
        return self.reduced(free).negative_lines()

    def reduced(self, free: Mask) -> ReducedHessian:
        if (key := free.tobytes()) not in self._reduced:
            self._reduced[key] = self._reduce(free)
        return self._reduced[key]

    def _reduce(self, free: Mask) -> ReducedHessian:
        around, precision = self.around, self.local.precision
        if self.hessian.matrix is not None and (
            self.local.is_dense or np.count_nonzero(free) <= DENSE
        ):
            return Spectrum(around, self._on(free), precision, self.balance, free)
        is_part = np.count_nonzero(free) < np.count_nonzero(self.free_or_weak)
        wider = self.reduced(self.free_or_weak) if is_part else None
        if isinstance(wider, Krylov) and wider.is_convex(self._tolerance) is not False:
            quadratic = self._pose(wider.metric, free, wider.method)
            parts = around, self._on(free), precision, wider.balance, free
            return Krylov(quadratic, wider.metric, wider.method, *parts, checked=wider)
        metric, method = (
            self._metric.as_inverse_of(self.hessian) or Metric(self.scale),
            "rw" if self._algebra.is_in_charge(self.hessian) else "auto",
        )
        convex, quadratic, metric = self._check(metric, free, self._tolerance)
        balance = self._balance_for(metric, bool(convex), quadratic, free)
        if balance is None and isinstance(metric, Factored) and self.local.has_exact_entries:
            self.local = self._algebra.with_matrix(self.local, metric.scale)
            metric, method = Metric(self.scale), "auto"
            quadratic = self._pose(metric, free, method)
            quadratic.is_convex(self._tolerance)
        elif balance is None:
            _, quadratic, metric = self._check(Metric(self.scale), free, self._tolerance)
        balance = balance or self.balance
        return Krylov(quadratic, metric, method, around, self._on(free), precision, balance, free)

    def _balance_for(
        self, metric: Metric, is_convex: bool, quadratic: Quadratic, free: Mask
    ) -> Equilibration | None:
        """A preconditioner makes solves short, but a tolerance in it is only as good as its scale.
        So it serves if no eigenvalue comes near the tolerance, or if ours is alike."""
        if type(metric) is Metric:
            return self.balance
        if quadratic.largest_curvature() > SMALL_EIGENVALUE**-0.5:  # it has not learned H's size
            return None
        if is_convex and quadratic.least_curvature() > SMALL_EIGENVALUE:
            if metric.scale is None:
                return self.balance
            return Equilibration(metric.scale, np.zeros(len(free), dtype=bool))
        if isinstance(metric, Factored):  # an exact matrix can tell a null space from rounding
            return None if self.local.has_exact_entries else self.balance
        return self.balance if metric.scale is not None and self._is_alike(free) else None

    def _check(
        self, metric: Metric, free: Mask, tolerance: float
    ) -> tuple[bool | None, Quadratic, Metric]:
        """Whether H ⪰ −tolerance·|H| on `free`, with the solver, and the metric that it came to."""
        algebra, limit = self._algebra, 0.0
        if is_paced := algebra.is_in_charge(self.hessian):
            algebra.begin_verdict()
        quadratic = self._pose(metric, free, "rw" if is_paced else "auto")
        most = full_limit(self.hessian.n) if tolerance else STRICT_PRODUCTS
        kept = None if free.all() else free.nonzero()[0]
        while is_paced and limit < most:
            limit = min(limit + max(SLOW_CHECK, limit // 2), most)
            if (convex := quadratic.is_convex(tolerance, limit)) is not None:
                return convex, quadratic, metric
            before = algebra.metric
            if local := algebra.improve(self.gradients, self.local, kept, metric.scale, True):
                latest = algebra.metric if algebra.metric is not before else None
                self.local, self._metric = local, latest or Metric(self.scale)
                return self._check(self._metric, free, tolerance)
        return quadratic.is_convex(tolerance), quadratic, metric

    def _pose(self, metric: Metric, free: Mask, method: str) -> Quadratic:
        if np.count_nonzero(free) < len(free):
            metric = metric.restricted(free.nonzero()[0])
        return metric.pose(self._on(free), self.point.grad[free], method)

    def _on(self, free: Mask) -> Hessian:
        is_whole = np.count_nonzero(free) == len(free)
        return self.hessian if is_whole else self.hessian.restricted(free.nonzero()[0])

    def _is_alike(self, free: Mask) -> bool:
        """Whether a tolerance in the loop's metric means what it would in ours."""
        theirs = self._metric.scale
        ratios = (self.scale if theirs is None else self.scale / theirs)[free]
        return ratios.max() <= ALIKE_SCALES * ratios.min()
