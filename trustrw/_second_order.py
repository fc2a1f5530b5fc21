"""Where the Hessian comes from: `hess`, `hessp`, differences or a quasi-Newton update."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

from scipy.optimize import HessianUpdateStrategy

from ._arrays import Array
from ._differences import GradientDifference, complex_step
from ._objective import Objective, Point
from .subproblem.hessian import Hessian, as_hessian

SCHEMES = ("2-point", "3-point", "cs")

DIFFERENCE_MATRIX_SIZE = 20
"""Up to this size, differences are taken along the axes, each with a step of the right size,
and are central unless forward ones are asked for."""


class HessianSource:
    def __init__(self, objective: Objective, hess: Any, hessp: Any) -> None:
        self.objective = objective
        self.hess = self.hessp = self.scheme = self.update = None
        self.nhev = 0
        self._updated_at: Point | None = None
        if hessp is not None and not callable(hessp):
            raise ValueError(f"hessp must be callable, got {hessp!r:.60}")
        if isinstance(hess, HessianUpdateStrategy):
            self.update = deepcopy(hess)
            self.update.initialize(len(objective.x0), "hess")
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
        if self.scheme == "cs" and objective.differenced:
            raise ValueError("hess='cs' needs a gradient: give jac, got jac=None")
        self.exact = self.hess is not None or self.hessp is not None or self.scheme == "cs"
        """Whether this is the true Hessian, so that its curvature can be vouched for."""
        small = len(objective.x0) <= DIFFERENCE_MATRIX_SIZE
        self.central = self.scheme == "3-point" or (self.scheme is None and small)

    @property
    def difference_step(self) -> float:
        """The relative step of the gradient's differences, or zero if none are in use."""
        if self.exact or self.update:
            return 0.0
        return self.objective.gradient_precision ** (1 / 3 if self.central else 1 / 2)

    @property
    def precision(self) -> float:
        """The relative error of a product."""
        step = self.difference_step
        return self.objective.gradient_precision / step if step else self.objective.precision

    def drop_update(self) -> bool:
        """Go over from a quasi-Newton matrix to differences. Return whether there was one.

        Such a matrix says nothing about directions that no step has taken, so it cannot be the
        judge of convergence.
        """
        had_update, self.update = self.update is not None, None
        return had_update

    def at(self, point: Point) -> Hessian:
        workspace, args, x = self.objective.workspace, self.objective.args, point.x
        if hessp := self.hessp:
            return Hessian(lambda v: hessp(x.copy(), v, *args), workspace, "hessp")
        if self.hess:
            workspace.check_clock()
            self.nhev += 1
            return as_hessian(self.hess(x.copy(), *args), workspace, "hess")
        if self.update:
            return as_hessian(self._updated(self.update, point), workspace, "hess")
        hessian = Hessian(self._differences(point), workspace, "the differenced gradient")
        if len(x) <= DIFFERENCE_MATRIX_SIZE:
            return as_hessian(hessian.dense(), workspace, hessian.name)
        return hessian

    def refine(self) -> None:
        """From now on give the most accurate Hessian on offer: differences become central."""
        self.update, self.central = None, True

    def _updated(self, update: HessianUpdateStrategy, point: Point) -> Array:
        last, self._updated_at = self._updated_at, point
        if last and (point.grad != last.grad).any():
            update.update(point.x - last.x, point.grad - last.grad)
        return update.get_matrix()

    def _differences(self, point: Point) -> Callable[[Array], Array]:
        objective = self.objective
        if self.scheme == "cs":
            return complex_step(objective.complex_gradient, point.x)
        return GradientDifference(
            objective.value, objective.gradient, point.x, point.grad, objective.typical,
            self.difference_step, self.central,
        )  # fmt: skip
