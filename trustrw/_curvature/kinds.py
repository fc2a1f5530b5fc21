"""The three sources of Hessians, the choice among them, and the fallback from each."""

from math import inf, isfinite, sqrt
from typing import Any

from scipy.optimize import HessianUpdateStrategy

from .._arrays import Array, norm
from .._metric.learned import Learned
from .._metric.metric import Metric
from .._problem.objective import Objective
from .._problem.point import Point
from .._problem.problem import ZERO, ZERO_BY_PRODUCTS, Problem
from .._sizes import DENSE, FEW, STORABLE
from ..subproblem.hessian import as_hessian
from .axes import Axes
from .given import UserHessian
from .gradients import Gradients
from .matrix import FiniteDifferenceHessian, finite_difference_hessian
from .products import GradientDifferences
from .source import Curvature, Local, Setback

SCHEMES = ("2-point", "3-point", "cs")

MATRICES_WORTH = 3
"""Matrices replace products once the run has taken more than this many times n gradients."""


class Given(Curvature):
    """The user's Hessian or products, or the complex step."""

    exact = True

    def __init__(self, gradients: Gradients, user: UserHessian) -> None:
        super().__init__(gradients)
        self.user = user

    def at(self, point: Point, metric: Any = None) -> Local:
        hessian, objective = self.user.at(point.x), self.problem.objective
        if not objective.has_gradient and self.gradients.rotates_axes:
            hessian = hessian.formed()
            self.gradients.axes.align_with(hessian.dense())
        return Local(point, hessian, objective.precision, True)

    def fallback(self, setback: Setback) -> Curvature | None:
        return _by_differences(self.gradients, None) if setback is Setback.UNUSABLE else None

    def most_accurate(self, point: Point, scale: Array | None) -> Local:
        return self.at(point)


class DifferencedMatrix(Curvature):
    """Finite-difference Hessians. With `high_accuracy`, the first takes more and longer steps."""

    gives_matrix = True

    def __init__(
        self, gradients: Gradients, scheme: str | None, high_accuracy: bool = False
    ) -> None:
        super().__init__(gradients, scheme)
        self._high_accuracy = high_accuracy
        self._latest: FiniteDifferenceHessian | None = None

    def at(self, point: Point, metric: Metric) -> Local:
        high_accuracy, self._high_accuracy = self._high_accuracy, False
        if isinstance(metric, Learned) and not high_accuracy:
            guess = metric.hessian_matrix()
            if isfinite(norm(guess.ravel())):
                self.gradients.axes.align_with(guess)
        return self._difference(point, high_accuracy)

    def fallback(self, setback: Setback) -> Curvature | None:
        return _matrices(self, high_accuracy=True) if setback is Setback.DOUBT else None

    def most_accurate(self, point: Point, scale: Array | None) -> Local:
        return self._difference(point, high_accuracy=True)

    def reusable(self, point: Point) -> Local | None:
        if self._latest and (error := self._latest.error_at(point)) < inf:
            return self._local._replace(point=point, error=error)
        return None

    def least_reduction(self, point: Point) -> float:
        """It is at least the reduction predicted in the null space."""
        least = point.levels.least_reduction
        return max(least, self._latest.null_space_reduction(point)) if self._latest else least

    def is_reused(self, point: Point) -> bool:
        return self._latest is not None and self._latest.point.x is not point.x

    def discard(self) -> None:
        self._latest = None

    def _difference(self, point: Point, high_accuracy: bool) -> Local:
        full_search = high_accuracy or self.scheme == "3-point"
        problem, axes, name = self.problem, self.gradients.axes, "the differenced Hessian"
        found = finite_difference_hessian(problem, axes, point, full_search, high_accuracy)
        hessian, stand_in = as_hessian(found.matrix, problem.workspace, name), None
        if found.regularised is not None:
            stand_in = as_hessian(found.regularised, problem.workspace, name)
        precision, error = problem.objective.precision, found.error_at(found.point)
        self._latest = found
        self._local = Local(found.point, hessian, precision, False, error, True, stand_in)
        return self._local


class DifferencedProducts(Curvature):
    """Hessian-vector products by finite differences of the gradient."""

    def at(self, point: Point, metric: Metric) -> Local:
        return self._products(point, metric.scale, self.scheme == "3-point")

    def fallback(self, setback: Setback) -> Curvature | None:
        n = len(self.problem.x0)
        if setback is Setback.COST:
            is_due = n <= DENSE / 2 and self.problem.objective.njev > MATRICES_WORTH * n
        else:
            is_due = n <= STORABLE
        return _matrices(self, high_accuracy=setback is Setback.DOUBT) if is_due else None

    def most_accurate(self, point: Point, scale: Array | None) -> Local:
        if matrices := self.fallback(Setback.DOUBT):
            return matrices.most_accurate(point, scale)
        return self._products(point, scale, central=True)

    def least_reduction(self, point: Point) -> float:
        """It is higher than for a matrix, since these products are less accurate."""
        return max(point.levels.least_reduction, 1e-3 * point.levels.rounding)

    def _products(self, point: Point, scale: Array | None, central: bool) -> Local:
        point = self.gradients.with_accurate_gradient(point)
        hessian = GradientDifferences(self.gradients, point, scale, central)
        return Local(point, hessian, sqrt(self.gradients.precision))


def choose_curvature(objective: Objective, hess: Any, hessp: Any, x0: Array) -> Curvature:
    """Validate `hess` and `hessp`, build the `Problem`, and return its source of Hessians."""
    scheme = hess if isinstance(hess, str) and hess in SCHEMES else None
    function = hess if callable(hess) and not hasattr(hess, "matvec") else None
    if hessp is not None and not callable(hessp):
        raise ValueError(f"hessp must be callable, got {hessp!r:.60}")
    if not (scheme or function or hess is None or isinstance(hess, HessianUpdateStrategy)):
        raise ValueError(
            f"hess must be a function of x, one of {SCHEMES}, or a HessianUpdateStrategy, "
            f"got {hess!r:.60}"
        )
    if scheme == "cs" and not objective.has_gradient:
        raise ValueError("hess='cs' needs a gradient: give jac, got jac=None")
    hessp, n = hessp if hess is None else None, len(x0)
    is_given = bool(function or hessp or scheme == "cs")
    is_small = n <= (FEW if objective.has_gradient else DENSE)
    problem = Problem(objective, x0, ZERO if is_given or is_small else ZERO_BY_PRODUCTS)
    gradients = Gradients(
        problem, Axes(objective.box, n), is_forward=not is_given, rotates_axes=is_small
    )
    if is_given:
        return Given(gradients, UserHessian(objective, function, hessp))
    return _by_differences(gradients, scheme)


def renewed(source: Curvature, problem: Problem) -> Curvature:
    """A source of the same kind that has learned nothing yet, for another run."""
    axes = Axes(problem.box, len(problem.x0))
    gradients = Gradients(problem, axes, not source.exact, source.gradients.rotates_axes)
    if isinstance(source, Given):
        return Given(gradients, source.user)
    return _by_differences(gradients, source.scheme)


def _by_differences(gradients: Gradients, scheme: str | None) -> Curvature:
    return (DifferencedMatrix if gradients.rotates_axes else DifferencedProducts)(gradients, scheme)


def _matrices(source: Curvature, high_accuracy: bool) -> Curvature:
    old = source.gradients
    return DifferencedMatrix(
        Gradients(old.problem, old.axes, old.is_forward, True), source.scheme, high_accuracy
    )
