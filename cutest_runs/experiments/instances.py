"""The thesis's random subproblems (§8 and §8.7), and a check that trusts no solver."""

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg, eigsh

Vector = NDArray[np.float64]

ALPHA = 1.0
"""How far a multiple eigenvalue lies below the rest. The thesis does not give its value."""


class Family(NamedTuple):
    """``kind`` is "easy", "hard" or "multiple". The last two are in hard case 2."""

    kind: str
    n: int
    density: float = 0.01
    multiplicity: int = 1


class Instance(NamedTuple):
    hess: Any
    grad: Vector
    radius: float
    lowest: float

    def error(self, x: Vector, multiplier: float) -> float:
        """The largest violation of the conditions for a global minimiser, each made relative."""
        size, excess = norm(self.grad), norm(x) / self.radius - 1
        violations = [
            norm(self.hess @ x + multiplier * x + self.grad) / size,
            abs(excess) if multiplier else excess,
            (max(-self.lowest, 0.0) - multiplier) * self.radius / size,
        ]
        return float(np.max(violations))


def generate(family: Family, seed: int) -> Instance:
    rng = np.random.default_rng([seed, family.n, family.multiplicity])
    if family.kind == "multiple":
        return _multiple(family, rng)
    hess = sprandsym(family.n, family.density, rng)
    lowest, vector = _lowest_eigenvalue(hess, rng), rng.standard_normal(family.n)
    if family.kind == "easy":
        return Instance(hess, vector, abs(rng.standard_normal()), lowest)
    return Instance(hess, lowest * vector - hess @ vector, 1.1 * float(norm(vector)), lowest)


def sprandsym(n: int, density: float, rng: np.random.Generator) -> Any:
    """A symmetric matrix with about density·n² standard normal entries."""
    rows, columns = np.divmod(rng.choice(n * n, round(density * n * n), replace=False), n)
    entries = sparse.coo_array((rng.standard_normal(len(rows)), (rows, columns)), shape=(n, n))
    return (sparse.tril(entries) + sparse.tril(entries, -1).T).tocsr()


def _multiple(family: Family, rng: np.random.Generator) -> Instance:
    m, rest = family.multiplicity, family.n - family.multiplicity
    block, grad = sprandsym(rest, family.density, rng), rng.standard_normal(rest)
    lowest = _lowest_eigenvalue(block, rng) - ALPHA
    minimum_norm, _ = cg(block - lowest * sparse.eye_array(rest), grad, rtol=1e-10)
    order = rng.permutation(family.n)
    hess = sparse.block_diag([block, lowest * sparse.eye_array(m)], format="csr")[order][:, order]
    return Instance(hess, np.pad(grad, (0, m))[order], 1.1 * float(norm(minimum_norm)), lowest)


def _lowest_eigenvalue(matrix: Any, rng: np.random.Generator) -> float:
    """An eigenvalue's error is the square of its residual, so this is exact to rounding."""
    start = rng.standard_normal(matrix.shape[0])
    return float(eigsh(matrix, 1, which="SA", v0=start, tol=1e-9)[0][0])
