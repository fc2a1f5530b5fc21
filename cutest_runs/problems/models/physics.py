"""Energies with many local minima."""

import numpy as np

from ..base import Array
from .model import Model, Stages
from .pieces import grid_differences, indicators


def particles() -> Model:
    """64 Lennard-Jones atoms, from a shaken cubic lattice. Rigid motions cost no energy."""
    rng = np.random.default_rng(15)
    lattice = 1.15 * np.indices((4, 4, 4)).reshape(3, -1).T
    first, second = np.triu_indices(len(lattice), 1)
    pairs = indicators(first, len(lattice)) - indicators(second, len(lattice))
    to_atoms = pairs.T.tocsr()

    def expand(x: Array) -> Stages:
        gaps = pairs @ x.reshape(-1, 3)
        inverse_2 = 1 / np.einsum("ij,ij->i", gaps, gaps)
        inverse_6 = inverse_2**3
        yield 4 * inverse_6 @ (inverse_6 - 1)
        tensions = (24 * inverse_2 * inverse_6 * (1 - 2 * inverse_6))[:, None]
        yield (to_atoms @ (tensions * gaps)).ravel()
        stiffened = (96 * inverse_2**2 * inverse_6 * (7 * inverse_6 - 2))[:, None] * gaps

        def multiply(v: Array) -> Array:
            d_gaps = pairs @ v.reshape(-1, 3)
            stretches = np.einsum("ij,ij->i", gaps, d_gaps)[:, None]
            return (to_atoms @ (tensions * d_gaps + stretches * stiffened)).ravel()

        yield multiply

    return Model((lattice + rng.normal(0, 0.08, lattice.shape)).ravel(), expand)


def phase_field() -> Model:
    """A Ginzburg-Landau double well on a periodic 96 × 96 grid with impurities, from near zero."""
    rng = np.random.default_rng(16)
    side, stiffness = 96, 2.0
    differences = grid_differences(side, periodic=True)
    laplacian = (stiffness * (differences.T @ differences)).tocsr()
    impurities = rng.normal(0, 0.4, side * side)

    def expand(x: Array) -> Stages:
        tension, wells = laplacian @ x, x * x - 1
        yield x @ (tension / 2 - impurities) + wells @ wells / 4
        yield tension - impurities + x * wells
        bends = 3 * wells + 2
        yield lambda v: laplacian @ v + bends * v

    return Model(rng.normal(0, 0.1, side * side), expand)
