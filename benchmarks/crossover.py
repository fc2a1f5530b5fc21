"""Where "auto" stops diagonalising a dense Hessian: python -m benchmarks.crossover"""

from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from trustrw import trustrw

from .problems.dense import Problem, ill_conditioned, indefinite
from .timing import mean, print_header, print_row, race

SIZES = (10, 20, 40, 60, 80, 120, 200)


def solve(problem: Problem, n: int, rotation_size: int) -> None:
    with patch("trustrw.subproblem.methods.ROTATION_SIZE", rotation_size):
        minimize(**problem, x0=np.zeros(n), method=trustrw, tol=1e-5)


def main() -> None:
    print_header("n", "time with rotation, over time with products and factorisations")
    for n in SIZES:
        ratios = []
        for seed in range(6):
            problem = (indefinite, ill_conditioned)[seed % 2](n, np.random.default_rng(seed))
            run = partial(solve, problem, n)
            times = race({"rotation": partial(run, n), "other": partial(run, 0)}, seconds=0.2)
            ratios.append(times["rotation"][0] / times["other"][0])
        print_row(n, mean(ratios))


if __name__ == "__main__":
    main()
