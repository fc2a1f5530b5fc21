"""A rank-3 factorisation UVᵀ started at zero, which is a saddle. Writes factorisation.png.

trust-krylov cannot leave zero, where the gradient vanishes, so it also gets a random start nearby.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import minimize

from trustrw import trustrw

ROWS, COLUMNS, RANK = 60, 40, 3
rng = np.random.default_rng(0)
target = rng.standard_normal((ROWS, RANK)) @ rng.standard_normal((RANK, COLUMNS))
target += 0.1 * rng.standard_normal(target.shape)
best = 0.5 * np.sum(np.linalg.svd(target, compute_uv=False)[RANK:] ** 2)


def split(x: NDArray) -> list[NDArray]:
    return np.split(x.reshape(-1, RANK), [ROWS])


def loss(x: NDArray) -> tuple[float, NDArray]:
    u, v = split(x)
    error = u @ v.T - target
    return 0.5 * np.sum(error**2), np.append(error @ v, error.T @ u)


def hessp(x: NDArray, d: NDArray) -> NDArray:
    (u, v), (du, dv) = split(x), split(d)
    error, change = u @ v.T - target, du @ v.T + u @ dv.T
    return np.append(change @ v + error @ dv, change.T @ u + error.T @ du)


def excess(method: Any, x0: NDArray) -> NDArray:
    """How far each iterate's loss is above the least possible."""
    options = {"return_all": True}
    result = minimize(loss, x0, jac=True, hessp=hessp, method=method, options=options)
    return np.array([loss(x)[0] - best for x in result.allvecs])


zero = np.zeros((ROWS + COLUMNS) * RANK)
histories = {
    "trustrw from zero": excess(trustrw, zero),
    "trust-krylov from zero": excess("trust-krylov", zero),
    "trust-krylov from near zero": excess("trust-krylov", 1e-3 * rng.standard_normal(len(zero))),
}
figure = Figure(layout="constrained")
axes = figure.subplots()
for label, history in histories.items():
    print(f"{label}: {abs(history[-1]):.1e} from the minimum after {len(history) - 1} iterations")
    axes.semilogy(np.maximum(history, 1e-14), "o-", label=label, clip_on=False)
axes.set(xlabel="iteration", ylabel="loss above the global minimum")
axes.legend()
figure.savefig("factorisation.png")
