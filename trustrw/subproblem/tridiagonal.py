"""The subproblem in a Lanczos basis, where H is tridiagonal and g is a multiple of e₁.

D(t) is then tridiagonal too, so a point of k(t) costs O(k) in LAPACK and no product.
"""

from functools import cached_property
from math import hypot, inf

import numpy as np
from scipy.linalg.lapack import dptsv, dpttrs, dstebz, dstein

from .._arrays import EPS, Array, dot, norm
from .lanczos import Lanczos
from .search import Bracket, Point, Scaling, maximise_k
from .step import Accuracy, Step


def lowest_eigenpair(diagonal: Array, off_diagonal: Array) -> tuple[float, Array]:
    """The lowest eigenpair of a symmetric tridiagonal matrix, by bisection."""
    if len(diagonal) == 1:
        return float(diagonal[0]), np.ones(1)
    size = hypot(norm(diagonal), norm(off_diagonal)) or 1.0  # LAPACK squares the entries
    diagonal, off_diagonal = diagonal / size, off_diagonal / size
    found, values, block, split, _ = dstebz(diagonal, off_diagonal, 2, 0, 0, 1, 1, EPS * EPS, "B")
    vectors, _ = dstein(diagonal, off_diagonal, values[:1], block, split)
    if not found:
        raise np.linalg.LinAlgError("bisection found no eigenvalue of the Lanczos matrix")
    return float(values[0]) * size, vectors[:, 0]


class TridiagonalCurve:
    """k(t) for a tridiagonal A, a = −e₁ and s = 1."""

    s = 1.0

    def __init__(self, diagonal: Array, off_diagonal: Array) -> None:
        self.diagonal = diagonal
        self.off_diagonal = off_diagonal
        self.a = np.zeros(len(diagonal))
        self.a[0] = -1.0
        self._factor: tuple[float, Array, Array] | None = None

    @cached_property
    def _lowest(self) -> tuple[float, Array]:
        return lowest_eigenpair(self.diagonal, self.off_diagonal)

    def lowest(self) -> float:
        return self._lowest[0]

    def at(self, t: float, bracket: Bracket) -> Point:
        border = np.append(1.0, self.off_diagonal)[: len(self.diagonal)]
        eigenvalue, y = lowest_eigenpair(np.append(t, self.diagonal), border)
        if y[0] < 0:
            y = -y
        return Point.of(t, eigenvalue, float(y[0]), y[1:], 1.0)

    def at_eigenvalue(self, eigenvalue: float) -> Point | None:
        """Reach a point from λ: (1, x(λ)) is the eigenvector for t = λ + a·x(λ).

        One LDLᵀ solve is cheaper than an eigenpair, and its accuracy is not limited to ε|D(t)|.
        There is no such point unless λ < λmin(A).
        """
        pivots, lower, x, info = dptsv(self.diagonal - eigenvalue, self.off_diagonal, self.a)
        length = hypot(1.0, norm(x))
        if info or not length < inf:
            return None
        self._factor = eigenvalue, pivots, lower
        return Point.of(eigenvalue - float(x[0]), eigenvalue, 1 / length, x / length, 1.0)

    def shortcut(self, point: Point) -> Point | None:
        """Newton's step in λ on 1/|x(λ)| = 1. The derivative is k″(t) in other terms."""
        if self._factor is None or self._factor[0] != point.eigenvalue:
            return None
        solved, _ = dpttrs(self._factor[1], self._factor[2], point.w)
        w_norm, curvature = norm(point.w), dot(point.w, solved)
        if not curvature > 0:
            return None
        step = (1 - w_norm / point.y0) * w_norm * w_norm / curvature
        return self.at_eigenvalue(point.eigenvalue + step)

    def near_pole(self) -> list[Point]:
        """Two points to start from: the asymptote of k, and the λ at which it must be left."""
        lowest, v = self._lowest
        distance = max(abs(float(v[0])), 4 * EPS * abs(lowest), 1e-300)
        while (point := self.at_eigenvalue(lowest - distance)) is None:
            if distance == inf:
                raise np.linalg.LinAlgError("the Lanczos matrix overflowed")
            distance *= 8
        return [Point.of(lowest + 1, lowest, 0.0, v, 1.0), point]


def solve_projected(
    basis: Lanczos, radius: float, accuracy: Accuracy, floor: float, guess: float
) -> Step:
    """Solve on the basis, with a multiplier of at least `floor`, and starting from `guess`.

    The step's `x` holds coefficients, and its residual leaves out what lies outside the basis. It
    is "interior" when the multiplier stays at the floor.
    """
    diagonal, off_diagonal = basis.tridiagonal()
    scaling = Scaling(radius, basis.start_norm)
    if floor > -inf and (inner := _at_floor(diagonal, off_diagonal, scaling, floor)):
        return inner
    curve = TridiagonalCurve(diagonal * scaling.matrix, off_diagonal * scaling.matrix)
    point = curve.at_eigenvalue(scaling.eigenvalue(max(guess, floor)))
    tol = max(0.1 * accuracy.residual / basis.start_norm, EPS)
    best = maximise_k(
        curve,
        [point] if point else curve.near_pole(),
        tol=inf if accuracy.slack else tol,
        gap_tol=accuracy.slack**2 or tol,
    )
    multiplier = max(scaling.multiplier(best.eigenvalue), floor)
    residual = best.residual * basis.start_norm
    return Step(best.x * radius, radius, multiplier, scaling.fun(best.q), "easy", residual)


def _at_floor(diagonal: Array, off_diagonal: Array, scaling: Scaling, floor: float) -> Step | None:
    """The step for the least multiplier allowed, if there is one and it fits."""
    rhs = np.zeros(len(diagonal))
    rhs[0] = -scaling.grad_norm
    _, _, x, info = dptsv(diagonal + floor if floor else diagonal, off_diagonal, rhs)
    if info or not (length := norm(x)) <= scaling.radius:
        return None
    fun = 0.5 * (scaling.grad_norm * float(x[0]) - floor * length * length)
    return Step(x, length, floor, fun, "interior", 0.0)
