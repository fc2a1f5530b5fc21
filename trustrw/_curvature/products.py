"""Hessian-vector products by finite differences, for problems too large for a matrix."""

from collections.abc import Callable
from copy import copy
from functools import partial
from math import inf, sqrt
from operator import mul

import numpy as np

from .._arrays import Array, NonFinite, norm
from .._problem.box import Box
from .._problem.point import Point
from ..subproblem.hessian import Hessian
from .gradients import Gradients

DIFFERENCED = "the differenced gradient"

DOMAIN_RETRIES = 6
"""A step that leaves f's domain is reversed and cut to a tenth, this many times."""

RETRY_FACTOR = 100
"""A product is repeated if its estimate of |H| changes the best step by at least this factor."""


class GradientDifferences(Hessian):
    """v ↦ Hv ≈ (g(x + hv) − g(x))/h, or the central difference. Norms are scaled by `sizes`.

    f changes by its unit over the length L = √(unit/|H|), and the gradient's precision ε gives a
    relative rounding error η = ε(1 + |x|/L). The step |hv| is L√η, or L∛η for central differences,
    which balances that against the truncation error.
    """

    def __init__(
        self,
        gradients: Gradients,
        point: Point,
        sizes: Array | None,
        central: bool,
        energy: Callable[[Array], float] | None = None,
    ) -> None:
        problem, x = gradients.problem, point.x
        super().__init__(self._product, problem.workspace, DIFFERENCED)
        self.gradients, self.point, self.sizes, self.central = gradients, point, sizes, central
        self.box, self._nearby = problem.box, partial(gradients.nearby, point.levels.noise)
        self._energy = None
        self._x_norm, self._moved = self._length(x), self._length(x - problem.x0)
        self._energy, self._hess_norm = energy, 1.0 if energy else 0.0
        self._step = self._balanced_step()
        # Domains often end at zero, but not for a variable that has been there.
        self._to_zero = np.where(x * problem.x0 > 0, abs(x), inf)
        self._safe = float(np.minimum(self._to_zero, self.box.gap(x)).min())
        """No step that is shorter than this meets a bound, or crosses such a zero."""

    def with_scale(self, scale: Array | None) -> Hessian:
        """A scale that equilibrates H also gives better steps."""
        if scale is None:
            return super().with_scale(None)
        scaled = (
            copy(self)
            if scale is self.sizes
            else GradientDifferences(self.gradients, self.point, scale, self.central)
        )
        scaled.scale, scaled.apply = scale, scaled._product
        return scaled

    def in_norm(self, scale: Array, energy: Callable[[Array], float]) -> Hessian:
        """Each step is as long as its own curvature allows, so a soft one is no mere noise."""
        return GradientDifferences(self.gradients, self.point, scale, self.central, energy)

    def dots(self, vectors: Array) -> Array:
        """The first product sets the step. The others' gradients go to the workers together."""
        objective, x = self.gradients.objective, self.point.x
        if self.scale is not None or not objective.has_gradient or objective.least_steps:
            return super().dots(vectors)
        products, rest = [self.dot(vectors[0])], vectors[1:]
        self.workspace.ledger.products += len(rest)
        multiples = [self._step / (self._length(v) or 1.0) for v in rest]
        ends = [self._ends(step, norm(step) < self._safe) for step in map(mul, rest, multiples)]
        moves = [move for end in ends for move in end[:2] if move is not None]
        doubtful = [bool((abs(move) > self._to_zero).any()) for move in moves]
        grads = iter(objective.gradients([x + move for move in moves], doubtful))
        for v, multiple, (_, behind, span) in zip(rest, multiples, ends, strict=True):
            first, second = next(grads), self.point.grad if behind is None else next(grads)
            if first is None or second is None:  # outside the domain
                products.append(self._product(v))
            else:
                products.append((first - second) / (span * multiple))
        return np.array(products)

    def _length(self, v: Array) -> float:
        if self._energy:
            return sqrt(self._energy(v))
        return norm(v if self.sizes is None else v / self.sizes)

    def _product(self, v: Array) -> Array:
        if (length := self._length(v)) == 0:
            return v
        product = self._difference(v, (step := self._step) / length)
        size = norm(product if self.sizes is None else product * self.sizes) / length
        if size > self._hess_norm:
            self._hess_norm = size
            self._step = self._balanced_step()
            if not step / RETRY_FACTOR < self._step < step * RETRY_FACTOR:
                return self._difference(v, self._step / length)
        return product

    def _balanced_step(self) -> float:
        seen = self._x_norm + self._moved
        length_scale = (
            sqrt(self.point.levels.unit / self._hess_norm) if self._hess_norm else seen or 1.0
        )
        if self._moved:  # where H vanishes, as at a quartic minimum, it says nothing of L
            length_scale = min(length_scale, 10 * seen)
        length_scale = max(length_scale, 1e-6 * self._x_norm)
        rounding = self.gradients.precision * (1 + self._x_norm / length_scale)
        return length_scale * rounding ** (1 / 3 if self.central else 1 / 2)

    def _difference(self, v: Array, multiple: float) -> Array:
        # Rounding each entry up to its least step would change the direction, so v is scaled.
        if least := self.gradients.objective.least_steps:
            multiple = max(multiple, norm(least.least(self.point.x) * (v != 0)) / norm(v))
        for _ in range(DOMAIN_RETRIES):
            step = multiple * v
            is_safe = norm(step) < self._safe
            ahead, behind, span = self._ends(step, is_safe)
            first = self._gradient_after(ahead, is_safe)
            second = self.point.grad if behind is None else self._gradient_after(behind, is_safe)
            if first is not None and second is not None:
                return (first - second) / (span * multiple)
            multiple /= -10
        raise NonFinite(self.name)

    def _ends(self, step: Array, is_safe: bool) -> tuple[Array, Array | None, float]:
        """Two moves within the box whose difference is a multiple of `step`, and that multiple."""
        box, x = self.box, self.point.x
        if not is_safe and isinstance(box, Box):
            step = np.where(box.lower < box.upper, step, 0.0)
            if not (box.holds(x + step) and (not self.central or box.holds(x - step))):
                ahead = np.where(step * box.inward(x) > 0, step, 0.0)
                span = min(box.room(x, ahead), box.room(x, ahead - step), 1.0)
                return span * ahead, span * (ahead - step), span
        return (step, -step, 2.0) if self.central else (step, None, 1.0)

    def _gradient_after(self, step: Array, is_safe: bool) -> Array | None:
        if is_safe:
            return self._nearby(self.point.x + step, False)
        if not np.count_nonzero(step):
            return self.point.grad
        return self._nearby(self.point.x + step, bool(np.count_nonzero(abs(step) > self._to_zero)))
