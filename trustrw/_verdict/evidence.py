"""The evidence about one point. Each part is gathered only if it is needed."""

from functools import cached_property
from math import inf, sqrt
from typing import Protocol

import numpy as np

from .._arrays import Array
from .._curvature.equilibration import Equilibration, equilibrate
from .._curvature.scaling import unit_scale
from .._curvature.source import Curvature, Local
from .._metric.learned import Learned
from .._metric.metric import Metric, Quadratic
from .._problem.box import Mask
from .._problem.objective import Point
from .._sizes import DENSE, FEW
from ..subproblem.hessian import Hessian
from .krylov import SOFT_EIGENVALUE, Krylov, strict_tolerance
from .neighbourhood import Descent, Neighbourhood
from .reduced import MOST_LINES, ReducedHessian
from .searches import Line, is_firm, rises_as_predicted
from .spectrum import Spectrum

ALIKE_SCALES = 100
"""Two scales serve alike if their ratio varies by no more than this factor."""

LEAST_SEARCH, SEARCH_SHARE = 40, 0.5
"""Products by differences prove nothing, and only search for a saddle. They may cost this share of
the run's gradients, or LEAST_SEARCH if that is more."""


class Known(Protocol):
    """What the loop has already paid for at the point."""

    @property
    def metric(self) -> Metric: ...

    def local(self) -> Local: ...

    def check_convexity(
        self, free: Mask, tolerance: float, budget: float
    ) -> tuple[bool | None, Quadratic]: ...


class Evidence:
    def __init__(
        self,
        source: Curvature,
        point: Point,
        known: Known,
        gtol: float | None,
        leaves_saddles: bool,
        may_polish: bool,
    ) -> None:
        self.source, problem = source, source.problem
        self.problem, self.point, self.known, self.gtol = problem, point, known, gtol
        self.meets_gtol, self.leaves_saddles = gtol is not None, leaves_saddles
        self.may_polish = may_polish
        """Whether a step may be offered even though only the gradient can vouch for it."""
        self.interior: Mask = problem.box.interior(point.x)
        self.around = Neighbourhood(problem, point)
        self.budget = inf if source.exact else max(LEAST_SEARCH, SEARCH_SHARE * source.spent)
        """The most products for the curvature check."""
        self._reduced: dict[bytes, ReducedHessian] = {}

    @cached_property
    def local(self) -> Local:
        local = self.known.local()
        is_cheap = local.exact and local.hessian.n <= FEW and not self.meets_gtol
        return local._replace(hessian=local.hessian.formed()) if is_cheap else local

    @property
    def hessian(self) -> Hessian:
        return self.local.hessian

    @cached_property
    def balance(self) -> Equilibration:
        """The verdict's own scale. The loop's is at most a guess to start from."""
        matrix = self.hessian.matrix
        guess = unit_scale(matrix) if isinstance(matrix, np.ndarray) else self.known.metric.scale
        return equilibrate(self.problem, self.local, guess)

    @property
    def scale(self) -> Array:
        return self.balance.scale

    @cached_property
    def unheld(self) -> Mask:
        """The variables that no bound holds, or holds with a multiplier that counts as zero."""
        box, point, noise = self.problem.box, self.point, self.problem.noise
        if np.count_nonzero(self.interior) == len(point.x):
            return self.interior
        if self.gtol is not None:
            loose = abs(point.grad) <= self.gtol
        else:
            pressure = point.grad * box.inward(point.x) * self.scale
            loose = pressure <= sqrt(max(self.around.resolution, noise.negligible(point.f)))
        loose &= (box.lower < box.upper) & ~self.interior
        return self.interior | loose if np.count_nonzero(loose) else self.interior

    @cached_property
    def firm_trial(self) -> tuple[Line | None, Descent | bool]:
        """A line with a part in each firm direction, and whether f rises on it as H says."""
        reduced = self.reduced(self.unheld)
        firm = reduced.firm_line()
        return firm, firm is None or rises_as_predicted(self.around, firm, len(reduced.scale))

    @cached_property
    def soft_lines(self) -> list[Line]:
        """Those on which f has yet to bear out the Hessian."""
        lines = self.reduced(self.unheld).soft_lines()
        soft = [line for line in lines if self.leaves_saddles or line.curvature >= 0]
        if self.firm_trial[1]:
            soft[:MOST_LINES] = [
                line for line in soft[:MOST_LINES] if not is_firm(self.around, line)
            ]
        return soft

    @property
    def is_in_doubt(self) -> bool:
        return bool(self.soft_lines) or not self.firm_trial[1]

    def scales_are_alike(self, free: Mask) -> bool:
        """Whether a tolerance in the loop's metric means what it would in ours."""
        theirs = self.known.metric.scale
        ratios = (self.scale if theirs is None else self.scale / theirs)[free]
        return ratios.max() <= ALIKE_SCALES * ratios.min()

    def reduced(self, free: Mask) -> ReducedHessian:
        if (key := free.tobytes()) not in self._reduced:
            self._reduced[key] = self._reduce(free)
        return self._reduced[key]

    def _reduce(self, free: Mask) -> ReducedHessian:
        hessian, around = self.hessian, self.around
        if np.count_nonzero(free) < len(free):
            hessian = hessian.restricted(free.nonzero()[0])
        if hessian.matrix is not None and (hessian.n <= DENSE or self.local.is_dense):
            return Spectrum(around, hessian, self.local.precision, self.balance, free)
        balance, quadratic = self._learned_solver(free) or self._own_solver(hessian, free)
        return Krylov(around, hessian, self.local.precision, balance, free, quadratic, self.budget)

    def _learned_solver(self, free: Mask) -> tuple[Equilibration, Quadratic] | None:
        """The loop's learned metric makes solves short, but a tolerance in it is only as good as
        its scale. So it serves if no eigenvalue comes near the tolerance, or if ours is alike."""
        if not isinstance(self.known.metric, Learned):
            return None
        tolerance = strict_tolerance(self.local.precision)
        convex, quadratic = self.known.check_convexity(free, tolerance, self.budget)
        if not isinstance(metric := self.known.metric, Learned):  # the check found a band
            return None
        if quadratic.largest_curvature() > 1 / sqrt(SOFT_EIGENVALUE):  # it has not learned H's size
            return None
        if convex and quadratic.least_curvature() > SOFT_EIGENVALUE:
            return Equilibration(metric.scale, np.zeros(len(free), dtype=bool)), quadratic
        return (self.balance, quadratic) if self.scales_are_alike(free) else None

    def _own_solver(self, hessian: Hessian, free: Mask) -> tuple[Equilibration, Quadratic]:
        quadratic = Metric(self.scale[free]).pose(hessian, self.point.grad[free], "auto")
        quadratic.is_convex(strict_tolerance(self.local.precision), self.budget)
        return self.balance, quadratic
