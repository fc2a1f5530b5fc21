"""A linear regression in JAX, and its closed form."""

import jax.experimental
import jax.numpy as jnp
import numpy as np
import pytest

SMALL, LARGE = 3, 130  # numbers of slopes that take the Hessian as a matrix, and as products
both_forms = pytest.mark.parametrize("n", [SMALL, LARGE])

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def squares(params, X, y):
    return jnp.sum((X @ params["slopes"] + params["intercept"] - y) ** 2) / 2


def regression(n, seed=0, dtype=float):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n + 60, n)).astype(dtype), rng.normal(size=n + 60).astype(dtype)
    return {"slopes": np.zeros(n, dtype), "intercept": dtype(0)}, (X, y)


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def solution(X, y):
    return np.linalg.lstsq(with_ones(X), y, rcond=None)[0]
