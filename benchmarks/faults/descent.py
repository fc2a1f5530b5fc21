"""A search for a lower point near x, in clean coordinates. It shares no code with trustrw.

Each line is followed from a tiny length, and left as soon as f rises. So no ridge is crossed, and
a local minimum gives no descent, however deep its neighbours are.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import lsq_linear

from ..fits.judge import CLOSE, ROUNDINGS
from ..fits.objective import Array
from ..fits.polish import FLAT
from .case import Case

NEARBY = 2.0
"""The furthest that any clean variable is moved."""

LENGTHS = 0.5 ** np.r_[40:12:-4, 12:-1:-1]
ROUNDS = 25
SOFTEST = 3
"""How many eigenvectors are followed."""


def descend(case: Case, x: Array) -> Array:
    """The lowest feasible point found. The search ends early once the descent is plain."""
    origin, top = case.frame.to_clean(x), case.height(x)
    with np.errstate(all="ignore"):
        for _ in range(ROUNDS):
            z, height = case.frame.to_clean(x), case.height(x)
            noise = ROUNDINGS * case.clean.rounding(z) / case.problem.unit
            ends = [_follow(case, x, line, origin, noise) for line in _lines(case, x)]
            lowest, best = min(ends, key=lambda end: end[0])
            if not lowest < height - noise:
                break
            x = best
            if top - lowest > 10 * CLOSE:
                break
    return x


def _follow(case: Case, x: Array, line: Array, origin: Array, noise: float) -> tuple[float, Array]:
    z, lowest, best = case.frame.to_clean(x), case.height(x), x
    for length in LENGTHS:
        trial = np.clip(case.frame.to_raw(z + length * line), case.lower, case.upper)
        moved = case.frame.to_clean(trial)
        height = case.clean.fun(moved) / case.problem.unit
        if not (height <= lowest + noise and abs(moved - origin).max() <= NEARBY):
            break
        if height < lowest:
            lowest, best = height, trial
    return lowest, best


def _lines(case: Case, x: Array) -> Iterator[Array]:
    """Steps in z: Newton's, and both ways along the softest directions and the problem's axes."""
    z, jacobian = case.frame.to_clean(x), case.frame.jacobian(x)
    sizes = 1 / np.linalg.norm(jacobian, axis=0)
    lines = list(np.eye(case.frame.size, len(z)))
    grad, hess = case.clean.jac(z) / case.problem.unit, case.clean.hess(z) / case.problem.unit
    hess = np.nan_to_num(hess, posinf=1 / FLAT**2, neginf=-1 / FLAT**2)
    if np.isfinite(grad).all() and np.isfinite(jacobian * sizes).all():
        room = (case.lower - x) / sizes, (case.upper - x) / sizes
        yield _newton(grad, hess, jacobian * sizes, room)
        face = np.linalg.qr((jacobian * sizes)[:, case.free(x)])[0]
        for basis in [np.eye(len(z))] + [face] * (0 < face.shape[1] < len(z)):
            lines += list((basis @ np.linalg.eigh(basis.T @ hess @ basis)[1][:, :SOFTEST]).T)
    for line in lines:
        yield from (line, -line)


def _newton(grad: Array, hess: Array, axes: Array, room: tuple[Array, Array]) -> Array:
    """The minimiser of the model with |H|, as a combination of `axes` within `room`."""
    scale = 1 / np.sqrt(np.maximum(abs(hess.diagonal()), 1))
    values, vectors = np.linalg.eigh(hess * scale * scale[:, None])
    roots = np.sqrt(np.maximum(abs(values), FLAT))
    matrix, target = (vectors * roots).T / scale @ axes, -(grad * scale) @ vectors / roots
    norms = np.linalg.norm(matrix, axis=0)
    ends = room[0] * norms, room[1] * norms
    step = axes @ (lsq_linear(matrix / norms, target, ends, "bvls", tol=1e-14).x / norms)
    return np.nan_to_num(step / max(1, abs(step).max()))
