"""The one comparison of a derivative with differences: in a run, a check, or a framework.

Nothing is known of the function's units, noise or kinks, so no single step can refute a claim. The
error of a difference, such as g(x + d) − g(x) − H d, is taken over a ladder of lengths of d.
Rounding and jumps make its ratio to the length grow down the ladder, higher derivatives make it
grow up the ladder, and a kink at x makes it depend on the sign of d. Only a wrong claim leaves it
constant.
"""

from collections.abc import Callable
from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._problem.box import Mask, Space

RUNG = 5.0
"""The ratio of one length to the next."""

LOWEST_RUNG, HIGHEST_RUNG, RUNGS_BEYOND = 30, 0.1, 3
"""The ladder's ends: in rounding units, and as a share of the direction. So many more rungs look
for a term that a large offset has rounded out of all the others."""

STEADY = 0.1
"""An error is constant if it changes by less than this share over three rungs and both signs."""


class Finding(NamedTuple):
    agreed: Mask
    """The entries that some difference bore out."""
    wrong: Mask
    """Those that were refuted. The rest are undecided."""
    found: Array
    """What differences give for the refuted ones, over the whole direction."""


class Comparison(NamedTuple):
    """`change` is what a step from x does to a function, or NaN, and `claim` what it should do."""

    x: Array
    change: Callable[[Array], Array]
    claim: Callable[[Array], Array]
    box: Space
    precision: float
    dtype: Any = float
    """The type that x is rounded to."""
    rounding: Any = 0.0
    """The function's own. An error below it refutes nothing."""
    is_smooth: bool = False
    """Whether long steps may convict. Over many kinks or ripples, a slope is steady."""

    def over(self, wanted: Array) -> tuple[Array, Array]:
        """The claim and the change over one step, as far as rounding and the box allow it."""
        step = self._allowed(wanted)
        return self.claim(step), self.change(step)

    def along(
        self, direction: Array, tolerance: Callable[[Array], Any], quorum: float = 0.0
    ) -> Finding:
        """Try the likeliest length, then the others from the nearest, until one agrees.

        `tolerance` gives the error allowed from the claim, both for the whole direction. Among
        kinks or noise a few errors are steady by chance, so a `quorum` of the large ones may be
        asked for.
        """
        count = int(log(HIGHEST_RUNG / (LOWEST_RUNG * self.precision), RUNG)) + 1 + RUNGS_BEYOND
        shares = HIGHEST_RUNG * RUNG ** np.arange(RUNGS_BEYOND + 1 - count, RUNGS_BEYOND + 1)
        order, rows = np.argsort(abs(np.log(shares / sqrt(self.precision)))), {}
        for rungs in (order[:1], order[1:]):
            # The claims come first, because PyTorch loses its products at the next gradient.
            steps = [self._allowed(shares[rung] * direction) for rung in rungs]
            for rung, step, claimed in zip(rungs, steps, [*map(self.claim, steps)], strict=True):
                share = shares[rung]
                error = (self.change(step) - claimed) / share
                agreed = abs(error) <= tolerance(claimed / share)
                if step.any() and agreed.all() and share <= HIGHEST_RUNG:
                    return Finding(agreed, ~agreed, claimed / share)
                rows[rung] = claimed / share, _measured(error, step, share * direction)
        claims, errors = np.array([rows[rung] for rung in range(count)]).swapaxes(0, 1)
        allowed = tolerance(claims[order[1]])
        agreed = (abs(errors[shares <= HIGHEST_RUNG]) <= allowed).any(axis=0)

        short = np.flatnonzero(shares <= (1 if self.is_smooth else self.precision**0.25))[1:]
        blur = self.rounding / shares[:, None]
        steady = {k: _steady_errors(errors, k, allowed + blur[k - 1], quorum) for k in short}
        if not (suspect := [rung for rung in short if steady[rung].any()]):
            return Finding(agreed, np.zeros_like(agreed), claims[order[0]])
        rung = max(suspect[len(suspect) // 2 :], key=lambda rung: steady[rung].sum())
        mirrored = self._mirrored_error(-shares[rung], direction, errors[rung])
        wrong = steady[rung] & _is_near(mirrored, errors[rung])
        wrong &= wrong.sum() > quorum * steady[rung].sum()
        return Finding(agreed, wrong, claims[rung] + (errors[rung] + mirrored) / 2)

    def _mirrored_error(self, share: float, direction: Array, error: Array) -> Array:
        """At a bound there is no other side, and so no kink."""
        step = self._allowed(share * direction)
        if _is_near(step, share * direction)[direction != 0].any():
            claimed = self.claim(step)
            return _measured((self.change(step) - claimed) / share, step, share * direction)
        return error

    def _allowed(self, wanted: Array) -> Array:
        x, low, high = self.x, (self.box.lower - self.x) / 2, (self.box.upper - self.x) / 2
        step = (x + np.clip(wanted, low, high)).astype(self.dtype) - x.astype(self.dtype)
        return np.where((1.5 * low <= step) & (step <= 1.5 * high), step, 0.0).astype(float)


def _measured(error: Array, step: Array, wanted: Array) -> Array:
    """NaN for the entries whose variables did not move as they were to."""
    moved = _is_near(step, wanted)
    return np.where(moved if len(error) == len(step) else moved.all(), error, np.nan)


def _steady_errors(errors: Array, rung: int, tolerance: Any, quorum: float) -> Mask:
    """The entries that keep their error on the rungs beside this one, and lose it on no others."""
    error, longer = errors[rung], abs(errors[rung:])
    large = abs(error) > tolerance
    steady = large & _is_near(errors[rung - 1], error) & _is_near(errors[rung + 1], error)
    steady &= ~(abs(errors) <= np.minimum(tolerance, STEADY * abs(error))).any(axis=0)
    # A third derivative can cancel the error on one rung, but not on two.
    steady &= ~(np.maximum(longer[1:], longer[:-1]) < abs(error) / 2).any(axis=0)
    return steady & (steady.sum() >= quorum * large.sum())


def _is_near(found: Array, expected: Array) -> Mask:
    return abs(found - expected) <= STEADY * abs(expected)
