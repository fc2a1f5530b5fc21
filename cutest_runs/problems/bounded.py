"""A few problems with bounds, for machines without CUTEst."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .base import Array, Problem
from .builtin import Builtin, Genrose, Saddle
from .models.model import Model, Stages
from .structures import Sparse


class Obstacle(Sparse):
    """A membrane, held at 0 round the unit square, that a load presses on to a bumpy floor.

    Its energy is ½ x·Lx + 20 h₁h₂ Σ xᵢ, where L is the five-point Laplacian on the grid of n points
    that is closest to square, and h₁ and h₂ are its spacings.
    """

    def __init__(self, n: int) -> None:
        short = max(side for side in range(1, math.isqrt(n) + 1) if n % side == 0)
        nodes = np.arange(n).reshape(short, -1)
        down, across = (1 / (side + 1) for side in nodes.shape)
        rows, columns = (nodes, nodes[1:], nodes[:, 1:]), (nodes, nodes[:-1], nodes[:, :-1])
        super().__init__(np.zeros(n), np.concatenate(rows, None), np.concatenate(columns, None))
        stencil = 2 * (across / down + down / across), -across / down, -down / across
        self._entries = [np.full(row.size, each) for row, each in zip(rows, stencil, strict=True)]
        self._laplacian = self._assembler.sparse(np.concatenate(self._entries))
        self._load = 20 * down * across
        i, j = np.indices(nodes.shape).reshape(2, -1) + 1
        bumps = np.sin(3 * np.pi * down * i) * np.sin(3 * np.pi * across * j)
        self.confine(0.1 * bumps - 0.3, np.inf)

    def fun(self, x: Array) -> float:
        return x @ (self._laplacian @ x / 2 + self._load)

    def jac(self, x: Array) -> Array:
        return self._laplacian @ x + self._load

    def entries(self, x: Array) -> Sequence[Array]:
        return self._entries

    def _multiplier(self, x: Array) -> Callable[[Array], Array]:
        return self._laplacian.dot


def boxed_rosenbrock(n: int) -> Problem:
    """GENROSE within [−1, 2], with every third variable at most 0.8, and the first fixed at 0.5."""
    lower, upper = np.full(n, -1.0), np.full(n, 2.0)
    upper[::3] = 0.8
    lower[0] = upper[0] = 0.5
    return Genrose(n).confine(lower, upper)


def boxed_saddle(n: int) -> Problem:
    """SADDLE with the first half of its variables at most 0.5, which puts the saddle on a face."""
    return Saddle(n).confine(-2, np.where(np.arange(n) < n // 2, 0.5, 2))


def spikes() -> Problem:
    """Nonnegative least squares for 200 amplitudes, ten of them not zero, under a Gaussian blur."""
    rng = np.random.default_rng(1)
    blur = np.exp(-((np.subtract.outer(np.linspace(0, 199, 300), np.arange(200)) / 3) ** 2))
    signal = blur[:, rng.choice(200, 10, False)] @ rng.uniform(1, 3, 10) + rng.normal(0, 0.05, 300)

    def expand(x: Array) -> Stages:
        errors = blur @ x - signal
        yield errors @ errors / 2
        yield errors @ blur
        yield lambda v: (blur @ v) @ blur

    return Model(np.zeros(200), expand).confine(0, np.inf)


def nonnegative_factors() -> Problem:
    """Nonnegative factors of rank 4 for a noisy 40 × 40 matrix, from a random start."""
    rng = np.random.default_rng(2)
    shape = 2, 40, 4
    truth = np.maximum(rng.standard_normal(shape), 0)
    matrix = truth[0] @ truth[1].T + rng.normal(0, 0.1, (40, 40))

    def pull_back(errors: Array, x: Array) -> Array:
        left, right = x.reshape(shape)
        return np.append(errors @ right, errors.T @ left)

    def expand(x: Array) -> Stages:
        left, right = x.reshape(shape)
        errors = left @ right.T - matrix
        yield np.vdot(errors, errors) / 2
        yield pull_back(errors, x)

        def multiply(v: Array) -> Array:
            d_left, d_right = v.reshape(shape)
            return pull_back(d_left @ right.T + left @ d_right.T, x) + pull_back(errors, v)

        yield multiply

    return Model(rng.random(truth.size), expand).confine(0, np.inf)


BOUNDED = {
    "BOXROSEN": Builtin(boxed_rosenbrock, default_size=50),
    "BOXSADDLE": Builtin(boxed_saddle, least_size=3),
    "NMF": Builtin(nonnegative_factors, default_size=None),
    "NNLS": Builtin(spikes, default_size=None),
    "OBSTACLE": Builtin(Obstacle, default_size=2500),
}
