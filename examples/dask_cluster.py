"""A logistic regression on data that stays on a Dask cluster's workers.

Only x, v and the partitions' sums travel. With no --scheduler, a local cluster is started.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from distributed import Client
from numpy.typing import NDArray
from scipy import special  # not its expit alone, which would be pickled as a name in __main__
from scipy.optimize import OptimizeResult, minimize

from trustrw import trustrw

PARTITIONS, ROWS, COLUMNS = 4, 20_000, 30
Partition = tuple[NDArray, NDArray]


def load(index: int) -> Partition:
    """Runs on a worker. A real program would read its partition's file here."""
    rng = np.random.default_rng(index)
    data = rng.standard_normal((ROWS, COLUMNS))
    return data, rng.random(ROWS) < special.expit(data @ np.linspace(-0.5, 0.5, COLUMNS))


def value_and_gradient(partition: Partition, w: NDArray) -> NDArray:
    data, labels = partition
    z = data @ w
    return np.append(np.sum(np.logaddexp(0, z) - labels * z), data.T @ (special.expit(z) - labels))


def product(partition: Partition, w: NDArray, v: NDArray) -> NDArray:
    data, _ = partition
    p = special.expit(data @ w)
    return data.T @ (p * (1 - p) * (data @ v))


def fit(over_partitions: Callable[[Any], list[NDArray]]) -> OptimizeResult:
    """The sums are taken in a fixed order, so that the same point gives the same numbers."""

    def loss(w: NDArray) -> tuple[float, NDArray]:
        total = np.sum(over_partitions(partial(value_and_gradient, w=w)), axis=0)
        return total[0], total[1:]

    def hessp(w: NDArray, v: NDArray) -> NDArray:
        return np.sum(over_partitions(partial(product, w=w, v=v)), axis=0)

    return minimize(loss, np.zeros(COLUMNS), jac=True, hessp=hessp, method=trustrw)


def fit_on_cluster(scheduler: str | None) -> OptimizeResult:
    local = {} if scheduler else {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(scheduler, **local) as client:
        partitions = client.map(load, range(PARTITIONS))
        return fit(lambda task: client.gather(client.map(task, partitions, pure=False)))


def fit_in_process() -> OptimizeResult:
    partitions = [load(index) for index in range(PARTITIONS)]
    return fit(lambda task: [task(partition) for partition in partitions])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", help="the address of a running scheduler")
    result = fit_on_cluster(parser.parse_args().scheduler)
    print(f"{result.message} {result.nit} iterations, {result.nhessp} products.")
    print(f"Largest difference from one process: {abs(result.x - fit_in_process().x).max():.1e}")
