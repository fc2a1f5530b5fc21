"""The functions of the thesis's Table 1, and a saddle, at any size. Indices i run from 1 to n.

A CUTEst name has CUTEst's definition and start. The others follow N. Andrei, An unconstrained
optimization test functions collection, Advanced Modeling and Optimization 10, 2008.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .base import Array, Problem
from .structures import Arrow, Banded, BandedSquares, DiagonalPlusLowRank


def _indices(n: int) -> Array:
    return np.arange(1.0, n + 1)


class Arwhead(Arrow):
    """Σ (xᵢ² + xₙ²)² − 4xᵢ + 3 over i < n."""

    def __init__(self, n: int) -> None:
        super().__init__(np.ones(n), hub=n - 1)

    def fun(self, x: Array) -> float:
        return np.sum((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3)

    def jac(self, x: Array) -> Array:
        squares = x[:-1] ** 2 + x[-1] ** 2
        return 4 * np.append(squares * x[:-1] - 1, squares.sum() * x[-1])

    def entries(self, x: Array) -> Sequence[Array]:
        head, last = x[:-1], x[-1:]
        corner = 4 * (head @ head) + 12 * head.size * last**2
        return 12 * head**2 + 4 * last**2, corner, 8 * last * head


class Nondia(Arrow):
    """(x₁ − 1)² + 100 Σ (x₁ − xᵢ²)² over i < n. The last variable does not appear."""

    def __init__(self, n: int) -> None:
        super().__init__(-np.ones(n), hub=0)

    def fun(self, x: Array) -> float:
        return (x[0] - 1) ** 2 + 100 * np.sum((x[0] - x[:-1] ** 2) ** 2)

    def jac(self, x: Array) -> Array:
        gaps = x[0] - x[:-1] ** 2
        gradient = np.append(-400 * gaps * x[:-1], 0)
        gradient[0] += 2 * (x[0] - 1) + 200 * gaps.sum()
        return gradient

    def entries(self, x: Array) -> Sequence[Array]:
        diagonal = np.append(1200 * x[:-1] ** 2 - 400 * x[0], 0)
        diagonal[0] += 2 + 200 * (self.n - 1) - 800 * x[0]
        return diagonal, np.append(-400 * x[1:-1], 0)


class Genrose(Banded):
    """1 + Σ 100(xᵢ − xᵢ₋₁²)² + (xᵢ − 1)² over i > 1."""

    def __init__(self, n: int) -> None:
        super().__init__(_indices(n) / (n + 1), bandwidth=1)

    def fun(self, x: Array) -> float:
        return 1 + np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[1:] - 1) ** 2)

    def jac(self, x: Array) -> Array:
        gaps = x[1:] - x[:-1] ** 2
        gradient = np.append(-400 * gaps * x[:-1], 0)
        gradient[1:] += 200 * gaps + 2 * (x[1:] - 1)
        return gradient

    def entries(self, x: Array) -> Sequence[Array]:
        diagonal = np.append(1200 * x[:-1] ** 2 - 400 * x[1:], 0)
        diagonal[1:] += 202
        return diagonal, -400 * x[:-1]


class Tridia(Banded):
    """(x₁ − 1)² + Σ i(2xᵢ − xᵢ₋₁)² over i > 1."""

    def __init__(self, n: int) -> None:
        super().__init__(np.ones(n), bandwidth=1)
        self._weights = _indices(n)[1:]

    def fun(self, x: Array) -> float:
        return (x[0] - 1) ** 2 + self._weights @ (2 * x[1:] - x[:-1]) ** 2

    def jac(self, x: Array) -> Array:
        pulls = 2 * self._weights * (2 * x[1:] - x[:-1])
        return np.append(2 * (x[0] - 1), 2 * pulls) - np.append(pulls, 0)

    def entries(self, x: Array) -> Sequence[Array]:
        weights = self._weights
        return np.append(2, 8 * weights) + np.append(2 * weights, 0), -4 * weights


class Dqdrtic(Banded):
    """Σ xᵢ² + 100xᵢ₊₁² + 100xᵢ₊₂² over i < n − 1."""

    def __init__(self, n: int) -> None:
        super().__init__(np.full(n, 3.0), bandwidth=0)
        self._weights = np.convolve(np.ones(n - 2), [1, 100, 100])

    def fun(self, x: Array) -> float:
        return self._weights @ x**2

    def jac(self, x: Array) -> Array:
        return 2 * self._weights * x

    def entries(self, x: Array) -> Sequence[Array]:
        return [2 * self._weights]


class Exponential(Banded):
    """Σ aᵢ exp(xᵢ) − bᵢxᵢ: DIAGONAL1, DIAGONAL2, RAYDAN1 and RAYDAN2."""

    def __init__(self, x0: Array, a: Array | float, b: Array | float) -> None:
        super().__init__(x0, bandwidth=0)
        self._a, self._b = a, b

    def fun(self, x: Array) -> float:
        return np.sum(self._a * np.exp(x) - self._b * x)

    def jac(self, x: Array) -> Array:
        return self._a * np.exp(x) - self._b

    def entries(self, x: Array) -> Sequence[Array]:
        return [self._a * np.exp(x)]


class Diagonal3(Banded):
    """Σ exp(xᵢ) − i sin(xᵢ)."""

    def __init__(self, n: int) -> None:
        super().__init__(np.ones(n), bandwidth=0)
        self._weights = _indices(n)

    def fun(self, x: Array) -> float:
        return np.sum(np.exp(x) - self._weights * np.sin(x))

    def jac(self, x: Array) -> Array:
        return np.exp(x) - self._weights * np.cos(x)

    def entries(self, x: Array) -> Sequence[Array]:
        return [np.exp(x) + self._weights * np.sin(x)]


class Pertqua(DiagonalPlusLowRank):
    """Σ i xᵢ² + (Σ xᵢ)² / 100, the perturbed quadratic."""

    def __init__(self, n: int) -> None:
        super().__init__(np.full(n, 0.5))
        self._weights = _indices(n)

    def fun(self, x: Array) -> float:
        return self._weights @ x**2 + x.sum() ** 2 / 100

    def jac(self, x: Array) -> Array:
        return 2 * self._weights * x + x.sum() / 50

    def factors(self, x: Array) -> tuple[Array, Array, Array]:
        return 2 * self._weights, np.ones((1, self.n)), np.array([[1 / 50]])


class Power(DiagonalPlusLowRank):
    """(Σ i xᵢ²)²."""

    def __init__(self, n: int) -> None:
        super().__init__(np.ones(n))
        self._weights = _indices(n)

    def fun(self, x: Array) -> float:
        return (self._weights @ x**2) ** 2

    def jac(self, x: Array) -> Array:
        return 4 * (self._weights @ x**2) * self._weights * x

    def factors(self, x: Array) -> tuple[Array, Array, Array]:
        weights = self._weights
        return 4 * (weights @ x**2) * weights, np.array([weights * x]), np.array([[8.0]])


class Sensors(DiagonalPlusLowRank):
    """−Σᵢⱼ (sin xᵢ sin xⱼ sin(xᵢ − xⱼ))².

    With p = sin²x and q = sin x cos x each term is (pᵢqⱼ − qᵢpⱼ)², so Lagrange's identity gives
    2(p·q)² − 2|p|²|q|², at O(n) cost. With c = cos 2x, the derivatives are p′ = 2q and q′ = c.
    """

    def __init__(self, n: int) -> None:
        super().__init__(_indices(n) / n)

    def fun(self, x: Array) -> float:
        p, q, _ = self._waves(x)
        return 2 * (p @ q) ** 2 - 2 * (p @ p) * (q @ q)

    def jac(self, x: Array) -> Array:
        p, q, c = self._waves(x)
        return self._partials(p, q) @ self._slopes(p, q, c)

    def factors(self, x: Array) -> tuple[Array, Array, Array]:
        p, q, c = self._waves(x)
        bends = np.array([8 * q * q + 4 * p * c, 2 * c * c - 8 * q * q, 6 * q * c - 4 * p * q])
        core = np.array([[0.0, -2, 0], [-2, 0, 0], [0, 0, 4]])
        return self._partials(p, q) @ bends, self._slopes(p, q, c), core

    @staticmethod
    def _waves(x: Array) -> tuple[Array, Array, Array]:
        return np.sin(x) ** 2, np.sin(2 * x) / 2, np.cos(2 * x)

    @staticmethod
    def _partials(p: Array, q: Array) -> Array:
        """The objective's derivatives by |p|², |q|² and p·q."""
        return np.array([-2 * (q @ q), -2 * (p @ p), 4 * (p @ q)])

    @staticmethod
    def _slopes(p: Array, q: Array, c: Array) -> Array:
        """The gradients of |p|², |q|² and p·q."""
        return np.array([4 * p * q, 2 * q * c, 2 * q * q + p * c])


