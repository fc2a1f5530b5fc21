"""Large problems with sparse Hessians: meshes, graphs, and models with a few dense rows."""

from collections.abc import Callable
from math import isqrt

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds
from scipy.spatial import Delaunay, KDTree
from scipy.special import expit

from cutest_runs.problems.base import Array, Matrix
from cutest_runs.problems.models.pieces import indicators, skewed_levels

from ..case import Case
from .elements import (
    Assembled,
    Elements,
    differences,
    in_each_coordinate,
    of_one,
    of_square,
    quadratic,
    springs,
)

Posed = tuple[Assembled, Bounds | None]


def grid_edges(shape: tuple[int, ...], *offsets: tuple[int, ...]) -> Array:
    """The pairs of nodes of a grid that lie each of the `offsets` apart."""
    nodes, pairs = np.indices(shape).reshape(len(shape), -1), []
    for offset in offsets:
        others = nodes + np.array(offset)[:, None]
        inside = ((others >= 0) & (others < np.array(shape)[:, None])).all(axis=0)
        pairs.append(np.c_[np.flatnonzero(inside), np.ravel_multi_index(others[:, inside], shape)])
    return np.vstack(pairs)


def _triangulated_disc(rng: Generator, n: int) -> tuple[Array, Array, list[Matrix], Array]:
    """Nodes in random order, those on the rim, and each triangle's gradient and area."""
    count, turns = 3 * isqrt(n), np.arange(n) * np.pi * (3 - 5**0.5)
    inner = np.sqrt((np.arange(n) + 0.5) / (n + count / 2)) * np.exp(1j * turns)
    inner += rng.uniform(-0.3, 0.3, (n, 2)) @ [1, 1j] / n**0.5
    order = rng.permutation(n + count)
    nodes = np.r_[inner, np.exp(2j * np.pi * np.arange(count) / count)][order]
    corners = Delaunay(np.c_[nodes.real, nodes.imag]).simplices
    sides = nodes[np.roll(corners, 1, axis=1)] - nodes[np.roll(corners, -1, axis=1)]
    areas = (sides[:, 0].conj() * sides[:, 1]).imag / 2
    slopes, starts = (0.5j * sides / areas[:, None]).ravel(), 3 * np.arange(len(areas) + 1)
    parts = (part.copy() for part in (slopes.real, slopes.imag))
    gradient = [sparse.csr_array((part, corners.ravel(), starts)) for part in parts]
    return nodes, order >= n, gradient, abs(areas)


def _soap(rng: Generator, n: int) -> tuple[Assembled, Array]:
    nodes, rim, gradient, areas = _triangulated_disc(rng, n)

    def area(squares: Array) -> tuple[Array, Array, Array]:
        root = np.sqrt(1 + squares)
        return areas * root, areas / (2 * root), -areas / (4 * root * (1 + squares))

    wire = 0.4 * (nodes**3).real
    return Assembled([Elements(gradient, of_square(area))], wire * rim, held=rim), nodes[~rim]


def soap_film(rng: Generator, n: int) -> Posed:
    """The least area that spans a wavy wire, on an unstructured mesh."""
    return _soap(rng, n)[0], None


def tent(rng: Generator, n: int) -> Posed:
    """The same film, held up by a dome."""
    model, nodes = _soap(rng, n)
    floor = 0.3 - 1.5 * abs(nodes - 0.1) ** 2
    model.x0 = np.maximum(model.x0, floor)
    return model, Bounds(floor, np.inf)


