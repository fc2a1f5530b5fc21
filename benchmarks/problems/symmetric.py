"""Large problems whose start has a symmetry that no minimum has. The gradient keeps it, so descent
alone ends at a saddle. About half of them start there."""

from collections.abc import Callable
from math import ceil, isqrt
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.fft import dct, idct

from cutest_runs.problems.base import Array, Matrix

from .elements import Assembled, Elements, Energy, differences, of_one, quadratic
from .large import grid_edges
from .single import bending

SMALLEST, LARGEST_SPARSE, LARGEST_DENSE = 250, 5000, 1200
"""The judge diagonalises a dense Hessian."""


class Analytic:
    """A dense problem. Its Hessian comes from complex steps of its gradient, which are exact."""

    def __init__(
        self, fun: Callable[[Array], float], jac: Callable[[Array], Array], x0: Array
    ) -> None:
        self.fun, self.jac, self.x0 = fun, jac, x0

    def hessp(self, x: Array, v: Array) -> Array:
        return self.jac(x + 1e-30j * v).imag * 1e30

    def hess(self, x: Array) -> Array:
        matrix = np.array([self.hessp(x, unit) for unit in np.eye(len(x))])
        return (matrix + matrix.T) / 2


def _between(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _size(rng: Generator, largest: int) -> int:
    return round(_between(rng, SMALLEST, largest))


def _well(depth: Array | float, hardening: Array | float) -> Energy:
    """−depth·u²/2 + hardening·u⁴/4."""
    return of_one(
        lambda u: (
            (hardening * u * u / 4 - depth / 2) * u * u,
            (hardening * u * u - depth) * u,
            3 * hardening * u * u - depth,
        )
    )


def _assembled(rng: Generator, parts: list[tuple[Matrix, Energy]], start: Array) -> Assembled:
    """One in three has its variables in random order."""
    order = rng.permutation(len(start)) if rng.random() < 1 / 3 else np.arange(len(start))
    elements = [Elements([sparse.csr_array(rows)[:, order]], energy) for rows, energy in parts]
    return Assembled(elements, start[order])


def _buckling(rng: Generator, shape: tuple[int, ...], is_at_saddle: bool) -> Assembled:
    """It is simply supported, and pressed along its first axis with 1.2 to 30 times the load that
    buckles it. Otherwise flat, it may start in a shape that is odd about the middle of that axis,
    and is then under a load that only the even shape gives way to."""
    length, width = shape[0], int(np.prod(shape[1:]))
    step = sparse.diags_array([1.0, -1], offsets=[0, -1], shape=(length + 1, length))
    waves = 4 * np.sin(np.pi / 2 / (np.array(shape) + 1)) ** 2
    critical = waves.sum() ** 2 / waves[0]
    load = critical * _between(rng, 1.2, 30 if is_at_saddle else 1.5)
    stiffness = _between(rng, 1, 1e3) / (waves.sum() ** 2 * length * width)
    odd = np.repeat(np.sin(2 * np.pi * np.arange(1, length + 1) / (length + 1)), width)
    slopes = sparse.kron(step, sparse.eye_array(width))
    parts = [
        (bending(*shape), quadratic(stiffness)),
        (slopes, _well(stiffness * load, stiffness * load / waves[0])),
    ]
    return _assembled(rng, parts, (odd - odd[::-1]) * 0.1 * (not is_at_saddle))


def column(rng: Generator, is_at_saddle: bool) -> Assembled:
    return _buckling(rng, (_size(rng, 600),), is_at_saddle)


def plate(rng: Generator, is_at_saddle: bool) -> Assembled:
    return _buckling(rng, (isqrt(_size(rng, LARGEST_SPARSE) - 1) + 1,) * 2, is_at_saddle)


def phases(rng: Generator, is_at_saddle: bool) -> Assembled:
    """The Allen-Cahn energy of a square or a cube. It starts mixed, or with a central wall."""
    dimensions = int(rng.integers(2, 4))
    side = ceil(_size(rng, LARGEST_SPARSE - 100) ** (1 / dimensions))
    shape, n = (side,) * dimensions, side**dimensions
    edges = differences(grid_edges(shape, *map(tuple, np.eye(dimensions, dtype=int))), n)
    depth = (np.pi / shape[0]) ** 2 * (_between(rng, 0.1, 10 if is_at_saddle else 2))
    wall = np.repeat(np.arange(shape[0]) - (shape[0] - 1) / 2, n // shape[0]) / shape[0]
    parts = [(edges, quadratic(1.0)), (sparse.eye_array(n), _well(depth, depth))]
    return _assembled(rng, parts, wall * (not is_at_saddle))


def flaw(rng: Generator, is_at_saddle: bool) -> Assembled:
    """A net of very unlike springs, with one node that is just unstable. Beside it may lie a second
    net, which is stable, and is all that has to move."""
    side = isqrt(_size(rng, LARGEST_SPARSE) // (2 - is_at_saddle) - 1) + 1
    edges = differences(grid_edges((side, side), (0, 1), (1, 0)), n := side**2)
    rows = sparse.csr_array(sparse.vstack([edges, sparse.eye_array(n)]))
    weights = np.r_[_between(rng, 10, 1e4) ** rng.random(edges.shape[0]), np.full(n, 0.01)]
    node = sparse.eye_array(n, format="csr")[[rng.integers(n)]]
    stiffness = sparse.csc_array(rows.T @ sparse.diags_array(weights) @ rows)
    critical = 1 / (node @ sparse.linalg.spsolve(stiffness, node.toarray()[0]))[0]
    excess = _between(rng, 0.01, 1)
    well = _well(critical * (1 + excess), critical * excess)
    if is_at_saddle:
        return _assembled(rng, [(rows, quadratic(weights)), (node, well)], np.zeros(n))
    both, first = sparse.block_diag([rows, rows]), sparse.hstack([node, 0 * node])
    parts = [(both, quadratic(np.tile(weights, 2))), (first, well)]
    return _assembled(rng, parts, np.r_[np.zeros(n), rng.normal(size=n)])


def faint(rng: Generator, is_at_saddle: bool) -> Analytic:
    """One eigenvalue is −0.001 to −1, and the others go from 1 to as much as 10⁵. The eigenvectors
    are cosines, in random order."""
    n = _size(rng, LARGEST_DENSE)
    values = rng.permutation(np.geomspace(1, _between(rng, 10, 1e5), n))
    soft = rng.integers(n)
    values[soft] = -(depth := _between(rng, 1e-3, 1))
    hardening, start = depth * (np.arange(n) == soft), rng.normal(size=n) / np.sqrt(abs(values))
    start[soft] = 0

    def fun(x: Array) -> float:
        squares = dct(x, norm="ortho") ** 2
        return squares @ (values / 2 + hardening * squares / 4)

    def jac(x: Array) -> Array:
        u = dct(x, norm="ortho")
        return idct((values + hardening * u * u) * u, norm="ortho")

    return Analytic(fun, jac, idct(start, norm="ortho") * (not is_at_saddle))


def stripes(rng: Generator, is_at_saddle: bool) -> Analytic:
    """A spectral Swift-Hohenberg model. It starts uniform, and a few waves can grow."""
    n, waves = _size(rng, LARGEST_DENSE), rng.integers(5, 40)
    growth = _between(rng, 0.01, 0.3)
    values = np.minimum((1 - (np.arange(n) / waves) ** 2) ** 2, _between(rng, 1e2, 1e5)) - growth

    def fun(x: Array) -> float:
        return values @ dct(x, norm="ortho") ** 2 / 2 + (x * x) @ (x * x) / 4

    def jac(x: Array) -> Array:
        return idct(values * dct(x, norm="ortho"), norm="ortho") + x * x * x

    return Analytic(fun, jac, np.full(n, 0.5 * (not is_at_saddle)))


def factors(rng: Generator, is_at_saddle: bool) -> Analytic:
    """|UUᵀ − A|²/4 for an A of low rank. U starts at zero, or with all of its columns alike."""
    rank = rng.integers(2, 6)
    rows = -(-_size(rng, LARGEST_DENSE) // rank)
    basis = np.linalg.qr(rng.normal(size=(rows, rank)))[0]
    truth = basis * np.sqrt(np.geomspace(1, _between(rng, 2, 1e3), rank))

    def fun(x: Array) -> float:
        u = x.reshape(rows, rank)
        return np.sum((u @ u.T - target) ** 2) / 4

    def jac(x: Array) -> Array:
        u = x.reshape(rows, rank)
        return (u @ (u.T @ u) - truth @ (truth.T @ u)).ravel()

    target, start = truth @ truth.T, np.repeat(rng.normal(size=rows) / rows**0.5, rank)
    return Analytic(fun, jac, start * (not is_at_saddle))


def mixture(rng: Generator, is_at_saddle: bool) -> Analytic:
    """The means of a mixture of Gaussians, which start all alike. The features' units differ, and
    the data are a little wider than one component in a single direction."""
    count = rng.integers(2, 5)
    width, rows = -(-_size(rng, LARGEST_DENSE) // count), 60
    noise = rng.normal(size=(rows, width))
    left, _, right = np.linalg.svd(noise - noise.mean(axis=0), full_matrices=False)
    variances = np.r_[1 + _between(rng, 0.02, 3), rng.uniform(0.2, 0.9, rows - 2), 0]
    data, units = left * np.sqrt(rows * variances) @ right, 10 ** rng.uniform(-1, 1, width)

    def parts(x: Array) -> tuple[Array, Array, Array]:
        means = x.reshape(count, width) / units
        scores = data @ means.T - (means * means).sum(axis=1) / 2
        top = scores.real.max(axis=1, keepdims=True)
        return means, top, np.exp(scores - top)

    def fun(x: Array) -> float:
        _, top, odds = parts(x)
        return -top.sum() - np.log(odds.mean(axis=1)).sum()

    def jac(x: Array) -> Array:
        means, _, odds = parts(x)
        shares = odds / odds.sum(axis=1, keepdims=True)
        return ((shares.sum(axis=0)[:, None] * means - shares.T @ data) / units).ravel()

    return Analytic(fun, jac, np.tile(data[0] * units, count) * (not is_at_saddle))


SYMMETRIC: dict[str, Callable[[Generator, bool], Any]] = {
    build.__name__: build
    for build in (column, plate, phases, flaw, faint, stripes, factors, mixture)
}


def draw(kind: str, seed: int) -> Any:
    """An even seed starts at the saddle."""
    rng = np.random.default_rng([list(SYMMETRIC).index(kind), seed])
    return SYMMETRIC[kind](rng, seed % 2 == 0)
