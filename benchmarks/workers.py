"""A slow function without derivatives, on one worker and on eight: python -m benchmarks.workers

A round is a call in the main process, or as many calls of one batch as there are workers.
L-BFGS-B takes `workers` from SciPy 1.16 on.
"""

from collections.abc import Callable, Iterable
from math import ceil
from multiprocessing import get_context
from multiprocessing.pool import Pool
from time import perf_counter, sleep
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from trustrw import trustrw

from .problems.dense import logistic
from .timing import print_header, print_row

N, WORKERS, SECONDS = 16, 8, 0.02
METHODS = {"trustrw": trustrw, "L-BFGS-B": "L-BFGS-B"}
LOSS = logistic(N)["fun"]


class SlowLoss:
    """`calls` are those in the main process, since a worker counts on a copy."""

    def __init__(self) -> None:
        self.calls = 0

    def __call__(self, x: NDArray) -> float:
        self.calls += 1
        sleep(SECONDS)
        return LOSS(x)


class CountedMap:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.batches: list[int] = []

    def __call__(self, function: Callable[[Any], Any], points: Iterable[Any]) -> list[Any]:
        results = self.pool.map(function, points, chunksize=1)
        self.batches.append(len(results))
        return results


def started_pool() -> Pool:
    """Returns when every worker is ready, so that no method's time includes their imports."""
    context = get_context("spawn")
    ready = context.Barrier(WORKERS + 1)
    pool = context.Pool(WORKERS, ready.wait)
    ready.wait(timeout=300)
    return pool


def measure(method: Any, pool: Pool, workers: int) -> list[object]:
    loss, spread = SlowLoss(), CountedMap(pool)
    options = {"workers": spread} if workers > 1 else {}
    start = perf_counter()
    result = minimize(loss, np.zeros(N), method=method, options=options)
    seconds = perf_counter() - start
    calls = loss.calls + sum(spread.batches)
    rounds = loss.calls + sum(ceil(size / workers) for size in spread.batches)
    return [calls, rounds, f"{seconds:.2f}", f"{result.fun:.10f}", result.success]


def main() -> None:
    print_header("method", "workers", "calls", "rounds", "seconds", "f", "success")
    with started_pool() as pool:
        for name, method in METHODS.items():
            for workers in (1, WORKERS):
                print_row(name, workers, *measure(method, pool, workers))


if __name__ == "__main__":
    main()
