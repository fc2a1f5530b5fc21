"""The comparison of a derivative with finite differences, for a run, a check or a framework.

Nothing is known of the function's units, noise or kinks, so no single step can refute a derivative.
An error such as (g(x + td) − g(x) − tHd)/t is taken over a geometric sequence of lengths t, called
rungs. Rounding error and jumps make it grow as t shrinks, truncation error makes it grow with t,
and a kink at x makes it depend on the sign of t. Only a wrong derivative leaves it constant.
"""

from collections.abc import Callable
from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._problem.box import Mask, Space

RUNG_RATIO = 5.0
"""The ratio of each length to the next shorter one."""

LOWEST_RUNG = 30
"""The shortest step, as a share of the direction, is at least this many times the precision."""

HIGHEST_RUNG = 0.1
"""The longest step that can verify a derivative, as a share of the direction."""

RUNGS_BEYOND = 3
"""So many longer steps look for a term that a large offset has rounded out of all the others."""

STEP_DISTORTION = 0.1
"""An entry of a step is usable if rounding and the box change it by at most this share."""

VANISHED_ERROR = 0.1
"""An entry is not refuted if, at any length, its error is within tolerance and at most this share
of the constant error."""

ERROR_VARIATION = 0.1
"""An error is constant if it varies by at most this share over three rungs and both signs."""


class Finding(NamedTuple):
    agreed: Mask
    """The entries that agree with some finite difference."""
    wrong: Mask
    """The entries that were refuted. The rest are undecided."""
    found: Array
    """The finite-difference estimates of the refuted entries, scaled to the whole direction."""


class Comparison(NamedTuple):
    """`change(s)` is a function's change from x to x + s, or NaN. `predict(s)` is its derivative
    times s."""

    x: Array
    change: Callable[[Array], Array]
    predict: Callable[[Array], Array]
    box: Space
    precision: float
    dtype: Any = float
    """The type that x is rounded to."""
    rounding: Any = 0.0
    """The function's rounding error. An error below it refutes nothing."""
    is_smooth: bool = False
    """Whether long steps may refute. Across many kinks or ripples, the mean slope is constant, but
    is not the derivative."""

    def over(self, wanted: Array) -> tuple[Array, Array]:
        """The predicted and the actual change over one step, as rounding and the box allow it."""
        step = self._allowed(wanted)
        return self.predict(step), self.change(step)

    def along(
        self, direction: Array, tolerance: Callable[[Array], Any], quorum: float = 0.0
    ) -> Finding:
        """Try the length nearest to √precision, then the others outward from it, until one agrees.

        `tolerance` maps the predicted change to the error allowed, both scaled to the whole
        direction. With kinks or noise a few errors are constant by chance, so none counts unless a
        share `quorum` of the large ones are.
        """
        count = (
            int(log(HIGHEST_RUNG / (LOWEST_RUNG * self.precision), RUNG_RATIO)) + 1 + RUNGS_BEYOND
        )
        shares = HIGHEST_RUNG * RUNG_RATIO ** np.arange(RUNGS_BEYOND + 1 - count, RUNGS_BEYOND + 1)
        order, rows = np.argsort(abs(np.log(shares / sqrt(self.precision)))), {}
        for rungs in (order[:1], order[1:]):
            # The predictions come first, because PyTorch loses its products at the next gradient.
            steps = [self._allowed(shares[rung] * direction) for rung in rungs]
            for rung, step, predicted in zip(
                rungs, steps, [*map(self.predict, steps)], strict=True
            ):
                share = shares[rung]
                error = (self.change(step) - predicted) / share
                agreed = abs(error) <= tolerance(predicted / share)
                if step.any() and agreed.all() and share <= HIGHEST_RUNG:
                    return Finding(agreed, ~agreed, predicted / share)
                rows[rung] = predicted / share, _measured(error, step, share * direction)
        predictions, errors = np.array([rows[rung] for rung in range(count)]).swapaxes(0, 1)
        allowed = tolerance(predictions[order[1]])
        agreed = (abs(errors[shares <= HIGHEST_RUNG]) <= allowed).any(axis=0)

        short = np.flatnonzero(shares <= (1 if self.is_smooth else self.precision**0.25))[1:]
        rounding = self.rounding / shares[:, None]
        constant = {
            k: _constant_errors(errors, k, allowed + rounding[k - 1], quorum) for k in short
        }
        if not (suspect := [rung for rung in short if constant[rung].any()]):
            return Finding(agreed, np.zeros_like(agreed), predictions[order[0]])
        rung = max(suspect[len(suspect) // 2 :], key=lambda rung: constant[rung].sum())
        mirrored = self._mirrored_error(-shares[rung], direction, errors[rung])
        wrong = constant[rung] & _is_near(mirrored, errors[rung])
        wrong &= wrong.sum() > quorum * constant[rung].sum()
        return Finding(agreed, wrong, predictions[rung] + (errors[rung] + mirrored) / 2)

    def _mirrored_error(self, share: float, direction: Array, error: Array) -> Array:
        """The error for the opposite step. At a bound there is none, nor a kink, so `error`."""
        step = self._allowed(share * direction)
        if _is_near(step, share * direction, STEP_DISTORTION)[direction != 0].any():
            predicted = self.predict(step)
            return _measured((self.change(step) - predicted) / share, step, share * direction)
        return error

    def _allowed(self, wanted: Array) -> Array:
        x, low, high = self.x, (self.box.lower - self.x) / 2, (self.box.upper - self.x) / 2
        step = (x + np.clip(wanted, low, high)).astype(self.dtype) - x.astype(self.dtype)
        return np.where((1.5 * low <= step) & (step <= 1.5 * high), step, 0.0).astype(float)


def _measured(error: Array, step: Array, wanted: Array) -> Array:
    """`error`, with NaN for the entries whose variables did not move as `wanted`."""
    moved = _is_near(step, wanted, STEP_DISTORTION)
    return np.where(moved if len(error) == len(step) else moved.all(), error, np.nan)


def _constant_errors(errors: Array, rung: int, tolerance: Any, quorum: float) -> Mask:
    """The entries whose error is large, the same on the adjacent rungs, and vanishes on no
    other."""
    error, longer = errors[rung], abs(errors[rung:])
    large = abs(error) > tolerance
    constant = large & _is_near(errors[rung - 1], error) & _is_near(errors[rung + 1], error)
    constant &= ~(abs(errors) <= np.minimum(tolerance, VANISHED_ERROR * abs(error))).any(axis=0)
    # A third derivative can cancel the error on one rung, but not on two.
    constant &= ~(np.maximum(longer[1:], longer[:-1]) < abs(error) / 2).any(axis=0)
    return constant & (constant.sum() >= quorum * large.sum())


def _is_near(found: Array, expected: Array, share: float = ERROR_VARIATION) -> Mask:
    return abs(found - expected) <= share * abs(expected)
