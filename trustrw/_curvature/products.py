"""Hessian products from gradients, for problems that are too large for a matrix."""

from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite, norm
from .._problem.box import Box
from .._problem.noise import Noise
from .._problem.objective import Point
from ..subproblem.hessian import Hessian

DOMAIN_RETRIES = 6
"""A step that leaves f's domain is reversed and cut to a tenth, this many times."""

MISJUDGED_NORM = 1e4
"""A product is taken again if it shows H to be this many times larger than its step assumed."""


class GradientDifferences(Hessian):
    """v ↦ Hv by differences of the gradient, with steps measured in the variables' `sizes`.

    f changes by its own unit over a length L, and rounding blurs x by ε(|x| + L). The step is the
    geometric mean of the two, or the like for central differences.
    """

    def __init__(
        self,
        gradients: Callable[[list[Array], list[bool]], list[Array | None]],
        noise: Noise,
        point: Point,
        sizes: Array | None,
        travelled: Array,
        precision: float,
        central: bool,
    ) -> None:
        super().__init__(self._product, noise.objective.workspace, "the differenced gradient")
        self.gradients, self.noise, self.point = gradients, noise, point
        self.box, self.travelled = noise.objective.box, travelled
        self.sizes = 1.0 if sizes is None else sizes
        self.precision, self.central = precision, central
        self._unit = noise.unit(point.f)
        self._x_norm, self._moved = norm(point.x / self.sizes), norm(travelled / self.sizes)
        self._hess_norm = 0.0
        self._signs = np.sign(point.x) * (point.x * (point.x - travelled) > 0)

    def with_scale(self, scale: Array | None) -> Hessian:
        """A scale that evens out H also gives better steps."""
        if scale is None:
            return super().with_scale(None)
        scaled = GradientDifferences(
            self.gradients, self.noise, self.point, scale, self.travelled, self.precision,
            self.central,
        )  # fmt: skip
        scaled.scale = scale
        return scaled

    def _product(self, v: Array) -> Array:
        if (length := norm(v / self.sizes)) == 0:
            return v
        step = self._step()
        product = self._difference(v, step / length)
        self._hess_norm = max(self._hess_norm, norm(product * self.sizes) / length)
        if not step / sqrt(MISJUDGED_NORM) < (better := self._step()) < step * sqrt(MISJUDGED_NORM):
            product = self._difference(v, better / length)
        return product

    def _step(self) -> float:
        seen = self._x_norm + self._moved
        reach = sqrt(self._unit / self._hess_norm) if self._hess_norm else seen or 1.0
        if self._moved:  # where H vanishes, as at a quartic minimum, it says nothing of L
            reach = min(reach, 10 * seen)
        reach = max(reach, 1e-6 * self._x_norm)
        blur = self.precision * (1 + self._x_norm / reach)
        return reach * blur ** (1 / 3 if self.central else 1 / 2)

    def _difference(self, v: Array, step: float) -> Array:
        if (
            least_steps := self.noise.objective.least_steps
        ):  # whole steps would turn v, so it is stretched
            step = max(step, norm(least_steps.least(self.point.x) * (v != 0)) / norm(v))
        for _ in range(DOMAIN_RETRIES):
            ahead, behind, span = self._ends(step * v)
            first, second = self._gradients_after([ahead, behind])
            if first is not None and second is not None:
                return (first - second) / (span * step)
            step /= -10
        raise NonFinite("the differenced gradient")

    def _ends(self, step: Array) -> tuple[Array, Array | None, float]:
        """Two moves within the box whose difference is a multiple of `step`, and that multiple."""
        box, x = self.box, self.point.x
        if isinstance(box, Box):
            step = np.where(box.lower < box.upper, step, 0.0)
            if box.room(x, step) < 1 or (self.central and box.room(x, -step) < 1):
                ahead = np.where(step * box.inward(x) > 0, step, 0.0)
                span = min(box.room(x, ahead), box.room(x, ahead - step), 1.0)
                return span * ahead, span * (ahead - step), span
        return (step, -step, 2.0) if self.central else (step, None, 1.0)

    def _gradients_after(self, steps: list[Any]) -> list[Array | None]:
        x, moves = self.point.x, [step is not None and step.any() for step in steps]
        points = [x + step for step, moved in zip(steps, moves, strict=True) if moved]
        # Domains often end at zero, but not for a variable that has been there.
        crosses_zero = [bool((point * self._signs < 0).any()) for point in points]
        found = iter(self.gradients(points, crosses_zero))
        return [next(found) if moved else self.point.grad for moved in moves]
