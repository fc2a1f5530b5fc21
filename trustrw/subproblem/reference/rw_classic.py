"""The RW algorithm as the thesis gives it (§3.5), with each of its improvements as a switch."""

from math import copysign, hypot, inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError

from ..._arrays import EPS, Array, dot, norm
from ..hessian import Hessian
from ..search import Bracket, Point, Scaling, maximise_k
from ..step import ROUNDING, Accuracy, Case, Step
from .base import Reference
from .deflation import Deflation
from .eigencurve import USABLE, EigenCurve
from .steihaug import truncated_cg

LOOSEST = 1e-4
"""No eigenvector serves a relative residual above this: the bounds on t* rest on λmin."""


class Switches(NamedTuple):
    scaling: bool = True  # §4.3
    shift_and_deflation: bool = True  # §5
    polynomial_interpolation: bool = True  # §6.2
    approximate_eigenvalues: bool = True  # §6.3


def check_switches(switches: dict[str, bool]) -> Switches:
    for name, value in switches.items():
        if name not in Switches._fields:
            known = ", ".join(map(repr, Switches._fields))
            raise TypeError(f"method 'rw-classic' takes no option {name!r}; it has {known}")
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, got {value!r}")
    return Switches(**switches)


class Method(Reference):
    def __init__(self, hessian: Hessian, grad: Array, **switches: bool) -> None:
        super().__init__(hessian, grad)
        self.switches = check_switches(switches)
        self._deflation: Deflation | None = None
        self._saved: list[tuple[float, Array]] = []
        """The multiplier μ and the step x(μ) of each point of the last search."""

    def attempt(self, radius: float, accuracy: Accuracy) -> Step | None:
        try:
            deflation = self._eigenvectors(radius, accuracy)
            step = self.shift_and_deflate(deflation, radius, accuracy)
            step = step or self._search(deflation, radius, accuracy)
        except (ArpackError, ArithmeticError):
            return None
        step.converged = step.residual <= 2 * self.goal(accuracy, step.multiplier, step.length)
        margin = accuracy.margin(step.fun, self.grad_norm, radius, self.hess_norm)
        step.certified = accuracy.certify and step.multiplier + deflation.lowest.value >= -margin
        return self.mark_hard_case(step, deflation.lowest.v, accuracy)

    def _eigenvectors(self, radius: float, accuracy: Accuracy) -> Deflation:
        """The low end of H's spectrum. It is kept for the next radius, if accurate enough."""
        residual = min(accuracy.residual, LOOSEST * self.grad_norm)
        tol = 0.05 * residual / radius
        if self._deflation is None or self._deflation.tol > 4 * tol:
            deflation = Deflation(self.product, self.hessian.n, tol)
            indefinite = deflation.lowest.value < -ROUNDING * deflation.size
            if self.switches.shift_and_deflation and indefinite and self.grad_norm:
                deflation.deflate(self.grad, 0.25 * residual)
            self._deflation = deflation
        return self._deflation

    def shift_and_deflate(
        self, deflation: Deflation, radius: float, accuracy: Accuracy
    ) -> Step | None:
        """Solve the interior case and hard case 2 by CG, or return None if it is neither."""
        lowest, v, _ = deflation.lowest
        shift = -lowest if lowest < -ROUNDING * self.hess_norm else 0.0
        if shift and self.grad_norm and not deflation.is_hard:
            return None
        x, inside = truncated_cg(
            lambda p: deflation.product(p) + shift * p,
            self.grad, radius, 0.25 * accuracy.residual, self.limit,
        )  # fmt: skip
        if not inside:
            return None
        if shift:
            x -= dot(v, x) * v
            x += (
                copysign(radius * sqrt(max(1 - norm(x / radius) ** 2, 0.0)), -dot(v, self.grad)) * v
            )
        return self.measure(x, shift, "hard2" if shift else "interior")

    def _search(self, deflation: Deflation, radius: float, accuracy: Accuracy) -> Step:
        """Maximise k(t). A shift of A only moves k along t, so it is left out."""
        scaling = Scaling(radius if self.switches.scaling else 1.0, self.grad_norm)
        tol = max(0.25 * min(accuracy.residual / self.grad_norm, LOOSEST), EPS)
        curve = EigenCurve(
            lambda w: scaling.matrix * deflation.product(w),
            a=self.grad / -self.grad_norm,
            s=radius / scaling.radius,
            pair=deflation.pair._replace(value=scaling.matrix * deflation.pair.value),
            size=scaling.matrix * deflation.size,
            tol=0.5 * tol,
            approximate=self.switches.approximate_eigenvalues,
        )
        best = maximise_k(
            curve,
            [curve.at(self.warm_start(curve, scaling), Bracket())],
            tol=inf if accuracy.slack else max(tol, curve.exact),
            gap_tol=accuracy.slack**2 or inf,
            degree=3 if self.switches.polynomial_interpolation else 1,
        )
        self._saved = [
            (scaling.multiplier(point.eigenvalue), point.w * (scaling.radius / point.y0))
            for point in curve.points
            if point.y0 * (1 + curve.s) > USABLE
        ]
        multiplier = max(scaling.multiplier(best.eigenvalue), 0.0)
        case: Case = "hard1" if deflation.is_hard else "easy"
        return self.measure(best.x * (radius / norm(best.x)), multiplier, case)

    def warm_start(self, curve: EigenCurve, scaling: Scaling) -> float:
        """The saved t of least |k′| (§7.2), or else the midpoint of the bounds on t*.

        Scaling makes D(t) depend on the radius. But (1, x(λ)) is an eigenvector at any scale, for
        t = λ + a·x(λ), so the saved points carry over.
        """
        low, high = curve.lowest() - 1 / curve.s, curve.lowest() + curve.s
        points = []
        for multiplier, step in self._saved:
            x, eigenvalue = step / scaling.radius, scaling.eigenvalue(multiplier)
            y0 = 1 / hypot(1, norm(x))
            points.append(Point.of(eigenvalue + dot(curve.a, x), eigenvalue, y0, x * y0, curve.s))
        if points:
            curve.guide = min(points, key=lambda point: abs(point.slope))
            if low < curve.guide.t < high:
                return curve.guide.t
        return 0.5 * (low + high)
