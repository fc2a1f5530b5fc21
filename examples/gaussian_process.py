"""The hyperparameters of scikit-learn's Gaussian process, within the kernel's bounds."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from trustrw import trustrw


def optimizer(loss: Callable, theta: NDArray, bounds: NDArray) -> tuple[NDArray, float]:
    """The loss comes with its gradient, and scikit-learn wants a pair back."""
    result = minimize(loss, theta, jac=True, bounds=bounds, method=trustrw)
    return result.x, result.fun


rng = np.random.default_rng(0)
X = rng.uniform(0, 5, (80, 2))
y = np.sin(2 * X[:, 0]) + 0.5 * X[:, 1] + 0.1 * rng.standard_normal(80)
kernel = 1.0 * RBF([1.0, 1.0]) + WhiteKernel()

fit = GaussianProcessRegressor(kernel, optimizer=optimizer).fit(X, y)
default = GaussianProcessRegressor(kernel).fit(X, y)
for name, model in (("trustrw", fit), ("L-BFGS-B", default)):
    print(f"{name}: log-likelihood {model.log_marginal_likelihood_value_:.10f}, {model.kernel_}")
