"""Three models, each written once. `xp` is `jax.numpy` or `torch`."""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Params = dict[str, Any]


class Model(NamedTuple):
    name: str
    loss: Callable[..., Any]
    """Called as ``loss(xp, params, *data)``."""
    start: dict[str, NDArray]
    data: tuple[NDArray, ...]

    def flatten(self, params: Params) -> NDArray:
        return np.concatenate([np.ravel(params[name]) for name in self.start])

    def unflatten(self, x: Any) -> Params:
        params, used = {}, 0
        for name, array in self.start.items():
            params[name] = x[used : used + prod(array.shape)].reshape(array.shape)
            used += prod(array.shape)
        return params


def regression(rows: int = 20_000, columns: int = 20) -> Model:
    """A Poisson regression on correlated covariates, whose units span a factor of 100."""

    def loss(xp: Any, params: Params, covariates: Any, counts: Any) -> Any:
        log_rate = covariates @ params["slopes"] + params["intercept"]
        return (xp.exp(log_rate) - counts * log_rate).sum()

    rng = np.random.default_rng(0)
    standard = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    counts = rng.poisson(np.exp(1 + standard @ rng.normal(0, 0.1, columns))).astype(float)
    start = {"intercept": np.zeros(()), "slopes": np.zeros(columns)}
    return Model("Regression", loss, start, (standard * np.logspace(-1, 1, columns), counts))


def chain(links: int = 50) -> Model:
    """Springs that hang between (0, 0) and (1, 0), from a straight and compressed start."""

    def loss(xp: Any, params: Params, ends: Any) -> Any:
        joints = xp.concatenate([ends[:1], params["joints"], ends[1:]])
        lengths = xp.sqrt(((joints[1:] - joints[:-1]) ** 2).sum(1))
        return 500 * ((lengths - 1.5 / links) ** 2).sum() + joints[:, 1].mean()

    line = np.linspace([0.0, 0.0], [1.0, 0.0], links + 1)
    return Model("Chain", loss, {"joints": line[1:-1]}, (line[[0, -1]],))


def network(rows: int = 1000, inputs: int = 10, width: int = 16) -> Model:
    """Least squares for a network with one tanh layer and weight decay."""

    def loss(xp: Any, params: Params, features: Any, targets: Any) -> Any:
        hidden = xp.tanh(features @ params["inner"] + params["bias"])
        misfit = ((hidden @ params["outer"] - targets) ** 2).sum()
        return (misfit + sum((weights**2).sum() for weights in params.values())) / 2

    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, inputs))
    targets = np.sin(features[:, 0]) + features[:, 1] * features[:, 2] + rng.normal(0, 0.1, rows)
    start = {
        "bias": np.zeros(width),
        "inner": rng.normal(0, inputs**-0.5, (inputs, width)),
        "outer": rng.normal(0, width**-0.5, width),
    }
    return Model("Network", loss, start, (features, targets))


MODELS = regression, chain, network
