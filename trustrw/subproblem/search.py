"""The Rendl-Wolkowicz search for the maximum of k(t) (thesis §3.5 and §6.2).

This file uses the thesis's convention: minimise q(x) = x·Ax − 2a·x over |x| = s. With

    D(t) = [[t, −aᵀ], [−a, A]]    and    k(t) = (s² + 1) λmin(D(t)) − t,

k is concave and its maximum is the minimum of q. If (y₀, w) is the unit eigenvector for
λ = λmin(D(t)), then x = w/y₀ solves (A − λI) x = a, and k′(t) = (s² + 1) y₀² − 1. Left of the
maximum, on the "bad side", |x| < s. Right of it, on the "good side", |x| > s.
"""

from math import hypot, inf, nan, sqrt
from typing import NamedTuple, Protocol

from .._arrays import EPS, Array, dot
from .step import distance_to_boundary

MAX_POINTS = 100


class Scaling(NamedTuple):
    """The change from (H, g, radius) to (A, a, s) with s = 1 (thesis §4.3) and |a| = 1."""

    radius: float
    grad_norm: float

    @property
    def matrix(self) -> float:
        """A = matrix · H, while a = −g/|g| and x = p/radius."""
        return self.radius / self.grad_norm

    def eigenvalue(self, multiplier: float) -> float:
        return -multiplier * self.radius / self.grad_norm

    def multiplier(self, eigenvalue: float) -> float:
        return -eigenvalue * self.grad_norm / self.radius

    def fun(self, q: float) -> float:
        return 0.5 * q * self.grad_norm * self.radius


class Point(NamedTuple):
    """The lowest eigenpair of D(t), with y₀ ≥ 0, and the k(t) and k′(t) that follow from it."""

    t: float
    eigenvalue: float
    y0: float
    w: Array
    k: float
    slope: float

    @classmethod
    def of(cls, t: float, eigenvalue: float, y0: float, w: Array, s: float) -> "Point":
        weight = s * s + 1
        return cls(t, eigenvalue, y0, w, weight * eigenvalue - t, weight * y0 * y0 - 1)


class Candidate(NamedTuple):
    """A point x on the boundary, with q(x), |(A − λI) x − a| and its distance from the dual k."""

    x: Array
    eigenvalue: float
    q: float
    residual: float
    gap: float


class Curve(Protocol):
    """Something that finds the lowest eigenpair of D(t), for |a| = 1 and radius `s`."""

    s: float

    def lowest(self) -> float:
        """λmin(A)."""

    def at(self, t: float, bracket: "Bracket") -> Point:
        """The point at t. The bracket's width says how accurate it needs to be."""

    def shortcut(self, point: Point) -> Point | None:
        """A better point, if the curve has a cheaper way to one than an eigenpair."""


class Bracket:
    """The points so far, the nearest one on each side, and the interval that holds t*."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self.bad: Point | None = None
        self.good: Point | None = None
        self.low, self.high = -inf, inf

    def add(self, point: Point) -> bool:
        """Record a point, and return whether it is the nearest on its side."""
        self.points.append(point)
        if point.slope > 0:
            self.low = max(self.low, point.t)
            if self.bad is None or (point.slope, -point.t) < (self.bad.slope, -self.bad.t):
                self.bad = point
        else:
            self.high = min(self.high, point.t)
            if self.good is None or (point.slope, -point.t) > (self.good.slope, -self.good.t):
                self.good = point
        return point is self.bad or point is self.good


def maximise_k(
    curve: Curve, start: list[Point], tol: float, gap_tol: float, *, degree: int = 3
) -> Candidate:
    """Search from the points `start` until the residual and the relative duality gap are small.

    When rounding ends the search first, the best candidate is returned all the same. `degree` is
    that of the inverse interpolation; 1 is the linear one.
    """
    bracket = Bracket()
    for point in start:
        advanced = bracket.add(point)
    for _ in range(MAX_POINTS):
        best = best_candidate(bracket, curve)
        if best and best.residual <= tol and best.gap <= gap_tol * abs(best.q):
            break
        if not (advanced and (nearer := curve.shortcut(point))):
            t = next_t(bracket, curve, degree)
            if best and not bracket.low < t < bracket.high:
                break
            nearer = curve.at(t, bracket)
        point = nearer
        advanced = bracket.add(point)
    if best is None:
        raise ArithmeticError("the search for the maximum of k(t) found no feasible point")
    return best


def next_t(bracket: Bracket, curve: Curve, degree: int) -> float:
    """Narrow the bracket, and return the most trusted estimate of t* that lies inside it."""
    lowest, s = curve.lowest(), curve.s
    bracket.low = max(bracket.low, lowest - 1 / s)
    bracket.high = min(bracket.high, lowest + s)
    bad, good = bracket.bad, bracket.good
    if bad and good:
        cut = vertical_cut(bad, good)
        if bracket.low < cut < bracket.high:
            bracket.low, bracket.high = (
                (bracket.low, cut) if good.k < bad.k else (cut, bracket.high)
            )
        estimates = [
            inverse_polynomial_interpolation(bracket.points[-degree - 1 :], s),
            inverse_linear_interpolation(bad, good, s),
            triangle_interpolation(bad, good),
        ]
        if _is_creeping(bracket.points):
            del estimates[:2]
    else:
        estimates = [bracketing_newton(bracket.points[-1], bracket.low, bracket.high)]
    inside = (t for t in estimates if bracket.low < t < bracket.high)
    return next(inside, 0.5 * (bracket.low + bracket.high))


def _is_creeping(points: list[Point]) -> bool:
    """Whether the last point failed to halve the least slope, as happens at a corner of k."""
    return len(points) > 2 and abs(points[-1].slope) > 0.5 * min(abs(p.slope) for p in points[:-1])


def bracketing_newton(point: Point, low: float, high: float) -> float:
    """A Newton step for k(t) = M, with M between k here and the tangent's bound on k*."""
    if point.slope == 0:
        return point.t
    k_up = point.k + point.slope * ((high if point.slope > 0 else low) - point.t)
    level = 0.75 * k_up + 0.25 * point.k
    return point.t - (point.k - level) / point.slope


