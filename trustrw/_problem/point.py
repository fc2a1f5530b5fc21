"""A point of the run, and the sizes that changes in f are measured by there. Both are immutable."""

from math import nan
from typing import NamedTuple

from .._arrays import Array
from .objective import EPS32, ULPS

NEGLIGIBLE = 1e-10
"""A gradient and its function may disagree by this share of f's unit."""

SIGNIFICANT = 4
"""A decrease counts if it is this many times f's resolution."""

CLEAR_RISE, CLEAR_RISE_SHARE = 100, 1e-8
"""A rise is clear at so many resolutions, and at this share of f's unit, which hides most noise."""

UNMEASURED_NOISE = 1e-6
"""Noise that is yet to be measured may hide this share of f."""

PLAUSIBLE_NOISE = 1e-3
"""Noise of more than this share of f's unit, and than float32's rounding, hides the descent."""


class Noise(NamedTuple):
    """The scatter of f, as measured at x."""

    size: float = 0.0
    f: float = nan
    x: Array | None = None


class Levels(NamedTuple):
    f: float
    unit: float
    """A large change in f: its fall f(x0) − f so far, clipped to lie between |f| and 1."""
    has_unit: bool
    """False if the run has seen nothing but zero and its rounding, so that `unit` is a guess."""
    rounding: float
    """The rounding error of a sum of f's size."""
    resolution: float
    """The larger of that and the measured noise."""
    least_reduction: float
    """A predicted reduction below this is not worth a step, though the gradient could show it."""
    noise: Noise
    """The latest measurement, here or at an earlier point."""
    tolerated: float = 0.0
    """A reduction that `fatol` or `frtol` lets the run forgo."""

    @property
    def clear(self) -> float:
        """A rise above this is real, even if f has some noise that was not measured."""
        return max(CLEAR_RISE * self.resolution, CLEAR_RISE_SHARE * self.unit)

    @property
    def gradient_slack(self) -> float:
        """A predicted reduction below this is ignored, since an inexact gradient can predict that
        much at a minimum."""
        return NEGLIGIBLE * self.unit

    @property
    def has_noise(self) -> bool:
        """Whether noise has been measured above f's rounding error, however slight."""
        return self.resolution > self.rounding

    @property
    def is_noisy(self) -> bool:
        return self.resolution > NEGLIGIBLE * self.unit

    @property
    def has_vanished(self) -> bool:
        """Whether f is zero to ten digits of its fall, as at an exact fit."""
        return self.has_unit and abs(self.f) < NEGLIGIBLE * self.unit

    @property
    def suspect(self) -> float:
        """A change that might be noise, though none has been measured."""
        return UNMEASURED_NOISE * min(abs(self.f), self.unit)

    @property
    def plausible(self) -> float:
        """More noise than this would hide the run's whole descent, so it explains nothing."""
        return max(PLAUSIBLE_NOISE * self.unit, ULPS * EPS32 * abs(self.f))

    @property
    def hides_descent(self) -> bool:
        """Whether the measured noise is more than that, unless f has all but vanished."""
        return self.resolution > self.plausible and abs(self.f) >= NEGLIGIBLE


class Point(NamedTuple):
    x: Array
    """Two points are at the same place if they share this array."""
    f: float
    grad: Array
    grad_norm: float
    """The 2-norm of the gradient, projected if there are bounds."""
    levels: Levels
