"""Implicit time steps. Each minimises an energy, plus a pull towards where the last steps point."""

from collections.abc import Callable
from dataclasses import replace
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from cutest_runs.problems.base import Array, Matrix

from ..case import Case
from .elements import Assembled, Elements, differences, of_one
from .large import Posed, cloth, grid_edges, tent
from .solids import rubber

STEPS = 12


class Step(NamedTuple):
    """energy(x) + inertia·|x − anchor|²/2 − force·(x − anchor)."""

    energy: Assembled
    inertia: float
    anchor: Array
    force: Array

    def fun(self, x: Array) -> float:
        move = x - self.anchor
        return self.energy.fun(x) + move @ (self.inertia * move / 2 - self.force)

    def jac(self, x: Array) -> Array:
        return self.energy.jac(x) + self.inertia * (x - self.anchor) - self.force

    def hess(self, x: Array) -> Matrix:
        return self.energy.hess(x) + self.inertia * sparse.eye_array(len(x), format="csr")

    def hessp(self, x: Array, v: Array) -> Array:
        return self.energy.hessp(x, v) + self.inertia * v


def heat(rng: Generator, n: int) -> Posed:
    """A rough plate, whose conductivity grows with the flux."""
    shape = (isqrt(n),) * 2
    edges = differences(grid_edges(shape, (0, 1), (1, 0)), n := shape[0] ** 2)
    k = rng.lognormal(0, 1, edges.shape[0])
    flux = of_one(lambda u: (k * u * u * (2 + u * u) / 4, k * u * (1 + u * u), k + 3 * k * u * u))
    return Assembled([Elements([edges], flux)], np.zeros(n), held=np.arange(n) < shape[0]), None


class Motion(NamedTuple):
    pose: Callable[[Generator, int], Posed]
    inertia: Callable[[int], float]
    """For n variables. It is about the least eigenvalue of the energy, so the steps are stiff."""
    force: Callable[[int], float]
    """The size of a load that travels round the variables."""
    momentum: float


MOTIONS = {
    "heat": Motion(heat, lambda n: 10 / n, lambda n: 100 / n, 0.0),
    "tent": Motion(tent, lambda n: 20 / n, lambda n: 5 / n, 0.0),
    "cloth": Motion(cloth, lambda n: 1 / n, lambda n: 0.05 / n**0.5, 0.5),
    "rubber": Motion(rubber, lambda n: 0.5 / n ** (2 / 3), lambda n: 0.02 / n ** (1 / 3), 1.0),
}


def make_case(kind: str, size: str, start: str = "warm", seed: str = "0") -> Case:
    """If the `start` is "cold", no step is given the `hess_inv` of the one before."""
    pose, inertia, force, momentum = MOTIONS[kind]
    energy, bounds = pose(np.random.default_rng(int(seed)), int(size))
    n, is_warm = len(energy.x0), {"warm": True, "cold": False}[start]

    def after(answers: list[Array]) -> Case | None:
        if len(answers) == STEPS:
            return None
        *_, before, now = energy.x0, energy.x0, *answers
        load = force(n) * np.sin(2 * np.pi * (np.arange(n) / n - len(answers) / STEPS))
        step = Step(energy, inertia(n), now + momentum * (now - before), load)
        return Case.plain(kind, step, now, bounds, races_fastest=True)

    first = after([])
    assert first
    return replace(first, after=after, is_warm=is_warm)
