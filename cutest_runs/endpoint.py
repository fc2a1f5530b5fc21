"""The harness's own view of the point at which a solver stopped."""

import numpy as np
from scipy.linalg import eigvalsh, eigvalsh_tridiagonal, norm

from .problems.base import Array, Problem

SADDLE_CURVATURE = 1e-6
LARGEST_EXACT = 2000  # the largest n whose whole spectrum is computed
LANCZOS_STEPS = 300


def first_order(problem: Problem, x: Array) -> dict[str, float]:
    """The value and the gradient's norms."""
    gradient = problem.jac(x)
    return {
        "value": float(problem.fun(x)),
        "gradient_norm": float(norm(gradient, check_finite=False)),
        "gradient_max": float(np.abs(gradient).max()),
    }


def gradient_floor(problem: Problem, x: Array) -> float:
    """About the least max-norm of the gradient that float64 can promise near ``x``.

    The minimiser may lie halfway between two floats, so this is half the largest change in the
    gradient over a few random moves to neighbouring floats.
    """
    directions = np.random.default_rng(0).choice([-np.inf, np.inf], (4, problem.n))
    gradient = problem.jac(x)
    changes = [np.abs(problem.jac(np.nextafter(x, way)) - gradient).max() for way in directions]
    return float(np.max(changes)) / 2


def curvature(problem: Problem, x: Array) -> tuple[float, float]:
    """The Hessian's lowest eigenvalue and its 2-norm, or NaN if it is not finite."""
    try:
        exact = problem.n <= LARGEST_EXACT and not problem.slow_hessian
        spectrum = eigvalsh(problem.dense_hess(x)) if exact else _ritz_values(problem, x)
    except ValueError:
        return np.nan, np.nan
    return float(spectrum[0]), float(np.abs(spectrum).max())


def is_saddle(lowest_eigenvalue: float, hessian_norm: float) -> bool:
    return lowest_eigenvalue < -SADDLE_CURVATURE * hessian_norm


def _ritz_values(problem: Problem, x: Array) -> Array:
    """Lanczos from a random vector. Ritz values lie inside the spectrum: no saddle is invented."""
    vector = np.random.default_rng(0).standard_normal(problem.n)
    vector /= norm(vector)
    previous = np.zeros(problem.n)
    diagonal, couplings = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        residual = problem.hessp(x, vector) - couplings[-1] * previous
        diagonal.append(vector @ residual)
        residual -= diagonal[-1] * vector
        couplings.append(norm(residual))
        if couplings[-1] <= 1e-14 * abs(diagonal[-1]):  # an invariant subspace
            break
        previous, vector = vector, residual / couplings[-1]
    return eigvalsh_tridiagonal(diagonal, couplings[1:-1])
