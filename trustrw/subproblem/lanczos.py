"""The Lanczos basis: Q and a tridiagonal T with H Q = Q T + β q eₖᵀ, grown a product at a time."""

from collections.abc import Callable, Iterator
from itertools import count
from math import inf, isfinite, sqrt

import numpy as np
from scipy.linalg.blas import dscal

from .._arrays import Array, NonFinite, add_multiple, dot, norm
from .hessian import Hessian
from .workspace import LongBasis

Preconditioner = Callable[[Array], Array]


class Lanczos:
    """A basis of the Krylov space of H from `start`.

    The first vectors are reorthogonalised, while that is cheap. Those past the memory budget are
    dropped, and recomputed by `combine`.

    With a preconditioner P ≈ H⁻¹ the stored vectors u have uᵢ·Puⱼ = δᵢⱼ, and Q = PU.
    """

    def __init__(
        self,
        hessian: Hessian,
        start: Array,
        precondition: Preconditioner | None = None,
        memory_share: float = 1.0,
    ) -> None:
        n, workspace = hessian.n, hessian.workspace
        self.hessian = hessian
        self.precondition = precondition
        self.diagonal: list[float] = []
        self.off_diagonal: list[float] = []  # its last entry is β
        self.hess_norm = 0.0
        self.defect = 0.0  # the most that reorthogonalising took from a product

        self._capacity = max(2, int(min(memory_share * workspace.memory / (8 * n), 2**62)))
        rows = 0 if precondition else min(n, self._capacity - 1, workspace.orthogonal_entries // n)
        self._orthogonal = np.empty((rows, n))
        self._previous = self._current = start.copy()
        self._image, self.start_norm = self._normalise(self._current)
        self._kept = [self._current]
        self.exhausted = self.start_norm == 0

    def extend(self) -> None:
        """Add a vector, for one product."""
        k = len(self.diagonal)
        beta = self.off_diagonal[-1] if k else 0.0
        w, alpha = self._recur(self._previous, self._current, self._image, beta)
        if not isfinite(alpha):
            raise NonFinite(self.hessian.name)
        if k < len(self._orthogonal):
            self._orthogonal[k] = self._current
            self._kept[k] = self._orthogonal[k]
            w = self._reorthogonalise(w, self._orthogonal[: k + 1])
        self._image, beta = self._normalise(w)
        self._previous, self._current = self._current, w
        self.diagonal.append(alpha)
        self.off_diagonal.append(beta)
        if (size := abs(alpha) + beta) > self.hess_norm:
            self.hess_norm = size
        self.exhausted = beta == 0
        if k + 1 < self._capacity:
            self._kept.append(w)
            self._last_kept_image = self._image

    def conjugate_gradients(self, shift: float) -> Iterator[tuple[float, float]]:
        """Follow CG on (H + shift·I) x = start in scalars alone, extending the basis as needed.

        Yields |residual|² and |x|² at each step, both relative to |start|². They are infinite from
        the first step at which T + shift·I is not positive definite.
        """
        diagonal, off_diagonal, workspace = self.diagonal, self.off_diagonal, self.hessian.workspace
        rr = pp = 1.0
        xx = xp = fill = 0.0
        for k in count():
            if k == len(diagonal):
                if self.exhausted:
                    return
                if k >= workspace.basis_limit:
                    raise LongBasis
                self.extend()
            pivot = diagonal[k] + shift - fill
            if pivot > 0 and xx < inf:
                ratio = off_diagonal[k] / pivot
                fill = ratio * off_diagonal[k]
                ratio *= ratio
                move = pp / pivot
                xx += (2 * xp + move) / pivot
                xp = ratio * (xp + move)
                rr *= ratio
                pp = rr + ratio * ratio * pp
            else:
                rr = xx = inf
            yield rr, xx

    def tridiagonal(self) -> tuple[Array, Array]:
        """The diagonal and off-diagonal of T. LAPACK's wrappers want one entry when k = 1."""
        return np.array(self.diagonal), np.array(self.off_diagonal[:-1] or [0.0])

    def combine(self, coefficients: Array) -> tuple[Array, Array]:
        """Return Qy and Uy, which are one array unless there is a preconditioner."""
        total = np.zeros(self.hessian.n)
        for coefficient, vector in zip(coefficients.tolist(), self._vectors(), strict=False):
            add_multiple(total, coefficient, vector)
        return (self.precondition(total) if self.precondition else total), total

    def _vectors(self) -> Iterator[Array]:
        yield from self._kept
        previous, current = self._kept[-2:]
        image = self._last_kept_image
        for beta in self.off_diagonal[len(self._kept) - 2 :]:
            w, _ = self._recur(previous, current, image, beta)
            image, _ = self._normalise(w)
            previous, current = current, w
            yield w

    def _recur(
        self, previous: Array, current: Array, image: Array, beta: float
    ) -> tuple[Array, float]:
        w = self.hessian.dot(image)
        add_multiple(w, -beta, previous)
        alpha = dot(image, w)
        add_multiple(w, -alpha, current)
        return w, alpha

    def _reorthogonalise(self, w: Array, basis: Array) -> Array:
        """Gram-Schmidt, twice if it cancels. What cancels twice lies in the basis, and is zero."""
        for _ in range(2):
            overlap = basis.dot(w)
            w -= overlap.dot(basis)
            removed = norm(overlap)
            self.defect = max(self.defect, removed)
            if len(basis) < len(w) and removed <= norm(w):
                return w
        return np.zeros_like(w)

    def _normalise(self, w: Array) -> tuple[Array, float]:
        """Scale w to unit length in place. Return Pw and the length that it had."""
        length = norm(w)
        if length < 1e-300:
            return w, 0.0
        dscal(1 / length, w)
        if self.precondition is None:
            return w, length
        image = self.precondition(w)
        square = dot(w, image)
        if not 0 < square < inf:
            raise ValueError(f"preconditioner must be positive definite, got v·Mv = {square}")
        w /= sqrt(square)
        return image / sqrt(square), length * sqrt(square)