def cloth(rng: Generator, n: int) -> Posed:
    """A net that is stretched over a frame and loaded, with diagonal springs that are 10⁵ times
    weaker than the others."""
    shape = (isqrt(n // 3) + 2,) * 2
    flat = np.c_[np.indices(shape).reshape(2, -1).T, np.zeros(shape[0] ** 2)]
    parts = []
    for stiffness, offsets in {1.0: [(0, 1), (1, 0)], 1e-5: [(1, 1), (1, -1)]}.items():
        edges = differences(grid_edges(shape, *offsets), len(flat))
        lengths = 0.999 * np.linalg.norm(edges @ flat, axis=1)
        parts.append(Elements(in_each_coordinate(edges, 3), springs(stiffness, lengths)))
    frame = np.repeat((flat[:, :2] % (shape[0] - 1) == 0).any(axis=1), 3)
    weight = np.outer(rng.uniform(0.5, 1.5, len(flat)), [0, 0, -0.05 / shape[0]])
    return Assembled(parts, flat.ravel(), weight.ravel(), frame), None


def electrolyte(rng: Generator, n: int) -> Posed:
    """The Poisson-Boltzmann energy of point charges in a cube. It is well conditioned."""
    shape = (round(n ** (1 / 3)),) * 3
    n = shape[0] ** 3
    edges = differences(grid_edges(shape, (1, 0, 0), (0, 1, 0), (0, 0, 1)), n)
    ions = of_one(lambda u: (0.1 * np.cosh(u), 0.1 * np.sinh(u), 0.1 * np.cosh(u)))
    parts = [Elements([edges], quadratic(1.0)), Elements([sparse.eye_array(n)], ions)]
    return Assembled(parts, np.zeros(n), rng.normal(0, 20, n) * (rng.random(n) < 0.01)), None


def cartoon(rng: Generator, n: int) -> Posed:
    """Denoising a picture by its smoothed total variation."""
    shape = (isqrt(n),) * 2
    pixels, n = np.indices(shape).reshape(2, -1, 1) / shape[0], shape[0] ** 2
    seen = (np.hypot(*(pixels - rng.random((2, 1, 8)))) < 0.2) @ rng.random(8)
    seen += rng.normal(0, 0.1, n)
    corners = grid_edges(shape, (1, 1))[:, :1]
    gradient = [differences(corners + np.array([0, step]), n) for step in (1, shape[0])]

    def variation(squares: Array) -> tuple[Array, Array, Array]:
        root = np.sqrt(1e-6 + squares)
        return 0.2 * root, 0.1 / root, -0.05 / root**3

    fit = Elements([sparse.eye_array(n)], quadratic(1.0, seen))
    return Assembled([fit, Elements(gradient, of_square(variation))], seen), None


def _neighbours(points: Array, count: int) -> Array:
    nearest = KDTree(points).query(points, count + 1)[1]
    pairs = np.c_[np.repeat(nearest[:, 0], count), nearest[:, 1:].ravel()]
    return np.unique(np.sort(pairs, axis=1), axis=0)


def survey(rng: Generator, n: int) -> Posed:
    """Stations in random order, placed by the distances to their neighbours and ten known ones."""
    points = rng.random((n // 2, 2)) * (n / 2) ** 0.5
    edges = differences(_neighbours(points, 8), len(points))
    lengths = np.linalg.norm(edges @ points, axis=1) * rng.normal(1, 0.01, edges.shape[0])
    known = np.arange(len(points)) < 10
    start = points + 0.3 * np.sin(points[:, ::-1] / 7) * ~known[:, None]
    parts = [Elements(in_each_coordinate(edges, 2), springs(1.0, lengths))]
    return Assembled(parts, start.ravel(), held=np.repeat(known, 2)), None


def pipes(rng: Generator, n: int) -> Posed:
    """The heads in a water network with turbulent flow, and pipes of very unlike widths."""
    edges = differences(_neighbours(rng.random((n, 2)), 5), n)
    widths = rng.lognormal(0, 1.5, edges.shape[0])

    def content(squares: Array) -> tuple[Array, Array, Array]:
        value = widths * (base := 1e-2 + squares) ** 0.75
        return value, 0.75 * value / base, -0.1875 * value / base**2

    leaks = Elements([sparse.eye_array(n)], quadratic(1e-5))
    parts = [Elements([edges], of_square(content)), leaks]
    return Assembled(parts, np.zeros(n), -0.01 * rng.random(n), np.arange(n) < 3), None


def disease_map(rng: Generator, n: int) -> Posed:
    """Poisson counts with a smooth field, an intercept and three covariates: four dense rows."""
    points = rng.random((n - 4, 2))
    covariates = np.c_[np.ones(n - 4), rng.normal(0, 1, (n - 4, 3))]
    counts = rng.poisson(np.exp(covariates @ [-1, 0.3, 0.2, 0] + np.sin(6 * points).sum(axis=1)))
    design = sparse.hstack([sparse.eye_array(n - 4), sparse.csr_array(covariates)])
    poisson = of_one(lambda u: ((mean := np.exp(u)) - counts * u, mean - counts, mean))
    smooth = Elements([differences(_neighbours(points, 5), n)], quadratic(300.0))
    parts = [Elements([design], poisson), smooth, Elements([sparse.eye_array(n)], quadratic(1e-3))]
    return Assembled(parts, np.zeros(n)), None


def tournament(rng: Generator, n: int) -> Posed:
    """Bradley-Terry ratings on a random graph with hubs, which no order keeps from filling in."""
    ends = skewed_levels(rng, n, 10 * n, 0.6).reshape(-1, 2)
    games = indicators(ends[:, 0], n) - indicators(ends[:, 1], n)
    wins = rng.binomial(1, expit(games @ rng.standard_normal(n)))
    loss = of_one(lambda u: (np.logaddexp(0, u) - wins * u, (p := expit(u)) - wins, p * (1 - p)))
    parts = [Elements([games], loss), Elements([sparse.eye_array(n)], quadratic(0.1))]
    return Assembled(parts, np.zeros(n)), None


def contact(rng: Generator, n: int) -> Posed:
    """Two membranes that are pressed together. The pattern grows with the area in contact."""
    shape = (isqrt(n // 2),) * 2
    nodes, size = np.indices(shape).reshape(2, -1), shape[0] ** 2
    edges = differences(grid_edges(shape, (0, 1), (1, 0)), size)
    overlaps = differences(np.c_[np.arange(size), size + np.arange(size)], 2 * size)
    penalty = of_one(lambda u: ((d := np.maximum(u, 0)) ** 3 * 100, 300 * d * d, 600 * d))
    parts = [
        Elements([sparse.block_diag([edges] * 2)], quadratic(1.0)),
        Elements([overlaps], penalty),
    ]
    load = np.repeat([-30, 20], size) * rng.uniform(0.5, 1.5, 2 * size) / size
    rim = np.tile((nodes % (shape[0] - 1) == 0).any(axis=0), 2)
    return Assembled(parts, np.repeat([1.0, 0.0], size), load, rim), None


LARGE: dict[str, Callable[[Generator, int], Posed]] = {
    build.__name__.replace("_", "-"): build
    for build in (
        soap_film, tent, cloth, electrolyte, cartoon, contact, survey, pipes, disease_map,
        tournament,
    )
}  # fmt: skip


def make_case(kind: str, size: str, seed: str = "0") -> Case:
    model, bounds = LARGE[kind](np.random.default_rng(int(seed)), int(size))
    return Case.plain(kind, model, model.x0, bounds, races_fastest=True)
