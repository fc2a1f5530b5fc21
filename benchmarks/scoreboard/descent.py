"""A search for a lower point near x, in clean coordinates. It shares no code with trustrw.

Each line is followed from a tiny length, and left as soon as f rises. So no ridge is crossed, and
a local minimum gives no descent, however deep its neighbours are.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import lsq_linear

from cutest_runs.endpoint import is_saddle

from ..case import Case
from ..fits.objective import EPSILON, Array
from ..fits.polish import FLAT

ROUNDINGS = 30
"""How many times its rounding error a float64 quantity may be off."""

CLOSE = 1e-3
"""A gap that a solver with a loose default tolerance may leave: under 0.05 standard errors."""

NEARBY = 2.0
"""The furthest that any clean variable is moved."""

LENGTHS = 0.5 ** np.r_[40:12:-4, 12:-1:-1]
ROUNDS = 25
SOFTEST = 3
"""How many eigenvectors are followed."""

PLAIN_ROUNDS, PRODUCTS = 3, 60
"""A plain case may be large, so its few lines come from so many conjugate gradients."""


def descend(case: Case, x: Array) -> Array:
    """The lowest feasible point found. The search ends early once the descent is plain."""
    origin, top = case.frame.to_clean(x), case.height(x)
    with np.errstate(all="ignore"):
        for _ in range(ROUNDS if case.is_generated else PLAIN_ROUNDS):
            z, height = case.frame.to_clean(x), case.height(x)
            rounding = case.clean.rounding(z) if case.is_generated else 1e3 * EPSILON * abs(height)
            noise = ROUNDINGS * rounding / case.problem.unit
            lines = _lines(case, x) if case.is_generated else _krylov_lines(case, x)
            ends = [_follow(case, x, line, origin, noise) for line in lines]
            lowest, best = min(ends, key=lambda end: end[0])
            if not lowest < height - noise:
                break
            x = best
            if top - lowest > 10 * CLOSE:
                break
    return x


def _follow(case: Case, x: Array, line: Array, origin: Array, noise: float) -> tuple[float, Array]:
    z, lowest, best = case.frame.to_clean(x), case.height(x), x
    reach = NEARBY if case.is_generated else NEARBY * (1 + abs(origin))
    for length in LENGTHS:
        trial = np.clip(case.frame.to_raw(z + length * line), case.lower, case.upper)
        moved = case.frame.to_clean(trial)
        height = case.clean.fun(moved) / case.problem.unit
        if not (height <= lowest + noise and (abs(moved - origin) <= reach).all()):
            break
        if height < lowest:
            lowest, best = height, trial
    return lowest, best


def _lines(case: Case, x: Array) -> Iterator[Array]:
    """Steps in z: Newton's, and both ways along the softest directions and the problem's axes."""
    z, jacobian, sizes = case.frame.to_clean(x), case.frame.jacobian(x), case.sizes(x)
    lines = list(np.eye(case.frame.size, len(z)))
    grad, hess = case.clean.jac(z) / case.problem.unit, case.clean.hess(z) / case.problem.unit
    hess = np.nan_to_num(hess, posinf=1 / FLAT**2, neginf=-1 / FLAT**2)
    if np.isfinite(grad).all() and np.isfinite(jacobian * sizes).all():
        if (movable := case.lower < case.upper).any():
            room = [((end - x) / sizes)[movable] for end in (case.lower, case.upper)]
            yield _newton(grad, hess, (jacobian * sizes)[:, movable], room)
        face = np.linalg.qr((jacobian * sizes)[:, case.free(x)])[0]
        for basis in [np.eye(len(z))] + [face] * (0 < face.shape[1] < len(z)):
            lines += list((basis @ np.linalg.eigh(basis.T @ hess @ basis)[1][:, :SOFTEST]).T)
    for line in lines:
        yield from (line, -line)


def _krylov_lines(case: Case, x: Array) -> Iterator[Array]:
    """Newton's step, the gradient, and both ways along any negative curvature."""
    grad = case.raw.jac(x)
    free = case.projected_gradient(x, grad) != 0
    yield -grad * free / (abs(grad * free / (1 + abs(x))).max() or 1.0)
    yield _conjugate_gradients(case, x, -grad, free)[0]
    if (way := negative_curvature(case, x)) is not None:
        yield from (way, -way)


def negative_curvature(case: Case, x: Array) -> Array | None:
    """A direction among the variables that are within their bounds at x and at x − g."""
    free = case.free(x) & case.free(x - case.raw.jac(x))
    way = _conjugate_gradients(case, x, np.random.default_rng(0).normal(size=len(x)), free)[1]
    return None if way is None else way / abs(way).max()


def _conjugate_gradients(case: Case, x: Array, b: Array, free: Array) -> tuple[Array, Array | None]:
    """H⁻¹b on `free` as far as it gets, and the direction of negative curvature that stopped it."""
    step, largest = 0 * x, 0.0
    way = residual = b * free
    for _ in range(min(PRODUCTS, 2 * len(x))):
        if not (squares := residual @ residual) > 1e-24 * (b * free) @ b:
            break
        product = case.raw.hessp(x, way) * free
        curvature, largest = way @ product, max(largest, product @ product / (way @ way))
        if not curvature > 0:
            return step, way if is_saddle(curvature / (way @ way), largest**0.5) else None
        step, residual = step + squares / curvature * way, residual - squares / curvature * product
        way = residual + (residual @ residual / squares) * way
    return step, None


def _newton(grad: Array, hess: Array, axes: Array, room: list[Array]) -> Array:
    """The minimiser of the model with |H|, as a combination of `axes` within `room`."""
    scale = 1 / np.sqrt(np.maximum(abs(hess.diagonal()), 1))
    values, vectors = np.linalg.eigh(hess * scale * scale[:, None])
    roots = np.sqrt(np.maximum(abs(values), FLAT))
    matrix, target = (vectors * roots).T / scale @ axes, -(grad * scale) @ vectors / roots
    norms = np.linalg.norm(matrix, axis=0)
    ends = room[0] * norms, room[1] * norms
    step = axes @ (lsq_linear(matrix / norms, target, ends, "bvls", tol=1e-14).x / norms)
    return np.nan_to_num(step / max(1, abs(step).max()))
