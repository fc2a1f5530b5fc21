"""Scaling: a change of variables x = Sy that equilibrates the rows of SHS."""

from math import exp, inf, isfinite, sqrt
from typing import Any

import numpy as np

from .._arrays import Array, NonFinite, dot, largest, norm, smallest
from ..subproblem.hessian import Hessian
from ..subproblem.pattern import with_values

UNEVEN_ROWS = 0.7
"""Row norms need scaling if the standard deviation of their logarithms is at least this."""

PEAK_ROW = 10.0
"""They also do if the largest is at least this many times their mean."""

SMALL_ROW_SQUARED = 1e-8
"""They also do if the least is at most the square root of this, as a share of the largest."""

LEAST_ROW_NORM = 1e-8
"""A row counts as at least this share of the largest, which bounds one round's change."""

NORM_PROBES = 5
"""The products that estimate an operator's row norms, in each round."""


def unit_scale(matrix: Array, least: Any = 0.0) -> Array:
    """sᵢ = 1/√max(|Hᵢᵢ|, `least`), reduced where that is needed to keep all of |SHS| within 1."""
    diagonal = np.maximum(abs(matrix.diagonal()), least)
    diagonal[~(diagonal > 1e-300)] = 1.0
    scale = 1 / np.sqrt(diagonal)
    peaks = (abs(matrix) * scale * scale[:, None]).max(axis=1, initial=1.0)
    return scale / np.sqrt(np.minimum(peaks, 1e300))


def jacobi_scale(matrix: Any) -> Array | None:
    """1/√Hᵢᵢ for a sparse H, if |Hᵢⱼ| ≤ √(HᵢᵢHⱼⱼ) throughout, as in a definite matrix. Otherwise a
    small diagonal entry says nothing of its variable's size."""
    if not smallest(diagonal := matrix.diagonal()) > 0:
        return None
    scale = diagonal**-0.5
    entries = np.repeat(scale, np.diff(matrix.indptr)) * matrix.data * scale.take(matrix.indices)
    return scale if largest(abs(entries)) < 1.001 else None


def ruiz_scale(hessian: Hessian, multiplier: float, rounds: int) -> tuple[Array, Array]:
    """Ruiz's iteration on H + multiplier·I. Returns the scale, and the last norms of the rows."""
    scale, matrix = hessian.scale, hessian.matrix
    shift = multiplier / (1.0 if scale is None else scale * scale)
    squares = None if matrix is None else _squared_entries(matrix)
    for _ in range(rounds):
        weights = np.ones(hessian.n) if scale is None else scale
        squared = weights * weights
        if squares is None:
            norms = _probed_norms(hessian.with_scale(scale))
        else:
            norms = np.sqrt(squares.dot(squared)) * weights
        if multiplier:
            norms += shift * squared
        if (change := _ruiz_round(norms)) is None:
            break
        scale = weights * change
    return weights if scale is None else scale, norms


def _probed_norms(hessian: Hessian) -> Array:
    """The 2-norms of an operator's rows. Each probe has random signs on every few variables, which
    makes the squares unbiased, and exact for a narrow band."""
    n, count = hessian.n, NORM_PROBES
    signs = np.copysign(1.0, hessian.workspace.gaussian) if count < n else np.ones(n)
    products = np.zeros((min(count, n), n))
    for first, row in enumerate(products):
        row[first::count] = signs[first::count]
        row[:] = hessian.dot(row)
    if not isfinite(size := norm(products.ravel())):
        raise NonFinite(hessian.name)
    products /= size or 1.0
    return size * np.sqrt(np.einsum("ji,ji->i", products, products))


def _squared_entries(matrix: Any) -> Any:
    """SciPy's `power` may reorder the indices that the pattern shares."""
    return matrix**2 if isinstance(matrix, np.ndarray) else with_values(matrix, matrix.data**2)


def _ruiz_round(norms: Array) -> Array | None:
    """The inverse square roots of the row norms, or None if they are even."""
    peak = largest(norms)
    # A standard deviation is at most half of the range.
    if not 0 < peak < inf or peak < exp(2 * UNEVEN_ROWS) * smallest(norms):
        return None
    norms = np.where(norms > 0, np.maximum(norms / peak, LEAST_ROW_NORM), 1.0)
    logs, n = np.log(norms), len(norms)
    variance = dot(logs, logs) / n - (logs.sum() / n) ** 2
    if (
        variance < UNEVEN_ROWS**2
        and norms.sum() > n / PEAK_ROW
        and norms.min() > sqrt(SMALL_ROW_SQUARED)
    ):
        return None
    return 1 / np.sqrt(norms)
