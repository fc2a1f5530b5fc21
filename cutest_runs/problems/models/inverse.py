"""Inverse problems: an image, a buried density, and the state of a chaotic system."""

import numpy as np
from scipy.spatial.distance import cdist

from ..base import Array
from .model import Model, Stages
from .pieces import grid_differences


def denoise() -> Model:
    """Smoothed total variation of a 128 × 128 picture of discs, started at the noisy picture."""
    rng = np.random.default_rng(11)
    side, weight, smoothing = 128, 0.15, 0.01
    inside = cdist(_grid(side), rng.random((12, 2))) < rng.uniform(0.05, 0.3, 12)
    noisy = inside @ rng.uniform(-0.5, 0.5, 12) + rng.normal(0, 0.1, side * side)
    differences = grid_differences(side, periodic=False)
    divergence = differences.T.tocsr()

    def expand(x: Array) -> Stages:
        jumps = (differences @ x).reshape(2, -1)
        lengths = np.sqrt(np.sum(jumps**2, axis=0) + smoothing**2)
        yield np.sum((x - noisy) ** 2) / 2 + weight * lengths.sum()
        normals = jumps / lengths
        yield x - noisy + weight * (divergence @ normals.ravel())

        def multiply(v: Array) -> Array:
            d_jumps = (differences @ v).reshape(2, -1)
            d_normals = (d_jumps - normals * np.sum(normals * d_jumps, axis=0)) / lengths
            return v + weight * (divergence @ d_normals.ravel())

        yield multiply

    return Model(noisy, expand)


def gravimetry() -> Model:
    """The log density of a buried 30 × 30 layer from 225 readings above it, started flat.

    The kernel's singular values fall exponentially, and a weak penalty on roughness fills the gap.
    """
    rng = np.random.default_rng(12)
    side, depth, noise, weight = 30, 0.15, 0.01, 1.0
    cells = _grid(side)
    kernel = depth / (cdist(_grid(15), cells, "sqeuclidean") + depth**2) ** 1.5 / side**2
    bumps = np.exp(-cdist(cells, rng.random((5, 2)), "sqeuclidean") / 0.02)
    kernel /= noise * kernel.sum(axis=1).mean()
    readings = kernel @ np.exp(bumps @ rng.normal(0, 1, 5)) + rng.standard_normal(len(kernel))
    differences = grid_differences(side, periodic=False)
    roughness = weight * (differences.T @ differences)

    def expand(x: Array) -> Stages:
        density, penalty = np.exp(x), roughness @ x
        errors = kernel @ density - readings
        yield (errors @ errors + x @ penalty) / 2
        pulls = density * (errors @ kernel)
        yield pulls + penalty
        yield lambda v: density * ((kernel @ (density * v)) @ kernel) + pulls * v + roughness @ v

    return Model(np.zeros(side * side), expand)


def lorenz() -> Model:
    """The first state and the forcings of Lorenz's 1996 model on 40 sites, through 50 Euler steps.

    Every fifth state is observed with noise. The start is the first observation, and equal forcings
    that are too weak. Derivatives come from the first- and second-order adjoints.
    """
    rng = np.random.default_rng(13)
    sites, steps, dt = 40, 50, 0.01
    back_2, back_1, on_1, on_2 = (np.roll(np.arange(sites), shift) for shift in (2, 1, -1, -2))

    def advect(a: Array, b: Array) -> Array:
        return (a[on_1] - a[back_2]) * b[back_1]

    def pull_back(state: Array, adjoint: Array) -> Array:
        """The gradient of adjoint · advect(state, state)."""
        carried = adjoint * state[back_1]
        return carried[back_1] - carried[on_2] + (adjoint * (state[on_1] - state[back_2]))[on_1]

    def simulate(state: Array, forcing: Array) -> Array:
        path = [state]
        for _ in range(steps):
            path.append(state := state + dt * (advect(state, state) - state + forcing))
        return np.array(path)

    def sweep_back(path: Array, sources: Array) -> Array:
        adjoints = sources.copy()
        for k in reversed(range(steps)):
            adjoints[k] += (1 - dt) * adjoints[k + 1] + dt * pull_back(path[k], adjoints[k + 1])
        return adjoints

    def by_variable(adjoints: Array) -> Array:
        return np.append(adjoints[0], dt * adjoints[1:].sum(axis=0))

    true_forcing, first = rng.normal(8, 1, sites), rng.standard_normal(sites)
    for _ in range(10):  # on to the attractor
        first = simulate(first, true_forcing)[-1]
    observations = simulate(first, true_forcing) + rng.standard_normal((steps + 1, sites))
    observed = (np.arange(steps + 1) % 5 == 0)[:, None]

    def expand(x: Array) -> Stages:
        path = simulate(x[:sites], x[sites:])
        errors = observed * (path - observations)
        yield np.vdot(errors, errors) / 2
        adjoints = sweep_back(path, errors)
        yield by_variable(adjoints)

        def multiply(v: Array) -> Array:
            change, d_forcing = v[:sites], v[sites:]
            changes = [change]
            for state in path[:-1]:
                rate = advect(change, state) + advect(state, change) - change + d_forcing
                changes.append(change := change + dt * rate)
            d_path = np.array(changes)
            sources = observed * d_path
            sources[:-1] += dt * pull_back(d_path[:-1].T, adjoints[1:].T).T
            return by_variable(sweep_back(path, sources))

        yield multiply

    return Model(np.append(observations[0], np.full(sites, 5.0)), expand)


def _grid(side: int) -> Array:
    """The centres of the cells of the unit square."""
    return (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
