"""A slow, plain Newton method for well-scaled problems. It shares no code with trustrw."""

import numpy as np
from scipy.optimize import lsq_linear

from .objective import Array, Function

FLAT = 1e-11
"""In clean coordinates, an eigenvalue below this share of the largest is zero."""

ITERATIONS = 200
HALVINGS = 50


def polish(objective: Function, z: Array, lower: Array, upper: Array) -> Array:
    """Descend from z within the box, until no step lowers f."""
    z = np.clip(z, lower, upper)
    for _ in range(ITERATIONS):
        f = objective.fun(z)
        for step in _steps(objective, z, lower, upper):
            step = step / max(1, abs(step).max() / (1 + abs(z).max()))
            trials = (np.clip(z + step / 2**k, lower, upper) for k in range(HALVINGS))
            better = next((trial for trial in trials if objective.fun(trial) < f), None)
            if better is not None:
                z = better
                break
        else:
            break
    return z


def _steps(objective: Function, z: Array, lower: Array, upper: Array) -> list[Array]:
    """Newton's step for |H| within the box, and then both ways along any negative curvature."""
    free = lower < upper
    grad, hess = objective.jac(z)[free], objective.hess(z)[np.ix_(free, free)]
    if not (np.isfinite(grad).all() and np.isfinite(hess).all() and free.any()):
        return []
    values, vectors = np.linalg.eigh(hess)
    floor = FLAT * max(abs(values).max(), abs(grad).max(), FLAT)
    roots = np.sqrt(np.maximum(abs(values), floor))
    room = (lower - z)[free], (upper - z)[free]
    newton = lsq_linear((vectors * roots).T, -(grad @ vectors) / roots, room, "bvls", tol=1e-14).x
    steps = [newton, vectors[:, 0], -vectors[:, 0]] if values[0] < -floor else [newton]
    return [np.eye(len(z))[:, free] @ step for step in steps]
