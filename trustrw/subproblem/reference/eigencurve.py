"""k(t) as the thesis computes it: a new, warm-started eigenpair of D(t) for each t (§3.5)."""

from collections.abc import Callable
from math import copysign, hypot

import numpy as np

from ..._arrays import EPS, Array, dot, norm
from ..search import Bracket, Point
from .arpack import Pair, lowest_eigenpair

TAU = 1e-3
"""The ratio of an approximate eigenpair's tolerance to the bracket's width (§6.3)."""

USABLE = 1e-3
"""With y₀ below this share of its value at t*, x = w/y₀ is not trusted."""


class EigenCurve:
    """A `search.Curve` for |a| = 1. `pair` is the lowest eigenpair of A, and `size` about |A|."""

    def __init__(
        self,
        product: Callable[[Array], Array],
        a: Array,
        s: float,
        pair: Pair,
        size: float,
        tol: float,
        approximate: bool,
    ) -> None:
        self.product, self.a, self.s, self.pair, self.size = product, a, s, pair, size
        self.exact = max(tol / (1 + s), 4 * EPS * size)
        self.approximate = approximate
        self.points: list[Point] = []
        self.guide = Point.of(0.0, 0.0, 1.0, np.zeros_like(a), s)
        """The latest point with y₀ > 0, whose eigenvector starts the next run. At first, e₁."""

    def lowest(self) -> float:
        return self.pair.value

    def shortcut(self, point: Point) -> Point | None:
        """At the corner of hard case 2, turn a point of the good side into one of the bad side.

        There λmin(D) is multiple, and ARPACK returns a mixture of (1, x) and (0, v). Every estimate
        of t* is that corner again, so the search would stall.
        """
        v = self.pair.v
        at_corner = max(self.lowest() - point.eigenvalue, abs(dot(self.a, v))) <= self.exact
        if not (at_corner and point.slope < 0 and point.y0 * (1 + self.s) > USABLE):
            return None
        w = point.w - dot(v, point.w) * v
        length = hypot(point.y0, norm(w))
        unmixed = Point.of(point.t, point.eigenvalue, point.y0 / length, w / length, self.s)
        return unmixed if unmixed.slope > 0 else None

    def at(self, t: float, bracket: Bracket) -> Point:
        def bordered(y: Array) -> Array:
            y0, w = y[0], y[1:]
            return np.append(t * y0 - dot(self.a, w), self.product(w) - y0 * self.a)

        y, tol = self._start(t), self.approximate_eigenvalue_tolerance(bracket)
        while True:
            value, y, error = lowest_eigenpair(bordered, y, self.size + abs(t) + 1, tol)
            point = Point.of(t, value, abs(float(y[0])), y[1:] * copysign(1, y[0]), self.s)
            needed = self._tolerance_for_side(point)
            if min(error, tol) <= needed:
                break
            tol = max(0.1 * needed, self.exact)
        self.points.append(point)
        if point.y0 * (1 + self.s) > USABLE:
            self.guide = point
        return point

    def approximate_eigenvalue_tolerance(self, bracket: Bracket) -> float:
        """τ·(t_up − t_low), as in §6.3."""
        width = min(bracket.high - bracket.low, self.s + 1 / self.s)
        return max(TAU * width, self.exact) if self.approximate else self.exact

    def _tolerance_for_side(self, point: Point) -> float:
        """The error that leaves no doubt about the sign of k′. A wrong sign would lose t*.

        The eigenvector's error is at most its residual over the gap, and λ₂(D) ≥ λmin(A).
        """
        gap = self.lowest() - point.eigenvalue
        return max(0.01 * min(abs(point.slope), 1.0) * gap / (self.s + 1 / self.s), self.exact)

    def _start(self, t: float) -> Array:
        """The guide's eigenvector. In the hard case that is blind to A's, which may be lower."""
        guide, v = self.guide, self.pair.v
        w = guide.w
        if guide.eigenvalue + (t - guide.t) * guide.y0**2 >= self.lowest() or not norm(w):
            w = w + copysign(1, dot(w, v)) * v
        return np.append(guide.y0, w)
