"""Small CUTEst problems from moved starts, against `trust-krylov`: python -m benchmarks.moved

Each variable is moved by up to 0.1 (1 + |x|), from three seeds. A run has `hessp`, and solves its
problem if the gradient's norm reaches 1e-5 within two seconds. Needs pycutest.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from cutest_runs import Problem, load_problem, problem_names
from trustrw import trustrw

from .timing import mean, print_header, print_row, race

METHODS = {"trustrw": trustrw, "trust-krylov": "trust-krylov"}
SEEDS, GTOL, SECONDS = (1, 2, 3), 1e-5, 2


class Cost(NamedTuple):
    seconds: float
    products: int


def starts() -> Iterator[tuple[str, Problem, Any]]:
    for name in problem_names("small"):
        problem = load_problem(name, "pycutest")
        for seed in SEEDS:
            shares = np.random.default_rng(seed).uniform(-0.1, 0.1, problem.n)
            yield name, problem, problem.x0 + shares * (1 + abs(problem.x0))


def solve(problem: Problem, x0: Any, method: Any) -> int | None:
    """The number of products, or None if the run fails."""
    deadline, products = perf_counter() + SECONDS, 0

    def hessp(x: Any, v: Any) -> Any:
        nonlocal products
        products += 1
        if perf_counter() > deadline:
            raise TimeoutError
        return problem.hessp(x, v)

    options = {"gtol": GTOL, "maxiter": 100_000}
    try:
        with warnings.catch_warnings(action="ignore"):
            x = minimize(problem.fun, x0, (), method, problem.jac, None, hessp, options=options).x
    except (TimeoutError, ValueError):  # the latter for NaN at the start
        return None
    return max(products, 1) if np.linalg.norm(problem.jac(x)) <= GTOL else None


def measure(problem: Problem, x0: Any) -> dict[str, Cost]:
    """The cost of each method that solves the problem."""
    solvers: dict[str, Any] = {
        name: partial(solve, problem, x0, method) for name, method in METHODS.items()
    }
    found = race(solvers, seconds=0.03)
    return {name: Cost(*cost) for name, cost in found.items() if cost[1]}


def main() -> None:
    runs = [(name, measure(problem, x0)) for name, problem, x0 in starts()]
    print_header("method", f"solved of {len(runs)}", "time", "products", "missed")
    for name in METHODS:
        both = [(r[name], r["trust-krylov"]) for _, r in runs if {name, "trust-krylov"} <= r.keys()]
        ratios = (mean(ours[k] / theirs[k] for ours, theirs in both) for k in range(2))
        missed = [title for title, run in runs if name not in run]
        print_row(name, len(runs) - len(missed), *ratios, ", ".join(dict.fromkeys(missed)))


if __name__ == "__main__":
    main()
