"""Whether a Hessian's products agree with differences of the gradient.

Nothing is known of the model's units, noise or kinks, so no single step can refute a product. The
error of a difference, g(x + d) − g(x) − H d, is taken over a ladder of lengths of d. Rounding and
jumps make its ratio to the length grow down the ladder, third derivatives make it grow up the
ladder, and a kink at x makes it depend on the sign of d. Only a wrong H leaves it constant.
"""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from math import log, sqrt

import numpy as np
from numpy.typing import NDArray

from .layout import Array

RUNG = 5.0
"""The ratio of one length to the next."""

SHORTEST, LONGEST = 30, 0.1
"""The ladder's ends: in rounding units, and as a share of the problem's size."""

BEYOND = 3
"""So many more rungs look for a term that a large offset has rounded out of all the others."""

STEADY = 0.1
"""An error is constant if it changes by less than this share over three rungs and both signs."""

RUIZ_ROUNDS = 5
"""Each at least halves the decades between the variables' units."""

CLAIM_ROUNDING = 1000
"""The products themselves may be off by this many rounding units, since they are long sums."""


class Finding(Enum):
    AGREE = "agree"
    DIFFER = "differ"
    UNDECIDED = "undecided"


class Comparison:
    """At x, among the variables that are on no bound. `gradient` is NaN outside the domain.

    It works in variables scaled so that the Hessian's rows are of size 1.
    """

    def __init__(
        self,
        x: Array,
        value: float,
        at_x: Array,
        gradient: Callable[[Array], Array],
        product: Callable[[Array], Array],
        room: Array,
    ) -> None:
        self._x, self._at_x, self._gradient, self._product = x, at_x, gradient, product
        self._dtype = min(np.asarray(value).dtype, at_x.dtype)
        self._eps = float(np.finfo(self._dtype).eps)
        self._free, self._random = room > 0, np.random.default_rng(len(x))
        sizes = np.maximum(abs(x), 1)
        self._reach = np.minimum(room / 2, LONGEST * sizes)
        scale = self._equilibrate()
        known = scale > 0
        self._size = sqrt(abs(value)) + _rms(x[known] / scale[known]) + _rms(at_x * scale) or 1.0
        self._scale = np.where(known, scale, sizes / self._size) * self._free

    def random_direction(self) -> Array:
        """No entry is small, so that no column's error is overlooked."""
        uniform = self._random.uniform(-1, 1, len(self._x))
        return (uniform + np.copysign(0.5, uniform)) * self._free

    def soft_direction(self, matrix: Array) -> Array:
        """One of low curvature, where an error that is small beside H is large in its inverse."""
        scaled = matrix * self._scale * self._scale[:, None]
        scaled[np.diag_indices_from(scaled)] += sqrt(self._eps)
        direction = self.random_direction()
        with suppress(np.linalg.LinAlgError):
            direction = np.linalg.solve(scaled, direction)
        return direction / (_rms(direction) or 1.0)

    def along(self, direction: Array) -> Finding:
        """Try the likeliest length, then the others from the nearest, until one agrees."""
        if not self._free.any():
            return Finding.UNDECIDED
        eps = self._eps
        count = int(log(LONGEST / (SHORTEST * eps), RUNG)) + 1 + BEYOND
        shares = LONGEST * RUNG ** np.arange(BEYOND + 1 - count, BEYOND + 1)
        lengths, errors = shares * self._size, np.full((count, len(direction)), np.nan)
        order = np.argsort(abs(np.log(shares / sqrt(eps))))
        for rungs in (order[:1], order[1:]):
            # The products come first, because PyTorch loses them at the next gradient.
            claims = [self._claim(lengths[rung] * direction) for rung in rungs]
            for rung, claim in zip(rungs, claims, strict=True):
                error, agrees = self._error(*claim)
                if agrees and shares[rung] <= LONGEST:
                    return Finding.AGREE
                errors[rung] = error / lengths[rung]

        tolerance = self._tolerance(*claims[0][1:]) / lengths[order[1]]
        # Long steps may clear an entry, but not convict it: over many kinks, the slope is steady.
        short = np.flatnonzero(shares <= eps**0.25)[1:]
        suspect = [rung for rung in short if _steady_errors(errors, rung, tolerance).any()]
        if not suspect:
            return Finding.UNDECIDED
        rung = suspect[len(suspect) // 2]
        mirrored = self._error(*self._claim(-lengths[rung] * direction))[0] / -lengths[rung]
        same = _is_near(mirrored, errors[rung])[_steady_errors(errors, rung, tolerance)]
        return Finding.DIFFER if same.mean() > 0.5 else Finding.UNDECIDED

    def _claim(self, wanted: Array) -> tuple[Array, Array, Array]:
        """The step that rounding and the box allow, the scaled one wanted, and H times the step."""
        x = self._x
        step = np.clip(wanted * self._scale, -self._reach, self._reach)
        rounded = (x + step).astype(self._dtype) - x.astype(self._dtype)
        step = np.where(abs(rounded) <= 1.5 * self._reach, rounded, 0.0)
        return step, wanted, self._scale * self._times(step)

    def _error(self, step: Array, wanted: Array, claimed: Array) -> tuple[Array, bool]:
        """Each entry's error, or NaN if it measured nothing, and whether all are negligible."""
        change = self._scale * (self._gradient(self._x + step) - self._at_x)
        error = np.where(self._free, change - claimed, 0.0)
        agrees = step.any() and (abs(error) <= self._tolerance(wanted, claimed)).all()
        measured = (change != 0) & _is_near(step, wanted * self._scale)
        return np.where(measured, error, np.nan), bool(agrees)

    def _tolerance(self, wanted: Array, claimed: Array) -> float:
        return self._eps**0.25 * _rms(claimed) + CLAIM_ROUNDING * self._eps * _rms(wanted)

    def _times(self, v: Array) -> Array:
        """The product, without overflow in float32."""
        largest = abs(v).max() or 1.0
        return largest * self._product(v / largest).astype(float)

    def _equilibrate(self) -> Array:
        """Ruiz's iteration, with two products for the rows' norms. A row of zeros gets 0."""
        scale = self._free.astype(float)
        for _ in range(RUIZ_ROUNDS if scale.any() else 0):
            one, other = (self._times(scale * self.random_direction()) for _ in range(2))
            norms = scale * np.hypot(one, other)
            scale = np.divide(scale, np.sqrt(norms), out=np.zeros(len(norms)), where=norms > 0)
        return scale


def _steady_errors(errors: Array, rung: int, tolerance: float) -> NDArray[np.bool_]:
    """The entries that keep their error on the rungs beside this one, and lose it on no others.

    If most do not, there are none: among kinks or noise, a few are steady by chance.
    """
    error, longer = errors[rung], abs(errors[rung:])
    large = abs(error) > tolerance
    steady = large & _is_near(errors[rung - 1], error) & _is_near(errors[rung + 1], error)
    steady &= ~(abs(errors) <= np.minimum(tolerance, STEADY * abs(error))).any(axis=0)
    # A third derivative can cancel the error on one rung, but not on two.
    steady &= ~(np.maximum(longer[1:], longer[:-1]) < abs(error) / 2).any(axis=0)
    return steady & (2 * steady.sum() >= large.sum())


def _is_near(found: Array, expected: Array) -> NDArray[np.bool_]:
    return abs(found - expected) <= STEADY * abs(expected)


def _rms(vector: Array) -> float:
    return sqrt(vector @ vector / max(len(vector), 1))
