"""Saddles at the origin, each with a minimum beside it. They start on the saddle or near it."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..case import Problem
from .functions import Padded, Smooth


def saddle(rng: Generator, name: str, shape: Smooth, best: list[float], bounded: bool) -> Problem:
    """Add convex variables to the shape. Its own are bounded below by zero if it is `bounded`."""
    size, more = len(best), int(rng.integers(1, 5))
    weights, coupling = rng.uniform(1, 10, more), rng.standard_normal(more)
    function = Padded(shape, size, np.zeros(more), weights, coupling, unit=1.0)
    answer = np.r_[best, np.zeros(more)]
    lower = np.r_[np.full(size, 0 if bounded else -np.inf), np.full(more, -np.inf)]
    starts = {
        "on": np.zeros(size + more),
        "near": 10 ** rng.uniform(-12, -2) * rng.standard_normal(size + more),
        "on the ridge of": np.r_[np.zeros(size), rng.standard_normal(more)],
    }
    where = rng.choice(list(starts))
    name = f"{where} a {name} saddle" + " on a bound" * bounded
    return Problem(name, function, np.maximum(starts[where], lower), answer, lower=lower)


def well(depth: float, power: int, wall: int) -> Smooth:
    """It falls from zero as −z^power, to a minimum at 1."""
    return Smooth(
        lambda z: depth * (z[0] ** wall / wall - z[0] ** power / power),
        lambda z: depth * (z ** (wall - 1) - z ** (power - 1)),
    )


def strong(rng: Generator) -> Problem:
    return saddle(rng, "strong", well(rng.uniform(0.5, 10), 2, 4), [1], rng.random() < 0.3)


def faint(rng: Generator) -> Problem:
    return saddle(rng, "faint", well(10 ** rng.uniform(-5.5, -3), 2, 4), [1], rng.random() < 0.3)


def cubic(rng: Generator) -> Problem:
    return saddle(rng, "cubic", well(rng.uniform(0.5, 10), 3, 4), [1], rng.random() < 0.4)


def quartic(rng: Generator) -> Problem:
    return saddle(rng, "quartic", well(rng.uniform(0.5, 10), 4, 6), [1], rng.random() < 0.3)


def product(rng: Generator) -> Problem:
    """Neither variable descends alone."""
    shape = Smooth(lambda z: np.sum(z**4) / 4 - z[0] * z[1], lambda z: z**3 - z[::-1])
    return saddle(rng, "product", shape, [1, 1], rng.random() < 0.5)


def monkey(rng: Generator) -> Problem:
    """Three ways down, and no curvature."""
    shape = Smooth(
        lambda z: (z @ z) ** 2 / 4 - z[0] ** 3 / 3 + z[0] * z[1] ** 2,
        lambda z: (z @ z) * z + np.array([z[1] ** 2 - z[0] ** 2, 2 * z[0] * z[1]]),
    )
    return saddle(rng, "monkey", shape, [1, 0], bounded=False)


SADDLES: list[Callable[[Generator], Problem]] = [strong, faint, cubic, quartic, product, monkey]
