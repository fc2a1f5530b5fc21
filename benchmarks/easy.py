"""trustrw's time over SciPy's on easy logistic fits, at defaults: python -m benchmarks.easy"""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from trustrw import trustrw

from .timing import mean, print_header, print_row, race

ROWS = 1000
SIZES = (3, 10, 30, 100)
CONTESTS = {
    "a gradient": ("L-BFGS-B", ("fun", "jac")),
    "nothing": ("L-BFGS-B", ("fun",)),
    "a Hessian": ("trust-exact", ("fun", "jac", "hess")),
}


def logistic(n: int) -> dict[str, Any]:
    """The negative log-likelihood and its derivatives, for standard normal covariates."""
    rng = np.random.default_rng(n)
    data = rng.standard_normal((ROWS, n))
    labels = rng.random(ROWS) < expit(data @ rng.standard_normal(n) / np.sqrt(n))

    def hess(x: Any) -> Any:
        p = expit(data @ x)
        return (data.T * (p * (1 - p))) @ data

    return {
        "fun": lambda x: np.sum(np.logaddexp(0, z := data @ x) - labels * z),
        "jac": lambda x: data.T @ (expit(data @ x) - labels),
        "hess": hess,
    }


def time_ratio(n: int, peer: str, given: tuple[str, ...]) -> float:
    functions = logistic(n)
    solve = partial(minimize, x0=np.zeros(n), **{name: functions[name] for name in given})
    times = race({"ours": partial(solve, method=trustrw), "peer": partial(solve, method=peer)})
    (our_time, ours), (their_time, theirs) = times["ours"], times["peer"]
    if not (ours.success and np.isclose(ours.fun, theirs.fun, rtol=1e-6)):
        raise SystemExit(f"trustrw and {peer} disagree at n = {n}, given {', '.join(given)}")
    return our_time / their_time


def main() -> None:
    print_header("given", "time over that of", *(f"n = {n}" for n in SIZES), "geometric mean")
    for label, (peer, given) in CONTESTS.items():
        ratios = [time_ratio(n, peer, given) for n in SIZES]
        print_row(label, peer, *(f"{ratio:.2f}" for ratio in ratios), mean(ratios))


if __name__ == "__main__":
    main()
