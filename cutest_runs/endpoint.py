"""The harness's own view of the point at which a solver stopped."""

import numpy as np
from scipy.linalg import eigvalsh, eigvalsh_tridiagonal, norm

from .problems.base import Array, Problem

SADDLE_CURVATURE = 1e-6
LARGEST_EXACT = 2000  # the largest n whose whole spectrum is computed
LANCZOS_STEPS = 300


def first_order(problem: Problem, x: Array) -> dict[str, float]:
    """The value and the projected gradient's norms."""
    gradient = _gradient(problem, x)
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
    gradient = _gradient(problem, x)
    neighbours = (problem.project(np.nextafter(x, way)) for way in directions)
    changes = [np.abs(_gradient(problem, each) - gradient).max() for each in neighbours]
    return float(np.max(changes)) / 2


def curvature(problem: Problem, x: Array) -> tuple[float, float]:
    """The lowest eigenvalue and the 2-norm of the Hessian's block of free variables.

    Both are NaN if that block is empty or not finite.
    """
    free = free_variables(problem, x)
    if not free.size:
        return np.nan, np.nan
    try:
        if problem.n <= LARGEST_EXACT and not problem.slow_hessian:
            spectrum = eigvalsh(problem.dense_hess(x)[np.ix_(free, free)])
        else:
            spectrum = _ritz_values(problem, x, free)
    except ValueError:
        return np.nan, np.nan
    return float(spectrum[0]), float(np.abs(spectrum).max())


def free_variables(problem: Problem, x: Array) -> Array:
    """The indices that are strictly within their bounds, at x and at x − g.

    The second test leaves out a variable that is pressed against a bound from just inside it.
    """
    if problem.bounds is None:
        return np.arange(problem.n)
    points = np.array([x, x - problem.jac(x)])
    return np.flatnonzero(((problem.bounds.lb < points) & (points < problem.bounds.ub)).all(axis=0))


def is_saddle(lowest_eigenvalue: float, hessian_norm: float) -> bool:
    return lowest_eigenvalue < -SADDLE_CURVATURE * hessian_norm


def _gradient(problem: Problem, x: Array) -> Array:
    return problem.projected_gradient(x, problem.jac(x))


def _ritz_values(problem: Problem, x: Array, free: Array) -> Array:
    """Lanczos from a random vector. Ritz values lie inside the spectrum: no saddle is invented."""
    vector = np.random.default_rng(0).standard_normal(free.size)
    vector /= norm(vector)
    previous, padded = np.zeros(free.size), np.zeros(problem.n)
    diagonal, couplings = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        padded[free] = vector
        residual = problem.hessp(x, padded)[free] - couplings[-1] * previous
        diagonal.append(vector @ residual)
        residual -= diagonal[-1] * vector
        couplings.append(norm(residual))
        if couplings[-1] <= 1e-14 * abs(diagonal[-1]):  # an invariant subspace
            break
        previous, vector = vector, residual / couplings[-1]
    return eigvalsh_tridiagonal(diagonal, couplings[1:-1])
