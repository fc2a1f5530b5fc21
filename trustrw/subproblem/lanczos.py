"""The Lanczos basis: Q and a tridiagonal T with H Q = Q T + β q eₖᵀ, grown a product at a time."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from math import inf, isfinite, sqrt

import numpy as np
from scipy.linalg.blas import dscal

from .._arrays import Array, NonFinite, add_multiple, dot, norm
from .hessian import Hessian
from .step import ROUNDING

Preconditioner = Callable[[Array], Array]


class IndefinitePreconditioner(ValueError):
    """Rounding can make a learned one so."""


class Lanczos:
    """A basis of the Krylov space of H from `start`.

    The first vectors are reorthogonalised, while that is cheap. Those past the memory budget are
    dropped, and recomputed by `combine`.

    With a preconditioner P ≈ H⁻¹ the stored vectors u have uᵢ·Puⱼ = δᵢⱼ, and Q = PU. If P
    `is_inverse` exactly, one vector is the whole space.
    """

    def __init__(
        self,
        hessian: Hessian,
        start: Array,
        precondition: Preconditioner | None = None,
        memory_share: float = 1.0,
        directions: int = 0,
        orthogonal: int | None = None,
        is_inverse: bool = False,
    ) -> None:
        n, workspace = hessian.n, hessian.workspace
        self.hessian = hessian
        self.precondition, self._is_inverse = precondition, is_inverse
        self.diagonal: list[float] = []
        self.off_diagonal: list[float] = []  # its last entry is β
        self.hess_norm = 0.0
        self.defect = 0.0  # the most that reorthogonalising took from a product

        self._capacity = max(2, int(min(memory_share * workspace.memory / (8 * n), 2**62)))
        entries = workspace.orthogonal_entries if orthogonal is None else orthogonal
        rows = min(n, (self._capacity - 1) // (2 if precondition else 1), entries // n)
        self._orthogonal = np.empty((rows, n))
        self._duals = np.empty((rows, n)) if precondition else self._orthogonal
        self._previous = self._current = start.copy()
        self._image, self.start_norm = self._normalise(self._current)
        self._kept = [self._current]
        self._images: list[Array] = []  # the first columns of Q, for `conjugate_directions`
        self._most_images = min(directions, self._capacity - 1)
        self.exhausted = self.start_norm == 0
        self._newton = _NewtonStep(self.start_norm)

    def extend(self) -> None:
        """Add a vector, for one product."""
        k = len(self.diagonal)
        beta = self.off_diagonal[-1] if k else 0.0
        w, alpha = self._recur(self._previous, self._current, self._image, beta)
        if not isfinite(alpha):
            raise NonFinite(self.hessian.name)
        if k < self._most_images:
            self._images.append(self._image)
        if k < len(self._orthogonal):
            self._orthogonal[k] = self._current
            self._kept[k] = self._orthogonal[k]
            if self.precondition:
                self._duals[k] = self._image
            w = self._reorthogonalise(w, self._orthogonal[: k + 1], self._duals[: k + 1])
        self._image, beta = self._normalise(0 * w if self._is_inverse else w)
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
        diagonal, off_diagonal = self.diagonal, self.off_diagonal
        rr = pp = 1.0
        xx = xp = fill = 0.0
        for k in count():
            if k == len(diagonal):
                if self.exhausted:
                    return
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

    def conjugate_directions(self) -> Iterator[tuple[Array, Array]]:
        """CG's first `directions` pairs (d, Hd), while their curvature is positive. No product.

        With T = LΔLᵀ, the directions are the columns of Q L⁻ᵀ.
        """
        ratio = fill = 0.0
        direction = self._kept[0]
        for k, image in enumerate(self._images):
            pivot, beta = self.diagonal[k] - fill, self.off_diagonal[k]
            if not pivot > ROUNDING * self.hess_norm:
                return
            direction, product = -ratio * direction, pivot * self._kept[k]
            direction += image
            add_multiple(product, beta, self._kept[k + 1])
            yield direction, product
            ratio = beta / pivot
            fill = ratio * beta

    def follow_newton(self) -> None:
        """Add the newest vector to Newton's step before it is dropped, to save recomputing it."""
        size, newton = len(self.diagonal), self._newton
        if (
            size > len(self._kept)
            and newton.exists
            and max(newton.size, len(self._kept)) >= size - 1
        ):
            for k in range(newton.size, size):
                vector = self._kept[k] if k < len(self._kept) else self._previous
                newton.add(vector, self.diagonal[k], self.off_diagonal[k])

    def tridiagonal(self) -> tuple[Array, Array]:
        """The diagonal and off-diagonal of T. LAPACK's wrappers want one entry when k = 1."""
        return np.array(self.diagonal), np.array(self.off_diagonal[:-1] or [0.0])

    def combine(self, coefficients: Array, newton: bool = False) -> tuple[Array, Array]:
        """Return Qy and Uy, which are one array unless there is a preconditioner.

        `newton` says that y is Newton's step on the basis.
        """
        if newton and self._newton.size == len(coefficients) > 0:
            total = self._newton.total.copy()
        elif len(coefficients) <= len(self._orthogonal):
            total = coefficients.dot(self._orthogonal[: len(coefficients)])
        else:
            total = _combination(coefficients, self._vectors(), self.hessian.n)
        if not self.precondition:
            return total, total
        if len(coefficients) <= len(self._images):
            return _combination(coefficients, self._images, self.hessian.n), total
        return self.precondition(total), total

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

    def _reorthogonalise(self, w: Array, basis: Array, duals: Array) -> Array:
        """Gram-Schmidt, twice if it cancels. What cancels twice lies in the basis, and is zero."""
        for _ in range(2):
            overlap = duals.dot(w)
            along = overlap.dot(basis)
            w -= along
            self.defect, removed = max(self.defect, norm(overlap)), norm(along)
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
            raise IndefinitePreconditioner(
                f"preconditioner must be positive definite, got v·Mv = {square}"
            )
        root = sqrt(square)
        dscal(1 / root, w)
        return dscal(1 / root, image), length * root


class _NewtonStep:
    """U y for T y = −|start| e₁, summed a vector at a time by CG's recurrence."""

    total: Array
    _direction: Array

    def __init__(self, start_norm: float) -> None:
        self.size, self.exists = 0, True
        self._residual, self._ratio, self._fill = -start_norm, 0.0, 0.0

    def add(self, vector: Array, alpha: float, beta: float) -> None:
        if not self.size:
            self.total, self._direction = np.zeros(len(vector)), np.zeros(len(vector))
        if (pivot := alpha - self._fill) > 0:
            self._direction *= -self._ratio
            self._direction += vector
            add_multiple(self.total, self._residual / pivot, self._direction)
            self.size, self._ratio = self.size + 1, beta / pivot
            self._residual, self._fill = -self._ratio * self._residual, self._ratio * beta
        else:
            self.exists = False


def _combination(coefficients: Array, vectors: Iterable[Array], n: int) -> Array:
    total = np.zeros(n)
    for coefficient, vector in zip(coefficients.tolist(), vectors, strict=False):
        add_multiple(total, coefficient, vector)
    return total
