"""Energies that are sums over elements, each of which sees x through a few linear measures."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutest_runs.problems.base import Array, Matrix
from cutest_runs.problems.models.model import Model, Stages

Energy = Callable[[Array], Stages]
"""From k measures of each element, it yields the total, the k slopes and the k × k curvatures."""


class Elements(NamedTuple):
    measures: list[Matrix]
    """Each has a row for each element, and a column for each variable, held ones included."""
    energy: Energy


class Assembled(Model):
    """The elements' energy less the work of a `load`. The variables `held` stay at their start."""

    def __init__(
        self, parts: list[Elements], start: Array, load: Array | float = 0.0, held: Any = None
    ) -> None:
        free = np.ones(len(start), dtype=bool) if held is None else ~held
        stacks = [sparse.csr_array(sparse.vstack(part.measures)) for part in parts]
        self._maps = [(each[:, free], each[:, free].T.tocsr()) for each in stacks]
        offsets, force = [each @ (start * ~free) for each in stacks], (load + 0 * start)[free]

        def expand(x: Array) -> Stages:
            stages = [
                part.energy((forward @ x + offset).reshape(len(part.measures), -1))
                for part, (forward, _), offset in zip(parts, self._maps, offsets, strict=True)
            ]
            yield sum(map(next, stages)) - force @ x
            pairs = zip(self._maps, stages, strict=True)
            yield sum(back @ next(each).ravel() for (_, back), each in pairs) - force
            self._blocks = blocks = [next(each) for each in stages]
            yield lambda v: sum(
                back @ np.einsum("ije,je->ie", block, (forward @ v).reshape(len(block), -1)).ravel()
                for (forward, back), block in zip(self._maps, blocks, strict=True)
            )

        super().__init__(start[free], expand)

    def hess(self, x: Array) -> Matrix:
        self.hessp(x, x)
        total = sparse.csr_array((len(x), len(x)))
        for (forward, back), block in zip(self._maps, self._blocks, strict=True):
            k, _, count = block.shape
            columns = np.tile(np.arange(k * count).reshape(k, count).T.ravel(), k)
            parts = block.transpose(0, 2, 1).ravel(), columns, k * np.arange(k * count + 1)
            total = total + back @ (sparse.csr_array(parts) @ forward)
        return total


def of_square(profile: Callable[[Array], tuple[Array, Array, Array]]) -> Energy:
    """The energy p(|u|²), for a `profile` that gives p and its first two derivatives."""

    def energy(u: Array) -> Stages:
        value, slope, curvature = profile((u * u).sum(axis=0))
        yield value.sum()
        yield 2 * slope * u
        yield 2 * slope * np.eye(len(u))[..., None] + 4 * curvature * u * u[:, None]

    return energy


def of_one(profile: Callable[[Array], tuple[Array, Array, Array | float]]) -> Energy:
    """The energy p(u) of a single measure."""

    def energy(u: Array) -> Stages:
        value, slope, curvature = profile(u[0])
        yield value.sum()
        yield slope
        yield (curvature + 0 * u)[None]

    return energy


def quadratic(weights: Array | float, targets: Array | float = 0.0) -> Energy:
    return of_one(lambda u: (weights * (u - targets) ** 2 / 2, weights * (u - targets), weights))


def springs(stiffness: Array | float, lengths: Array) -> Energy:
    def profile(squares: Array) -> tuple[Array, Array, Array]:
        now = np.sqrt(squares)
        pull = stiffness * lengths / now
        return stiffness * (now - lengths) ** 2 / 2, (stiffness - pull) / 2, pull / (4 * squares)

    return of_square(profile)


def differences(ends: Array, n: int) -> Matrix:
    """A row for each edge, whose two `ends` are a row of that array."""
    signs, starts = np.tile([-1.0, 1.0], len(ends)), 2 * np.arange(len(ends) + 1)
    return sparse.csr_array((signs, ends.ravel(), starts), shape=(len(ends), n))


def in_each_coordinate(measure: Matrix, count: int) -> list[Matrix]:
    """For points whose `count` coordinates are neighbours in x."""
    return [sparse.kron(measure, row[None], format="csr") for row in np.eye(count)]
