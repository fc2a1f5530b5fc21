"""A small neural network."""

import numpy as np

from ..base import Array
from .model import Model, Stages
from .pieces import correlated


def network() -> Model:
    """Least squares through one layer of tanh units, with weight decay, from Glorot's start."""
    rng = np.random.default_rng(7)
    rows, features, units, decay = 600, 8, 16, 0.1
    data = correlated(rng, rows, features)
    signal = np.sin(2 * data[:, 0]) + data[:, 1] * data[:, 2] / 2 + np.abs(data[:, 3])
    targets = signal + rng.normal(0, 0.2, rows)
    inputs = np.column_stack([np.ones(rows), data])

    def layers(x: Array) -> tuple[Array, Array, float]:
        return x[: -units - 1].reshape(-1, units), x[-units - 1 : -1], x[-1]

    def expand(x: Array) -> Stages:
        inner, outer, bias = layers(x)
        hidden = np.tanh(inputs @ inner)
        errors = hidden @ outer + bias - targets
        yield (errors @ errors + decay * (x @ x)) / 2
        slopes, back = 1 - hidden**2, np.outer(errors, outer)
        parts = (inputs.T @ (back * slopes)).ravel(), errors @ hidden, [errors.sum()]
        yield np.concatenate(parts) + decay * x
        bends = -2 * back * hidden

        def multiply(v: Array) -> Array:
            d_inner, d_outer, d_bias = layers(v)
            d_hidden = slopes * (inputs @ d_inner)
            d_errors = d_hidden @ outer + hidden @ d_outer + d_bias
            d_back = np.outer(d_errors, outer) + np.outer(errors, d_outer)
            by_inner = inputs.T @ (d_back * slopes + bends * d_hidden)
            parts = by_inner.ravel(), d_errors @ hidden + errors @ d_hidden, [d_errors.sum()]
            return np.concatenate(parts) + decay * v

        yield multiply

    first = rng.normal(0, np.sqrt(2 / (features + units)), features * units)
    second = rng.normal(0, np.sqrt(2 / (units + 1)), units)
    return Model(np.concatenate([np.zeros(units), first, second, [0]]), expand)