class Saddle(Banded):
    """Σ wᵢ(xᵢ − 1)²/2 + (xᵢ − 1)⁴/4 over i < n, plus xₙ⁴/4 − xₙ₋₁xₙ²/2. w runs from 1 to 10.

    From the origin, no gradient and no Krylov vector leaves the plane xₙ = 0. The lowest point of
    that plane is a saddle, with value 0 and an eigenvalue of −1.
    """

    def __init__(self, n: int) -> None:
        super().__init__(np.zeros(n), bandwidth=1)
        self._weights = np.linspace(1, 10, n - 1)

    def fun(self, x: Array) -> float:
        squares = (x[:-1] - 1) ** 2
        bowl = squares @ (self._weights / 2 + squares / 4)
        return bowl + x[-1] ** 4 / 4 - x[-2] * x[-1] ** 2 / 2

    def jac(self, x: Array) -> Array:
        gaps = x[:-1] - 1
        gradient = np.append(gaps * (self._weights + gaps**2), x[-1] ** 3 - x[-2] * x[-1])
        gradient[-2] -= x[-1] ** 2 / 2
        return gradient

    def entries(self, x: Array) -> Sequence[Array]:
        diagonal = np.append(self._weights + 3 * (x[:-1] - 1) ** 2, 3 * x[-1] ** 2 - x[-2])
        return diagonal, np.zeros(self.n - 2), -x[-1:]


