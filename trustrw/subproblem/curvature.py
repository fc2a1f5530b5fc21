"""The matrix-free curvature check, which goes on to find the lowest eigenvector if it fails.

The hard case is invisible from the Krylov space of g, so this runs Lanczos from a random
b ~ N(0, I). While T + shift·I is positive definite, every residual polynomial of CG on
(H + shift·I) z = b is at least 1 on the negative axis. So is the best average of them, whose
residual r has 1/|r|² = Σ 1/|rⱼ|². An eigenvector v of H + shift·I with a negative eigenvalue
therefore has |v·b| ≤ |r|, and that happens with probability below |r|. With a preconditioner P, the
same holds in P's norm for b ~ N(0, P⁻¹).
"""

from math import inf, sqrt
from typing import NamedTuple

from .._arrays import EPS, Array, dot, norm
from .hessian import Hessian
from .lanczos import Lanczos, Preconditioner
from .tridiagonal import lowest_eigenpair

ORTHOGONAL_ENTRIES = 100_000
"""Beside a preconditioner's cost, reorthogonalising a basis of this many numbers is cheap."""


class Eigenpair(NamedTuple):
    """A unit vector v, with value = v·Hv and `error` = Hv − value·v.

    With a preconditioner P, v = P·dual, and `dual` takes v's place in `error` and inner products.
    """

    value: float
    v: Array
    dual: Array
    error: Array


class CurvatureProbe:
    """Answers questions about the low end of H's spectrum, all from one Lanczos run."""

    def __init__(
        self, hessian: Hessian, precondition: Preconditioner | None, start: Array | None = None,
        is_inverse: bool = False,
    ) -> None:  # fmt: skip
        workspace = hessian.workspace
        b = workspace.gaussian if start is None else start
        # Its vectors are needed only if the check fails, so few are kept.
        self.basis = Lanczos(
            hessian,
            b,
            precondition,
            memory_share=0.25,
            orthogonal=ORTHOGONAL_ENTRIES if precondition else None,
            is_inverse=is_inverse,
        )
        self.basis.extend()
        self._enough = (self.basis.start_norm / workspace.miss_probability) ** 2
        if precondition and start is None:  # b is not isotropic, so leave a wide margin
            self._enough = hessian.n / (1e-3 * workspace.miss_probability) ** 2
        self._proven = inf
        self._pair: Eigenpair | None = None
        self._pair_size = 0

    def is_semidefinite(self, shift: float, limit: float) -> bool | None:
        """Whether H + shift·I ⪰ 0, or None if `limit` products do not tell."""
        if shift >= self._proven or self.basis.hess_norm == shift == 0:
            return True
        evidence = 1.0
        for k, (residual_squared, _) in enumerate(self.basis.conjugate_gradients(shift), 1):
            if residual_squared == inf:
                return False
            evidence += 1 / residual_squared if residual_squared else inf
            if evidence >= self._enough:
                break
            if k >= limit:
                return None
        self._proven = shift
        return True

    def lowest(self, error: float, slack: float, limit: float) -> tuple[Eigenpair, bool]:
        """The lowest eigenpair, and whether it is within `error` + `slack`·|value| of exact."""
        basis = self.basis
        while True:
            size = len(basis.diagonal)
            value, y = lowest_eigenpair(*basis.tridiagonal())
            goal = max(error + slack * abs(value), 4 * EPS * basis.hess_norm)
            converged = basis.off_diagonal[-1] * abs(y[-1]) <= goal
            if converged or size >= limit:
                break
            for _ in range(1 + min(size // 16, 8)):
                if not basis.exhausted:
                    basis.extend()
        if self._pair is None or self._pair_size != size:
            self._pair, self._pair_size = self._ritz_pair(y), size
        return self._pair, bool(converged)

    def _ritz_pair(self, y: Array) -> Eigenpair:
        v, dual = self.basis.combine(y)
        length = sqrt(dot(v, dual)) if self.basis.precondition else norm(v)
        v, dual = v / length, dual / length
        product = self.basis.hessian.dot(v)
        value = dot(v, product)
        return Eigenpair(value, v, dual, product - value * dual)
