"""A global search by `basinhopping`, with trustrw as its local method, on Rastrigin's function."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import basinhopping

from trustrw import trustrw


def rastrigin(x: NDArray) -> tuple[float, NDArray]:
    angle = 2 * np.pi * x
    return np.sum(x**2 + 10 - 10 * np.cos(angle)), 2 * x + 20 * np.pi * np.sin(angle)


def hess(x: NDArray) -> NDArray:
    return np.diag(2 + 40 * np.pi**2 * np.cos(2 * np.pi * x))


local = {"method": trustrw, "jac": True, "hess": hess}
result = basinhopping(rastrigin, [4.2, -3.1, 2.7], 200, stepsize=1, minimizer_kwargs=local, seed=0)
print(f"f = {result.fun:.1e} at {result.x.round(6)}; {result.minimization_failures} local failures")
