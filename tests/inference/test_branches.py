"""Quantities whose level sets have several branches, against a search of the whole boundary."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.stats import chi2

from trustrw import profile_intervals, trustrw
from trustrw._inference.branches import Branches

RADIUS = np.sqrt(chi2.ppf(0.95, 1))
QUANTITIES = {
    "product": lambda p: p[0] * p[1],
    "share": lambda p: p[0] * p[1] / (p[0] * p[1] + p[2] + 20),
    "chain": lambda p: p[0] * p[1] * p[2],
    "cubic": lambda p: p[0] + p[1] ** 3 / 2,
    "squares": lambda p: p[0] ** 2 - p[1] ** 2 + p[2],
}


def weak_effects(seed):
    """A loss with heavy tails, its gradient, and many points at which it has just risen."""
    rng = default_rng(seed)
    centre, root = rng.uniform(-1, 1, 3), np.eye(3) + 0.2 * rng.normal(size=(3, 3))
    whiten, dof = np.linalg.inv(root), 20

    def loss(p):
        u = whiten @ (p - centre)
        return dof * np.log1p(u**2 / dof).sum() / 2, u / (1 + u**2 / dof) @ whiten

    sphere = rng.normal(size=(200_000, 3))
    sphere *= RADIUS / np.linalg.norm(sphere, axis=1, keepdims=True)
    return loss, centre + np.sign(sphere) * np.sqrt(dof * np.expm1(sphere**2 / dof)) @ root.T


@pytest.mark.parametrize("name", QUANTITIES)
def test_each_end_is_on_the_branch_that_goes_farthest(name):
    for seed in range(12):
        loss, boundary = weak_effects(seed)
        fit, of = trustrw(loss, np.ones(3), jac=True), QUANTITIES[name]
        found, values = profile_intervals(loss, fit, jac=True, of=of), of(boundary.T)
        ends = [found.lower[0], found.upper[0]]
        assert_allclose(ends, [values.min(), values.max()], atol=1e-3 * np.ptp(values))


@pytest.mark.parametrize("of", [np.sum, lambda p: np.exp(p.sum()), np.prod, lambda p: p[0] / p[1]])
def test_a_single_branch_costs_no_call_of_the_loss(of, monkeypatch):
    def loss(p):
        return np.sum(p - np.array([30, 50, 40]) * np.log(p))

    fit = trustrw(loss, np.ones(3), bounds=[(1e-3, None)] * 3)
    calls = profile_intervals(loss, fit, of=of).nfev
    monkeypatch.setattr(Branches, "rivals", lambda self, end: ())
    assert profile_intervals(loss, fit, of=of).nfev == calls