def broyden_tridiagonal(n: int, andrei: bool) -> Problem:
    """Σ rᵢ², with rᵢ = 3xᵢ − 2xᵢ² − xᵢ₋₁ − 2xᵢ₊₁ + 1. Andrei's r₁ is only 3x₁ − 2x₁²."""
    stencil = np.array([[-1.0, 3, -2], [0, -2, 0], [0, 0, 0]])
    constants, coefficients = np.ones(n), np.repeat(stencil[:, :, None], n, axis=2)
    if andrei:
        constants[0] = coefficients[0, 2, 0] = 0
    return BandedSquares(-np.ones(n), constants, coefficients, before=1)


def brybnd(n: int) -> Problem:
    """Σ rᵢ², with rᵢ = 2xᵢ + 5xᵢ³ − Σ (xⱼ + xⱼ²) over the other j from i − 5 to i + 1.

    For 5 < i < n − 1, CUTEst swaps the squares and cubes of the variables up to xᵢ.
    """
    ends = np.array([[-1.0] * 5 + [2, -1], [-1] * 5 + [0, -1], [0] * 5 + [5, 0]])
    coefficients = np.repeat(ends[:, :, None], n, axis=2)
    coefficients[1:, :6, 5:-2] = ends[[2, 1], :6, None]
    return BandedSquares(np.ones(n), np.zeros(n), coefficients, before=5)


class Builtin(NamedTuple):
    """``build`` takes n, or nothing if ``default_size`` is None."""

    build: Callable[..., Problem]
    default_size: int | None = 500
    least_size: int = 2


BUILTIN = {
    "ARWHEAD": Builtin(Arwhead),
    "BROYDENTRI": Builtin(lambda n: broyden_tridiagonal(n, andrei=True), least_size=3),
    "BROYDN3DLS": Builtin(lambda n: broyden_tridiagonal(n, andrei=False), least_size=3),
    "BRYBND": Builtin(brybnd, least_size=7),
    "DIAGONAL1": Builtin(lambda n: Exponential(np.full(n, 1 / n), 1, _indices(n))),
    "DIAGONAL2": Builtin(lambda n: Exponential(1 / _indices(n), 1, 1 / _indices(n))),
    "DIAGONAL3": Builtin(Diagonal3),
    "DQDRTIC": Builtin(Dqdrtic, least_size=3),
    "GENROSE": Builtin(Genrose),
    "NONDIA": Builtin(Nondia),
    "PERTQUA": Builtin(Pertqua),
    "POWER": Builtin(Power),
    "RAYDAN1": Builtin(lambda n: Exponential(np.ones(n), _indices(n) / 10, _indices(n) / 10)),
    "RAYDAN2": Builtin(lambda n: Exponential(np.ones(n), 1, 1)),
    "SADDLE": Builtin(Saddle, default_size=5000),
    "SENSORS": Builtin(Sensors),
    "TRIDIA": Builtin(Tridia),
}
