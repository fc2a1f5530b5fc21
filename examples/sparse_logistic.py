"""A ridge logistic regression on 100,000 sparse rows and 20,000 columns, with `hessp`."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from trustrw import trustrw

ROWS, COLUMNS, PER_ROW = 100_000, 20_000, 10
rng = np.random.default_rng(0)
words = (COLUMNS * rng.random(ROWS * PER_ROW) ** 4).astype(int)  # a few are very common
starts = np.arange(0, len(words) + 1, PER_ROW)
data = sparse.csr_array((np.ones(len(words)), words, starts), shape=(ROWS, COLUMNS))
labels = rng.random(ROWS) < expit(data @ rng.standard_normal(COLUMNS))


def loss(w: NDArray) -> tuple[float, NDArray]:
    z = data @ w
    value = np.sum(np.logaddexp(0, z) - labels * z) + 0.5 * w @ w
    return value, data.T @ (expit(z) - labels) + w


def hessp(w: NDArray, v: NDArray) -> NDArray:
    p = expit(data @ w)
    return data.T @ (p * (1 - p) * (data @ v)) + v


result = minimize(loss, np.zeros(COLUMNS), jac=True, hessp=hessp, method=trustrw)
print(result.message)
print(f"{result.nit} iterations, {result.nhessp} products, |g| = {np.linalg.norm(result.jac):.0e}")
