"""An initial metric: from the option `hess_inv0`, or from what an earlier run learned."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, NonFinite
from .._sizes import STORABLE
from ..subproblem.workspace import SEED
from .learned import Learned
from .metric import Metric

PROBES = 8
"""The products that estimate a large operator's diagonal. As many more give its BFGS pairs."""


class Seed(NamedTuple):
    """The arrays of a `Learned` metric, which mean the same in every release. Pickles hold them."""

    diagonal: Array
    steps: Array
    changes: Array

    @classmethod
    def of(cls, metric: Metric, n: int) -> "Seed":
        learned = metric if isinstance(metric, Learned) else Learned.starting_from(metric, n)
        return cls(learned.diagonal, learned.steps, learned.changes)

    @classmethod
    def from_hessian(cls, matrix: Any) -> "Seed":
        """Of a large matrix, only the diagonal is used."""
        if (n := matrix.shape[0]) > STORABLE:
            return cls.of(Metric(_filled(abs(matrix.diagonal())) ** -0.5), n)
        return cls.of(
            Learned.from_matrix(matrix.toarray() if sparse.issparse(matrix) else matrix), n
        )

    @classmethod
    def from_inverse(cls, matrix: Array) -> "Seed":
        """|M|. The diagonal stands in where it is singular, as it is for a variable on a bound."""
        if len(matrix) > STORABLE:
            return cls.from_operator(matrix.dot, len(matrix), matrix.diagonal())
        roles = Learned.from_matrix(0.5 * (matrix + matrix.T))
        return cls(_filled(abs(matrix.diagonal())), roles.changes, roles.steps)

    @classmethod
    def from_operator(
        cls, apply: Callable[[Array], Array], n: int, diagonal: Array | None = None
    ) -> "Seed":
        """BFGS pairs (Mv, v) for random v, on the diagonal, which defaults to the mean of v∘Mv over
        vectors of random signs."""
        signs = np.random.default_rng(SEED).choice([-1.0, 1.0], (PROBES, n))
        if diagonal is None:
            diagonal = np.mean([v * apply(v.copy()) for v in signs], axis=0)
        diagonal = _filled(abs(diagonal))
        pairs = [(apply(v.copy()), v) for v in signs / np.sqrt(diagonal)]
        if not np.isfinite([step for step, _ in pairs]).all():
            raise NonFinite("hess_inv0")
        learned = Learned.starting_from(Metric(np.sqrt(diagonal)), n).updated(pairs, PROBES)
        return cls(diagonal, learned.steps, learned.changes)

    def times(self, factor: float) -> "Seed":
        root = np.sqrt(abs(factor))
        return Seed(self.diagonal * abs(factor), self.steps * root, self.changes / root)

    def metric(self) -> Learned:
        return Learned.from_pairs(*self)


def _filled(diagonal: Array) -> Array:
    """Replace zeros by the median of the other entries."""
    known = diagonal > 0
    return np.where(known, diagonal, np.median(diagonal[known]) if known.any() else 1.0)
