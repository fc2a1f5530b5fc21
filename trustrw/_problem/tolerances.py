"""The user's tolerances. Nothing else reads their values."""

from typing import Any, NamedTuple


class Tolerances(NamedTuple):
    gtol: float | None = None
    """On the 2-norm of the projected gradient."""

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
