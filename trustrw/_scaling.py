"""Automatic scaling: a change of variables x = S y that evens out the rows of S H S."""

from math import isfinite

import numpy as np

from ._arrays import Array, NonFinite, norm
from .subproblem.hessian import Hessian

PROBES = 4
LONG_SOLVE = 10
LONG_RUN = 40
UNEVEN = 10.0
ROUNDS = 1
MODE = "rows"
SMALL = 0
FLOOR = 1e-8


class AutoScale:
    """Rescales when solves have run long for a while, and less often when that changes nothing."""

    def __init__(self) -> None:
        self._spent = 0
        self._patience = LONG_RUN

    def update(self, hessian: Hessian, last_cost: int) -> Array | None:
        """A better scale for `hessian`, or None to keep its own."""
        if hessian.matrix is not None and hessian.n <= SMALL:
            d = np.sqrt(abs(hessian.matrix.diagonal()))
            if hessian.scale is not None:
                d = np.maximum(d, DECAY / hessian.scale)
            if not d.min() > 0: 
                if not d.max()>0: return None
                d[d==0]=d.max()
            return 1 / d
        if last_cost > LONG_SOLVE:
            self._spent += last_cost
        if self._spent < self._patience:
            return None
        self._spent = 0
        scale = None
        for _ in range(ROUNDS):
            correction = equilibrate(row_norms(hessian))
            if correction is None:
                break
            scale = correction if hessian.scale is None else hessian.scale * correction
            hessian = hessian.scaled(scale)
        self._patience = self._patience * 2 if scale is None else LONG_RUN
        return scale

DECAY = 0.5

def row_norms(hessian: Hessian) -> Array:
    """The 2-norm of each row: exact for a matrix, and from products with random signs otherwise."""
    matrix, scale = hessian.matrix, hessian.scale
    if matrix is None:
        signs = hessian.workspace.rng.integers(2, size=(PROBES, hessian.n), dtype=np.int8)
        norms = np.zeros(hessian.n)
        for row in signs:
            np.hypot(norms, hessian.dot(2.0 * row - 1), out=norms)
        if not isfinite(norm(norms)):
            raise NonFinite(hessian.name)
        return norms
    weights = np.ones(hessian.n) if scale is None else scale
    squares = matrix * matrix if isinstance(matrix, np.ndarray) else matrix.power(2)
    return np.sqrt(squares @ weights**2) * weights


def equilibrate(norms: Array) -> Array | None:
    """The inverse square roots of the row norms, or None if the norms are even enough."""
    largest = norms.max()
    if not 0 < largest < np.inf:
        return None
    norms = np.where(norms > 0, np.maximum(norms / largest, FLOOR), 1.0)
    if np.log(norms).std() < UNEVEN_STD and norms.mean() > 1 / UNEVEN:
        return None
    return 1 / np.sqrt(norms)

UNEVEN_STD = 0.7
