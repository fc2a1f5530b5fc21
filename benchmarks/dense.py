"""trustrw against trust-exact on problems whose Hessian has no zeros: python -m benchmarks.dense"""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from trustrw import trustrw

from .timing import mean, print_header, print_row, race

SIZES = (200, 500, 1000, 2000)
Problem = dict[str, Any]


def quartic(matrix: Any, rng: np.random.Generator) -> Problem:
    """½ x·Ax − b·x + Σ x⁴/4."""
    b = rng.standard_normal(len(matrix))

    def hess(x: Any) -> Any:
        hessian = matrix.copy()
        hessian.flat[:: len(x) + 1] += 3 * x**2
        return hessian

    return {
        "fun": lambda x: x @ (0.5 * (matrix @ x) - b) + np.sum(x**4) / 4,
        "jac": lambda x: matrix @ x - b + x**3,
        "hess": hess,
        "x0": np.zeros(len(b)),
    }


def indefinite(n: int, rng: np.random.Generator) -> Problem:
    half = rng.standard_normal((n, n)) / np.sqrt(n)
    return quartic(half + half.T, rng)


def ill_conditioned(n: int, rng: np.random.Generator) -> Problem:
    q, _ = np.linalg.qr(rng.standard_normal((n, n)))
    return quartic((q * np.logspace(-3, 4, n)) @ q.T, rng)


def logistic(n: int, rng: np.random.Generator) -> Problem:
    """A ridge logistic regression with 2n rows. Forming its Hessian is most of the cost."""
    data = rng.standard_normal((2 * n, n)) / np.sqrt(n)
    labels = rng.random(2 * n) < expit(data @ rng.standard_normal(n))

    def hess(x: Any) -> Any:
        p = expit(data @ x)
        weighted = data * np.sqrt(p * (1 - p))[:, None]
        return weighted.T @ weighted + 0.01 * np.eye(n)

    return {
        "fun": lambda x: np.sum(np.logaddexp(0, z := data @ x) - labels * z) + 0.005 * x @ x,
        "jac": lambda x: data.T @ (expit(data @ x) - labels) + 0.01 * x,
        "hess": hess,
        "x0": np.zeros(n),
    }


def main() -> None:
    print_header("problem", *(f"n = {n}" for n in SIZES))
    ratios = []
    for build in (indefinite, ill_conditioned, logistic):
        for n in SIZES:
            solve = partial(minimize, **build(n, np.random.default_rng(n)), tol=1e-5)
            methods = {"ours": trustrw, "exact": "trust-exact"}
            times = race({name: partial(solve, method=method) for name, method in methods.items()})
            if not all(np.linalg.norm(result.jac) <= 1e-5 for _, result in times.values()):
                raise SystemExit(f"{build.__name__} at n = {n} was not solved by both")
            ratios.append(times["ours"][0] / times["exact"][0])
        print_row(build.__name__, *(f"{ratio:.2f}" for ratio in ratios[-len(SIZES) :]))
    print(f"\nGeometric mean of the time ratios: {mean(ratios)}")


if __name__ == "__main__":
    main()
