"""An obstacle problem, each run in a process of its own: python -m benchmarks.obstacle

A load presses a membrane on to a bumpy floor, which it ends up touching in over a third of the n
points. Every run goes to the same projected gradient |x − P(x − g)|₂, relative to the start's.
Calls are those of `hess` or `hessp`.
"""

from time import perf_counter
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import minimize

from cutest_runs import load_problem
from cutest_runs.solvers import L_BFGS_B, UNLIMITED
from trustrw import trustrw

from .timing import peak_gigabytes, print_header, print_isolated

SIZES = (25_000, 250_000)
RTOL = 1e-4
RUNS = {"L-BFGS-B": None, "trustrw, hessp": "hessp", "trustrw, sparse hess": "hess"}


def run(name: str, n: int) -> list[str]:
    problem, form = load_problem(f"OBSTACLE:{n}"), RUNS[name]
    assert problem.bounds is not None
    floor, gradient = problem.bounds.lb, problem.jac(problem.x0)
    first = norm(problem.projected_gradient(problem.x0, gradient))
    active, changes = problem.x0 <= floor, [0]
    gradients = calls = 0

    def jac(x: Any) -> Any:
        nonlocal gradient, gradients
        gradient, gradients = problem.jac(x), gradients + 1
        return gradient

    def second_order(*arguments: Any) -> Any:
        nonlocal calls
        calls += 1
        return getattr(problem, str(form))(*arguments)

    def watch(x: Any) -> None:
        """Count the bounds that changed, and stop L-BFGS-B, whose own test is in the max-norm."""
        nonlocal active
        before, active = active, x <= floor
        changes.append(int(np.count_nonzero(before != active)))
        if form is None and norm(problem.projected_gradient(x, gradient)) <= RTOL * first:
            raise StopIteration

    solver: dict[str, Any] = {"method": "L-BFGS-B", "options": L_BFGS_B}
    if form is not None:
        options = {"gtol": RTOL * first, "maxiter": UNLIMITED}
        solver = {"method": trustrw, "options": options, form: second_order}
    start = perf_counter()
    result = minimize(
        problem.fun, problem.x0, jac=jac, bounds=problem.bounds, callback=watch, **solver
    )
    seconds = perf_counter() - start
    peak = peak_gigabytes()
    last = norm(problem.projected_gradient(result.x, problem.jac(result.x)))
    counts = result.nit, gradients, calls, np.count_nonzero(result.x <= floor), max(changes)
    return [f"{seconds:.2f}", *(f"{k:,}" for k in counts), f"{peak:.2f}", f"{last / first:.0e}"]


def main() -> None:
    counts = "iterations", "gradients", "calls", "active bounds", "most changed at once"
    print_header("run", "n", "seconds", *counts, "peak GB", "relative gradient")
    print_isolated(run, RUNS, SIZES)


if __name__ == "__main__":
    main()
