"""Up to a million unknowns, each run in a process of its own: python -m benchmarks.large

f = ½ x·(L + 0.001 I)x − b·x + 0.001 Σ x⁴/4, where L is the 1-D Laplacian. With "auto", trustrw
finds that `hessp` is banded. With subproblem="rw" it keeps to products and a Lanczos basis.
"""

from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from trustrw import trustrw

from .timing import peak_gigabytes, print_header, print_isolated

SIZES = (100_000, 300_000, 1_000_000)
RUNS: dict[str, tuple[Any, str, dict[str, Any]]] = {
    "trust-krylov": ("trust-krylov", "hessp", {}),
    "trustrw, hessp": (trustrw, "hessp", {}),
    "trustrw, hessp, products only": (trustrw, "hessp", {"subproblem": "rw"}),
    "trustrw, banded hess": (trustrw, "hess", {}),
}


def run(name: str, n: int) -> list[str]:
    matrix = sparse.diags_array([-1, 2.001, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    b = 0.01 * np.random.default_rng(0).standard_normal(n)
    calls = []

    def hess(x: Any) -> Any:
        calls.append(1)
        return matrix + sparse.diags_array(0.003 * x * x)

    def hessp(x: Any, v: Any) -> Any:
        calls.append(1)
        return matrix @ v + 0.003 * x * x * v

    method, form, options = RUNS[name]
    start = perf_counter()
    result = minimize(
        lambda x: x @ (0.5 * (matrix @ x) - b + 0.00025 * x * x * x),
        np.zeros(n),
        jac=lambda x: matrix @ x - b + 0.001 * x * x * x,
        method=method,
        options={"gtol": 1e-5, **options},
        **{form: hess if form == "hess" else hessp},
    )
    seconds = perf_counter() - start
    peak = peak_gigabytes()
    per_call, grad_norm = 1e3 * seconds / len(calls), np.linalg.norm(result.jac)
    return [f"{seconds:.2f}", str(len(calls)), f"{per_call:.1f}", f"{peak:.2f}", f"{grad_norm:.0e}"]


def main() -> None:
    print_header("run", "n", "seconds", "calls", "ms per call", "peak GB", "gradient")
    print_isolated(run, RUNS, SIZES)


if __name__ == "__main__":
    main()
