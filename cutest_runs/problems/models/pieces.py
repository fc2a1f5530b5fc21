"""What several models share: made-up data, and the derivatives of common terms."""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from ..base import Array


def correlated(rng: Generator, rows: int, columns: int) -> Array:
    """Columns of unit variance, about 80% of which comes from three common factors."""
    common = rng.standard_normal((rows, 3)) @ rng.standard_normal((3, columns))
    data = common + 0.8 * rng.standard_normal((rows, columns))
    return data / data.std(axis=0)


def raw(rng: Generator, data: Array, decades: float) -> Array:
    """An intercept, and ``data`` as it was recorded: off centre, in units that span ``decades``."""
    columns = data.shape[1]
    units = 10 ** rng.uniform(-decades / 2, decades / 2, columns)
    return np.column_stack([np.ones(len(data)), (data + rng.uniform(0, 3, columns)) * units])


def indicators(levels: Array, count: int, values: Array | float = 1.0) -> csr_array:
    """A row for each observation, with its entry of ``values`` in the column of its level."""
    entries = np.full(levels.size, values), levels, np.arange(levels.size + 1)
    return csr_array(entries, shape=(levels.size, count))


def skewed_levels(rng: Generator, count: int, draws: int, exponent: float) -> Array:
    """Draws from ``count`` levels whose frequencies fall as a power of their rank."""
    weights = np.arange(1.0, count + 1) ** -exponent
    return rng.choice(count, draws, p=weights / weights.sum())


def softmax(scores: Array) -> tuple[Array, Array]:
    """For each column, the logarithm of the sum of its exponentials, and their shares of it."""
    top = scores.max(axis=0)
    shares = np.exp(scores - top)
    total = shares.sum(axis=0)
    return top + np.log(total), shares / total


def softmax_change(shares: Array, change: Array) -> Array:
    """The derivative of the shares of `softmax` along a ``change`` in the scores."""
    weighted = shares * change
    return weighted - shares * weighted.sum(axis=0)


def grid_differences(side: int, periodic: bool) -> csr_array:
    """Forward differences on a square grid: all those down, and then all those across.

    Unless the grid is periodic, a difference that would leave it is zero.
    """
    cells = np.arange(side * side).reshape(side, side)
    ahead = np.arange(1, side + 1) % side if periodic else np.r_[1:side, side - 1]
    ends = np.concatenate([cells[ahead].ravel(), cells[:, ahead].ravel()])
    return indicators(ends, cells.size) - indicators(np.tile(cells.ravel(), 2), cells.size)
