"""Calibrate a simulator that has no derivatives, with its runs spread over a Dask cluster.

The cluster's workers need trustrw installed. With no --scheduler, a local cluster is started.
"""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from distributed import Client
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, minimize

from trustrw import trustrw

TRUTH = np.array([0.30, 0.08, 0.20, 0.12, 0.35, 0.15])
CELLS_PER_LAYER, STEPS = 2, 400


def simulate(diffusivities: NDArray) -> NDArray:
    """The temperatures in a layered wall after one face is heated. It stands for a slow code."""
    links = np.repeat(diffusivities, CELLS_PER_LAYER)
    history = np.zeros((STEPS + 1, len(links) + 1))
    history[:, 0] = 1
    for step in range(STEPS):
        now = history[step]
        history[step + 1, 1:-1] = now[1:-1] + np.diff(links * np.diff(now))
    return history[::20, 1:-1]


def misfit(diffusivities: NDArray, readings: NDArray) -> float:
    return float(np.sum((simulate(diffusivities) - readings) ** 2))


def fit(**options: Any) -> OptimizeResult:
    exact = simulate(TRUTH)
    readings = exact + np.random.default_rng(0).normal(0, 1e-3, exact.shape)
    stable = [(0.01, 0.5)] * len(TRUTH)
    start = np.full(len(TRUTH), 0.2)
    return minimize(misfit, start, (readings,), method=trustrw, bounds=stable, options=options)


def fit_on_cluster(scheduler: str | None) -> OptimizeResult:
    local = {} if scheduler else {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(scheduler, **local) as client:

        def on_cluster(function: Callable[[Any], Any], points: Iterable[Any]) -> list[Any]:
            return client.gather(client.map(function, list(points), pure=False))

        return fit(workers=on_cluster)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", help="the address of a running scheduler")
    result = fit_on_cluster(parser.parse_args().scheduler)
    print(f"{result.message} {result.nit} iterations, {result.nfev} simulations.")
    print(f"Largest error in a diffusivity: {abs(result.x - TRUTH).max():.1e}")
    print(f"Largest difference from one process: {abs(result.x - fit().x).max():.1e}")
