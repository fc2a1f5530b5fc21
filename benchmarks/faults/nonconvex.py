"""Models with several minima, with exact fits, or with extreme curvature on a bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import xlogy

from ..case import Problem
from ..fits.objective import Array
from ..fits.polish import polish
from .functions import Curve, Smooth, squares

COLLAPSED = -12.0
"""A component with a log σ below this holds one value, as data are rounded to two decimals."""


def curve_fit(rng: Generator, name: str, curve: Curve, truth: Array, spread: float) -> Problem:
    """The errors are none, or orthogonal to the model's tangents, so the truth is the answer."""
    values, derivatives = curve(truth)
    tangents, errors = np.transpose(derivatives), rng.standard_normal(len(values))
    errors -= tangents @ np.linalg.lstsq(tangents, errors, rcond=1e-10)[0]
    size = rng.choice([0.0, 0.02, 0.02])
    while True:
        function = squares(curve, values + size * errors, noise=0.1)
        curvatures = np.linalg.eigvalsh(function.hess(truth))
        if curvatures[0] > -1e-13 * curvatures[-1]:
            break
        size /= 4
    start = truth + spread * rng.standard_normal(len(truth))
    return Problem(name if size else f"exact {name}", function, start, truth)


def exponentials(rng: Generator) -> Problem:
    t = np.linspace(0, 6, rng.integers(15, 40))

    def curve(z: Array) -> tuple[Array, Array]:
        decays = np.exp(-z[2:, None] * t)
        return z[:2] @ decays, np.concatenate([decays, -z[:2, None] * t * decays])

    truth = rng.uniform([1, 1, 0.3, 2], [4, 4, 0.6, 3])
    return curve_fit(rng, "exponentials", curve, truth, spread=0.3)


def peaks(rng: Generator) -> Problem:
    """Heights, positions and widths."""
    count = int(rng.integers(1, 4))
    t = np.linspace(-1, 4 * count + 1, 20 * count)

    def curve(z: Array) -> tuple[Array, Array]:
        height, position, width = z.reshape(3, count, 1)
        u = (t - position) / width
        bells = np.exp(-u * u / 2)
        shifts = height * bells * u / width
        return z[:count] @ bells, np.concatenate([bells, shifts, shifts * u])

    positions = 4 * np.arange(count) + rng.uniform(1.5, 2.5, count)
    truth = np.r_[rng.uniform(1, 3, count), positions, rng.uniform(0.7, 1.1, count)]
    return curve_fit(rng, "peaks", curve, truth, spread=0.2)


def factorisation(rng: Generator) -> Problem:
    """The factors can trade their scales, so the minima are not isolated."""
    rows, columns, rank = rng.integers([3, 3, 1], [6, 5, 3])
    eye_rows, eye_columns = np.eye(rows), np.eye(columns)

    def curve(z: Array) -> tuple[Array, Array]:
        left, right = z[: rows * rank].reshape(rows, rank), z[rows * rank :].reshape(rank, columns)
        in_left = np.einsum("ai,kj->akij", eye_rows, right).reshape(rows * rank, -1)
        in_right = np.einsum("ik,bj->kbij", left, eye_columns).reshape(rank * columns, -1)
        return (left @ right).ravel(), np.concatenate([in_left, in_right])

    truth = rng.uniform(0.1, 1.5, (rows + columns) * rank)
    problem = curve_fit(rng, "factorisation", curve, truth, spread=0.5)
    if rng.random() < 0.5:
        name = f"non-negative {problem.name}"
        return replace(problem, name=name, start=abs(problem.start), lower=0.0)
    return replace(problem, start=problem.start * rng.choice([0, 1, 1]))


def linear_system(rng: Generator) -> Problem:
    n = int(rng.integers(1, 8))
    matrix = rng.standard_normal((n, n + rng.integers(3))) / 3
    truth = rng.standard_normal(n)
    function = squares(lambda z: (z @ matrix, matrix), truth @ matrix, noise=0.1)
    return Problem("exact linear system", function, np.zeros(n), truth)


def mixture_likelihood(y: Array) -> Smooth:
    """Two normal components of equal weight: their means, and then their log σ."""

    def parts(z: Array) -> tuple[Array, Array, Array]:
        u = (y - z[:2, None]) * np.exp(-z[2:, None])
        logs = -z[2:, None] - u * u / 2
        top = logs.real.max(axis=0)
        return u, np.exp(logs - top), top

    def value(z: Array) -> float:
        _, densities, top = parts(z)
        return -np.sum(top + np.log(densities.sum(axis=0)))

    def slope(z: Array) -> Array:
        u, densities, _ = parts(z)
        shares = densities / densities.sum(axis=0)
        pulls = shares * u
        return np.concatenate([-pulls.sum(axis=1) * np.exp(-z[2:]), (shares - pulls * u).sum(1)])

    return Smooth(value, slope)


def has_collapsed(y: Array, z: Array) -> bool:
    """A narrow component that is far from every datum has vanished instead, and f is flat."""
    log_sigma, distance = z[2:], abs(y - z[:2, None]).min(axis=1)
    holds_a_datum = distance <= 3 * np.exp(np.minimum(log_sigma, 0))
    return bool((holds_a_datum & (log_sigma < COLLAPSED)).any())


def mixture(rng: Generator) -> Problem:
    truth = rng.uniform([-2.5, 1.5, -0.7, -0.7], [-1.5, 2.5, 0, 0])
    y = rng.normal(truth[:2], np.exp(truth[2:]), (rng.integers(15, 40), 2)).ravel().round(2)
    function, endless = mixture_likelihood(y), np.full(4, np.inf)
    answer = polish(function, truth, -endless, endless)
    start = truth + 0.5 * rng.standard_normal(4) if rng.random() < 0.7 else np.zeros(4)
    return Problem("mixture", function, start, answer, bottomless=partial(has_collapsed, y))


def entropy(rng: Generator) -> Problem:
    """Towards the floor, the slope falls and the curvature grows without limit."""
    best = rng.uniform(0.2, 2, rng.integers(1, 5))
    function = Smooth(
        lambda z: np.sum(xlogy(z, z / best) - z),
        lambda z: np.log(z / best),
        lambda z: np.diag(1 / z),
    )
    start = best * 10 ** rng.uniform(-2, 1.2, len(best))
    lower = rng.choice([0, 1e-30])
    return Problem("entropy", function, start, best, lower=lower, analytic=False, steep=True)


def power_law(rng: Generator) -> Problem:
    """The first variable ends on its bound, where its curvature is infinite."""
    power, tilt, best = rng.uniform([1.2, 0.2, -2], [1.8, 2, 2])
    function = Smooth(
        lambda z: tilt * z[0] + z[0] ** power + np.cosh(z[1] - best),
        lambda z: [tilt + power * z[0] ** (power - 1), np.sinh(z[1] - best)],
        lambda z: np.diag([power * (power - 1) * z[0] ** (power - 2), np.cosh(z[1] - best)]),
    )
    start, lower = np.array([rng.uniform(0.1, 3), 0]), np.array([0, -np.inf])
    answer = np.array([0, best])
    return Problem("power law", function, start, answer, lower=lower, analytic=False, steep=True)


NONCONVEX: list[Callable[[Generator], Problem]] = [
    exponentials, peaks, factorisation, linear_system, mixture, entropy, power_law,
]  # fmt: skip
