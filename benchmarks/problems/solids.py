"""Solids in three dimensions, whose factors fill in far more than those of a flat mesh."""

from collections.abc import Callable
from itertools import permutations

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds

from cutest_runs.problems.base import Array
from cutest_runs.problems.models.model import Stages

from ..case import Case
from .elements import (
    Assembled,
    Elements,
    Energy,
    differences,
    in_each_coordinate,
    of_one,
    quadratic,
    springs,
)
from .large import Posed, grid_edges


def _bar(n: int) -> tuple[tuple[int, ...], Array]:
    """A grid that is twice as long as it is wide, and its nodes, of which there are about n/3."""
    side = max(round((n / 6) ** (1 / 3)), 2)
    shape = (2 * side + 1, side, side)
    return shape, np.indices(shape).reshape(3, -1).T.astype(float)


def _neo_hookean(shear: Array, bulk: Array) -> Energy:
    """μ(|F|² − 3)/2 − μ log J + λ(log J)²/2, where J = det F. It is infinite if J ≤ 0."""

    def energy(measures: Array) -> Stages:
        stretch = measures.reshape(3, 3, -1)
        cofactors = np.cross(stretch[[1, 2, 0]], stretch[[2, 0, 1]], axis=1)
        volume = (stretch[0] * cofactors[0]).sum(axis=0)
        log = np.log(volume) if volume.min() > 0 else np.full_like(volume, np.nan)
        total = shear @ (((measures**2).sum(axis=0) - 3) / 2 - log) + bulk @ log**2 / 2
        yield np.inf if np.isnan(total) else total
        inverse, pressure = cofactors / volume, bulk * log - shear
        yield shear * stretch + pressure * inverse
        pairs = np.einsum("ije,kle->ijkle", inverse, inverse)
        moduli = bulk * pairs - pressure * pairs.transpose(0, 3, 2, 1, 4)
        yield moduli.reshape(9, 9, -1) + shear * np.eye(9)[..., None]

    return energy


def _cantilever(rng: Generator, n: int, contrast: float, bulk: float) -> tuple[Assembled, Array]:
    """A bar of tetrahedra, six to a cell, that is held at one end and sags under its weight. One
    cell in five is `contrast` times as stiff as the rest."""
    shape, nodes = _bar(n)
    corners, strides = grid_edges(shape, (1, 1, 1))[:, 0], np.array([shape[1] ** 2, shape[1], 1])
    edges: list[list[Array]] = [[], [], []]
    for axes in permutations(range(3)):  # each path across a cell has one edge along each axis
        path = corners[:, None] + np.cumsum([0, *strides[list(axes)]])
        for k, axis in enumerate(axes):
            edges[axis].append(path[:, k : k + 2])
    slopes = [differences(np.vstack(each), len(nodes)) for each in edges]
    measures = [part for slope in slopes for part in in_each_coordinate(slope, 3)]
    shear = np.tile(np.where(rng.random(len(corners)) < 0.2, contrast, 1.0), 6) / 6
    weight = np.outer(rng.uniform(0.5, 1.5, len(nodes)), [0, 0, -0.03 / shape[1]])
    parts, held = [Elements(measures, _neo_hookean(shear, bulk * shear))], nodes[:, 0] == 0
    return Assembled(parts, nodes.ravel(), weight.ravel(), np.repeat(held, 3)), nodes[~held]


def rubber(rng: Generator, n: int) -> Posed:
    """A bar that is hard to compress."""
    return _cantilever(rng, n, 1.0, 50.0)[0], None


def composite(rng: Generator, n: int) -> Posed:
    """A bar with grains that are a thousand times as stiff."""
    return _cantilever(rng, n, 1e3, 2.0)[0], None


def resting(rng: Generator, n: int) -> Posed:
    """A bar that sags until it lies on the floor."""
    model, nodes = _cantilever(rng, n, 1.0, 2.0)
    floor = np.full(nodes.shape, -np.inf)
    floor[nodes[:, 2] == 0, 2] = -0.05 * nodes[:, 2].max()
    return model, Bounds(floor.ravel(), np.inf)


def truss(rng: Generator, n: int) -> Posed:
    """A braced lattice of unlike struts, with all of one coordinate before the next."""
    shape, nodes = _bar(n)
    offsets = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, -1), (0, 1, 1)
    edges = differences(grid_edges(shape, *offsets), len(nodes))
    measures = [sparse.kron(row[None], edges, format="csr") for row in np.eye(3)]
    struts = springs(rng.lognormal(0, 1, edges.shape[0]), np.linalg.norm(edges @ nodes, axis=1))
    weight, held = np.repeat([0, 0, -0.005 / shape[1]], len(nodes)), np.tile(nodes[:, 0] == 0, 3)
    return Assembled([Elements(measures, struts)], nodes.T.ravel(), weight, held), None


def rock(rng: Generator, n: int) -> Posed:
    """The pressure around wells, in a cube whose permeability spans five decades."""
    shape = (round(n ** (1 / 3)),) * 3
    n = shape[0] ** 3
    edges = differences(grid_edges(shape, (1, 0, 0), (0, 1, 0), (0, 0, 1)), n)
    flow = Elements([edges], quadratic(10 ** rng.uniform(-2.5, 2.5, edges.shape[0])))
    leak = of_one(lambda u: (1e-3 * u**4 / 4, 1e-3 * u**3, 3e-3 * u * u))
    wells, top = rng.normal(0, 10, n) * (rng.random(n) < 0.05), np.arange(n) < shape[0] ** 2
    return Assembled([flow, Elements([sparse.eye_array(n)], leak)], np.zeros(n), wells, top), None


SOLIDS: dict[str, Callable[[Generator, int], Posed]] = {
    build.__name__: build for build in (rubber, composite, resting, truss, rock)
}


def make_case(kind: str, size: str, seed: str = "0") -> Case:
    model, bounds = SOLIDS[kind](np.random.default_rng(int(seed)), int(size))
    return Case.plain(kind, model, model.x0, bounds, races_fastest=True)
