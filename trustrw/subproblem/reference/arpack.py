"""The lowest eigenpair of a symmetric operator, by ARPACK, to an absolute tolerance."""

from collections.abc import Callable
from inspect import signature
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._arrays import EPS, Array, dot, norm
from ..workspace import SEED

BASIS = 20
"""The vectors in each of ARPACK's cycles: its default in SciPy. No run costs fewer products."""

MAX_CYCLES = 1000

_SEEDED = {"rng": SEED} if "rng" in signature(eigsh).parameters else {}


class Pair(NamedTuple):
    """A unit vector v, with value = v·Av and error = |Av − value·v|."""

    value: float
    v: Array
    error: float


def lowest_eigenpair(
    product: Callable[[Array], Array], start: Array, size: float, tol: float
) -> Pair:
    """`size` is about the operator's norm. Raises `ArpackError` if the run fails."""
    n = len(start)
    if n <= BASIS:  # one cycle would span the space, and ARPACK would go on from a random vector
        values, vectors = np.linalg.eigh([product(unit) for unit in np.eye(n)])
        return Pair(float(values[0]), vectors[:, 0].copy(), 0.0)
    # ARPACK's test is relative to the eigenvalue, so move that to about −2, well away from zero.
    shifted = LinearOperator((n, n), lambda v: product(v) / size - 2 * v, dtype=float)
    tol = max(tol / (3 * size), EPS)
    found = eigsh(
        shifted, 1, which="SA", v0=start, ncv=BASIS, maxiter=MAX_CYCLES, tol=tol, **_SEEDED
    )
    v = found[1][:, 0] / norm(found[1][:, 0])
    image = product(v)
    value = dot(v, image)
    return Pair(value, v, norm(image - value * v))
