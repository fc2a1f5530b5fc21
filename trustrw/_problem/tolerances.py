"""The user's tolerances. Nothing else reads their values."""

from math import nan
from typing import Any

FIRST_SHARE, TIGHTENING = 0.25, 1e-3
"""A predicted reduction must be below the first share of `fatol` or `frtol`·|f|. If the model does
not hold on that scale, the share shrinks by the second factor."""


class Tolerances:
    """`gtol` is on the projected gradient's 2-norm, and the others are on f − f*."""

    def __init__(
        self, gtol: float | None = None, fatol: float = 0.0, frtol: float = 0.0,
        share: float = FIRST_SHARE,
    ) -> None:  # fmt: skip
        self.gtol, self._fatol, self._frtol, self._share = gtol, fatol, frtol, share
        self.has_gtol, self.can_meet_gtol = gtol is not None, bool(gtol)
        """With the second, steps aim at `gtol` even where f can no longer show the way."""
        self.has_ftol, self.is_tightened = bool(share * (fatol + frtol)), share < FIRST_SHARE
        self._most = nan if gtol is None else gtol

    def meets_gtol(self, size: Any) -> Any:
        """Whether a gradient of this size does, or which of several."""
        return size <= self._most

    def gradient_reduction(self, grad_norm: float) -> float:
        """gtol/|g|: the factor by which the gradient has yet to shrink, or 0 without a `gtol`."""
        return self.gtol / grad_norm if self.gtol and grad_norm else 0.0

    def tolerated(self, size: float) -> float:
        """The reduction that the run may forgo, where |f| has this size."""
        return self._share * max(self._fatol, self._frtol * size)

    def tightened(self, is_definite: bool) -> "Tolerances":
        """`fatol` and `frtol` are off the second time, or if H was not clearly definite."""
        share = self._share * TIGHTENING if is_definite and not self.is_tightened else 0.0
        return Tolerances(self.gtol, self._fatol, self._frtol, share)
