"""Subproblems built from a chosen spectrum, and judges that share no code with the solvers."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

EPS = np.finfo(float).eps
KINDS = [
    "interior", "easy", "convex", "hard1", "hard2", "near-hard", "multiple", "cluster",
    "zero-gradient", "zero-hessian", "singular", "singular-inconsistent", "graded",
]  # fmt: skip


def build(kind, n, seed):
    """Return H, g and a radius."""
    rng = np.random.default_rng(seed)
    values = np.sort(rng.uniform(-1, 3, n))
    values[0] = -1.2
    weights = rng.standard_normal(n)
    radius = 10 ** rng.uniform(-1, 1)
    lowest = np.arange(n) < (max(1, n // 3) if kind in ("multiple", "cluster") else 1)
    if kind in ("interior", "convex"):
        values += 1.3
        radius = np.linalg.norm(weights / values) * (2 if kind == "interior" else 0.5)
    elif kind in ("hard1", "hard2", "near-hard", "multiple", "cluster"):
        values[lowest], weights[lowest] = -1.2, 0
        inner = np.linalg.norm(weights[~lowest] / (values[~lowest] + 1.2))
        radius = inner * (0.7 if kind == "hard1" else 1 + 10 ** rng.uniform(-3, 1)) or 1.0
        if kind in ("near-hard", "cluster"):
            weights[lowest] = 10 ** rng.uniform(-16, -2, lowest.sum())
        if kind == "cluster":
            values[lowest] += 10 ** rng.uniform(-15, -3, lowest.sum())
    elif kind == "zero-gradient":
        weights[:] = 0
    elif kind == "zero-hessian":
        values[:] = 0
    elif kind.startswith("singular"):
        values = np.maximum(values, 0)
        if kind == "singular":
            weights[values == 0] = 0
    elif kind == "graded":
        values = 10 ** rng.uniform(-6, 2, n) * rng.choice([1, 1, 1, -1e-2], n)
    q, _ = np.linalg.qr(rng.standard_normal((n, n)))
    hess = (q * values) @ q.T
    return (hess + hess.T) / 2, q @ weights, radius


def model(hess, grad, x):
    return grad @ x + 0.5 * x @ (hess @ x)


def optimal_value(hess, grad, radius, equality=False):
    """The maximum of the concave dual function, by bisection on its derivative."""
    values, q = np.linalg.eigh(hess)
    weights = (q.T @ grad / radius) ** 2
    pole = -values[0] if equality else max(0.0, -values[0])
    gaps = values + pole
    low, high = 0.0, np.sqrt(weights.sum()) + 1e-140
    for _ in range(150):
        middle = (low + high) / 2
        inside = np.sum(weights / (gaps + middle) / (gaps + middle)) <= 1
        low, high = (low, middle) if inside else (middle, high)
    return -0.5 * radius**2 * (np.sum(weights / (gaps + high)) + pole + high)


def cauchy_value(hess, grad, radius):
    size = np.linalg.norm(grad)
    if size == 0:
        return 0.0
    curvature = grad @ (hess @ grad) / size**2
    length = min(radius, size / curvature) if curvature > 0 else radius
    return -size * length + 0.5 * curvature * length**2


def assert_global_minimiser(result, hess, grad, radius, tol=1e-8, equality=False):
    values = np.linalg.eigvalsh(hess)
    size, grad_norm = np.abs(values).max(), np.linalg.norm(grad)
    x, multiplier, length = result.x, result.multiplier, np.linalg.norm(result.x)
    assert result.success, result.message
    assert length <= radius * (1 + 1e-12)
    assert equality or multiplier >= 0
    if equality or multiplier > 0:
        assert length >= radius * (1 - max(10 * tol, 1e-7))
    residual = np.linalg.norm(hess @ x + multiplier * x + grad)
    assert residual <= 1.01 * tol * grad_norm + 1e3 * EPS * (size + abs(multiplier)) * length
    allowance = 2 * tol * grad_norm * radius + 1e3 * EPS * size * radius**2
    best = optimal_value(hess, grad, radius, equality)
    assert values[0] + multiplier >= -(allowance + 2 * tol * abs(best)) / radius**2
    assert model(hess, grad, x) <= best + allowance + 2 * tol * abs(best) + 1e-120
    assert abs(result.fun - model(hess, grad, x)) <= allowance
    assert result.dual_bound <= best + allowance + 2 * tol * abs(best) + 1e-120


def random_symmetric(n, rng, density=0.01):
    count = int(density * n * n / 2)
    rows, columns = rng.integers(n, size=(2, count))
    half = sparse.coo_array((rng.standard_normal(count), (rows, columns)), shape=(n, n))
    return (half + half.T).tocsr()


def lowest_eigenvalue(matrix):
    return eigsh(matrix, 1, which="SA", v0=np.ones(matrix.shape[0]))[0][0]
