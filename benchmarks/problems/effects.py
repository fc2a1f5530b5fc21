"""Poisson regressions with an effect for each place or group, whose standard errors are wanted."""

from collections.abc import Callable
from math import isqrt

import numpy as np
from numpy.random import Generator
from scipy import sparse

from cutest_runs.problems.base import Array, Matrix

from .single import bending

COVARIATES, VISITS = 2, 4
"""The dense columns of a panel, and the counts in each of its groups."""


class Counts:
    """Σ(exp η − counts·η) + x·precision·x/2, with η = design·x. The counts are drawn at `truth`."""

    def __init__(self, rng: Generator, design: Matrix, precision: Matrix, truth: Array) -> None:
        self.design, self.precision = sparse.csr_array(design), sparse.csr_array(precision)
        self.counts, self._back = rng.poisson(np.exp(design @ truth)), self.design.T.tocsr()
        self.x0 = np.zeros(len(truth))

    def fun(self, x: Array) -> float:
        logs = self.design @ x
        return np.exp(logs).sum() - self.counts @ logs + x @ (self.precision @ x) / 2

    def jac(self, x: Array) -> Array:
        return self._back @ (np.exp(self.design @ x) - self.counts) + self.precision @ x

    def hess(self, x: Array) -> Matrix:
        weights = sparse.diags_array(np.exp(self.design @ x))
        return self._back @ (weights @ self.design) + self.precision

    def hessp(self, x: Array, v: Array) -> Array:
        return self._back @ (np.exp(self.design @ x) * (self.design @ v)) + self.precision @ v


def field(rng: Generator, n: int) -> Counts:
    """A smooth field on a grid, seen at one place in ten. Its factor fills in."""
    rows = max(k for k in range(1, isqrt(n) + 1) if n % k == 0)
    waves = np.outer(np.sin(np.arange(rows) / 9), np.cos(np.arange(n // rows) / 14))
    seen = sparse.eye_array(n, format="csr")[rng.choice(n, -(-n // 10), replace=False)]
    return Counts(rng, seen, 20 * bending(rows, n // rows), 1 + waves.ravel())


def panel(rng: Generator, n: int) -> Counts:
    """Random effects of groups, beside covariates that give the Hessian dense rows."""
    groups = n - COVARIATES
    members = sparse.eye_array(groups, format="csr")[np.arange(VISITS * groups) % groups]
    covariates = sparse.csr_array(rng.normal(1, 1, (VISITS * groups, COVARIATES)))
    precision = sparse.diags_array(np.r_[np.ones(groups), np.zeros(COVARIATES)])
    truth = np.r_[rng.normal(0, 1, groups), np.full(COVARIATES, 0.3)]
    return Counts(rng, sparse.hstack([members, covariates]), precision, truth)


EFFECTS: dict[str, Callable[[Generator, int], Counts]] = {
    build.__name__: build for build in (field, panel)
}