def triangle_interpolation(bad: Point, good: Point) -> float:
    """Where the tangents on the two sides meet."""
    return bad.t + (good.k - bad.k - good.slope * (good.t - bad.t)) / (bad.slope - good.slope)


def vertical_cut(bad: Point, good: Point) -> float:
    """Where the tangent at the lower point reaches the higher point's k. No maximum lies before."""
    lower, higher = (good, bad) if good.k < bad.k else (bad, good)
    rise = higher.k - lower.k - 100 * EPS * (abs(higher.k) + abs(higher.t))
    return lower.t + rise / lower.slope if rise > 0 and lower.slope else nan


def inverse_linear_interpolation(bad: Point, good: Point, s: float) -> float:
    """The root of the line through the two points of ψ(t) = √(s² + 1) − 1/y₀(t)."""
    return inverse_polynomial_interpolation([bad, good], s)


def inverse_polynomial_interpolation(points: list[Point], s: float) -> float:
    """The value at ψ = 0 of the polynomial t(ψ) through the points, by Neville's scheme."""
    psi = [hypot(s, 1) - 1 / p.y0 for p in points if p.y0 > EPS]
    t = [p.t for p in points if p.y0 > EPS]
    if len(set(psi)) < max(len(psi), 2) or not min(psi) < 0 < max(psi):
        return nan
    for width in range(1, len(t)):
        for i in range(len(t) - width):
            t[i] += (t[i + 1] - t[i]) * psi[i] / (psi[i] - psi[i + width])
    return t[0]


def best_candidate(bracket: Bracket, curve: Curve) -> Candidate | None:
    """The boundary point of least residual that the two nearest points offer."""
    bad, good = bracket.bad, bracket.good
    found = [rescale(p, curve.s) for p in (bad, good) if p and p.y0 > EPS]
    if bad and good:
        found.append(primal_step(bad, good, curve.s))
    return min(filter(None, found), key=lambda candidate: candidate.residual, default=None)


def rescale(point: Point, s: float) -> Candidate | None:
    """Stretch x = w/y₀ to the boundary."""
    w_norm = sqrt(dot(point.w, point.w))
    if w_norm == 0:
        return None
    error = s * point.y0 / w_norm - 1
    ax = point.t - point.eigenvalue
    gap = error * error * ax
    x = point.w * (s / w_norm)
    return Candidate(x, point.eigenvalue, point.k + gap, abs(error), gap)


def primal_step(bad: Point, good: Point, s: float) -> Candidate:
    """Move from the bad side's x to the boundary, towards the good side's.

    In the hard case y₀ = 0 on the good side, and this is the step along the lowest eigenvector of
    A. The near-hard case needs no threshold: the residual is τ times the difference in λ.
    """
    x = bad.w / bad.y0
    z = good.w - good.y0 * x
    xx, xz, zz = dot(x, x), dot(x, z), dot(z, z)
    tau = distance_to_boundary(xx, xz, zz, s)
    spread = good.eigenvalue - bad.eigenvalue
    gap = abs(tau * tau * spread * dot(z, good.w))
    return Candidate(x + tau * z, bad.eigenvalue, bad.k + gap, abs(tau * spread), gap)
