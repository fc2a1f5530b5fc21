"""Stiff problems whose functions work in float32."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cutest_runs.problems.base import Array, Matrix

from .elements import differences
from .large import grid_edges


class Elastic:
    """|strain·x|²/2 + hardening·Σx⁴/4 − load·x, which is computed in `dtype`."""

    def __init__(self, strain: Matrix, hardening: float, load: Array, dtype: Any = float) -> None:
        self.strain, self.hardening = sparse.csr_array(strain, dtype=dtype), hardening
        self.load, self._back = load.astype(dtype), self.strain.T.tocsr()

    def in_dtype(self, dtype: Any) -> "Elastic":
        return Elastic(self.strain, self.hardening, self.load, dtype)

    def fun(self, x: Array) -> float:
        strains = self.strain @ (x := x.astype(self.load.dtype))
        return (strains**2).sum() / 2 + (self.hardening * x**4 / 4 - self.load * x).sum()

    def jac(self, x: Array) -> Array:
        x = x.astype(self.load.dtype)
        return self._back @ (self.strain @ x) + self.hardening * x**3 - self.load

    def hess(self, x: Array) -> Matrix:
        diagonal = 3 * self.hardening * x.astype(self.load.dtype) ** 2
        return self._back @ self.strain + sparse.diags_array(diagonal)

    def hessp(self, x: Array, v: Array) -> Array:
        x, v = x.astype(self.load.dtype), v.astype(self.load.dtype)
        return self._back @ (self.strain @ v) + 3 * self.hardening * x * x * v

    def minimiser(self) -> Array:
        """By Newton's method, which needs no damping on these."""
        x = np.zeros(len(self.load))
        for _ in range(12):
            x -= spsolve(sparse.csc_array(self.hess(x)), self.jac(x))
        return x


def bending(*shape: int) -> Matrix:
    """The Laplacian of a grid of one or two dimensions, whose values are zero just outside it."""
    chains = [sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k)) for k in shape]
    return sparse.csr_array(sparse.kronsum(*chains[::-1]) if len(shape) > 1 else chains[0])


def plate(rng: Generator, n: int) -> Elastic:
    """It is simply supported, on a bed that hardens."""
    side = isqrt(n)
    softest = (2 * (np.pi / side) ** 2) ** 2
    return Elastic(bending(side, side), softest, softest * rng.uniform(0.5, 1.5, side**2))


def membrane(rng: Generator, n: int) -> Elastic:
    """Its tension is uneven, and it is held along one edge."""
    side = isqrt(n)
    edges = differences(grid_edges((side + 1, side), (0, 1), (1, 0)), side**2 + side)[:, side:]
    strain = sparse.diags_array(rng.lognormal(0, 0.7, edges.shape[0])) @ edges
    return Elastic(strain, 1 / n, rng.uniform(0, 4 / n, side**2))


def trend(rng: Generator, n: int) -> Elastic:
    """The Hodrick-Prescott filter of a monthly series."""
    series = np.sin(np.arange(n) / 40) + rng.normal(0, 0.3, n)
    return Elastic(sparse.vstack([120 * bending(n)[1:-1], sparse.eye_array(n)]), 0.0, series)


SINGLE: dict[str, Callable[[Generator, int], Elastic]] = {
    build.__name__: build for build in (plate, membrane, trend)
}
