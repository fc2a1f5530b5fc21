"""The user's tolerances. Nothing else reads their values."""

from typing import Any, NamedTuple

FIRST_SHARE, TIGHTENING = 0.25, 1e-3


class Tolerances(NamedTuple):
    gtol: float | None = None
    """On the 2-norm of the projected gradient."""
    fatol: float = 0.0
    frtol: float = 0.0
    """On f − f* for a local minimum f*: absolute, and as a share of |f|."""
    share: float = FIRST_SHARE
    """The share of them that a predicted reduction must be below."""

    def tolerated(self, size: float) -> float:
        """The reduction that the run may forgo, where |f| has this size."""
        return self.share * max(self.fatol, self.frtol * size)

    def tightened(self) -> "Tolerances":
        """For a run whose model did not hold on their scale. The second time, they are off."""
        return self._replace(share=0.0 if self.is_tightened else self.share * TIGHTENING)

    @property
    def is_tightened(self) -> bool:
        return self.share < FIRST_SHARE

    @property
    def has_gtol(self) -> bool:
        return self.gtol is not None

    @property
    def can_meet_gtol(self) -> bool:
        """If so, steps aim at it, even where f can no longer show the way."""
        return bool(self.gtol)

    def meets_gtol(self, size: Any) -> Any:
        """Whether a gradient of this size does, or which of several."""
        return self.gtol is not None and size <= self.gtol

    def gradient_reduction(self, grad_norm: float) -> float:
        """gtol/|g|: the factor by which the gradient has yet to shrink, or 0 without a `gtol`."""
        return self.gtol / grad_norm if self.gtol and grad_norm else 0.0
