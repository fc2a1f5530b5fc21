"""The trust region: the one owner of the radius."""

from math import inf

from .._arrays import Array, norm
from .._metric.metric import Metric
from .policies import next_radius
from .settings import Options
from .stepper import Move, Stepper
from .trial import Trial

VALLEY_STEP = 1e-3
"""After a long step along a flat valley, one this much shorter drops to its floor."""


class Region:
    def __init__(self, options: Options) -> None:
        self.radius = options.initial_trust_radius or 0.0
        self._opened = False
        self._largest = options.max_trust_radius
        self._limit = options.initial_trust_radius or self._largest
        """The user's bound on the next step, in their norm and never in an automatic one."""
        self._plain = isinstance(options.x_scale, str) and options.preconditioner is None

    def open(self, stepper: Stepper) -> float:
        """The radius for a step. The first one comes from the model itself."""
        if self.radius and self._opened and self._plain:
            return self.radius
        if not self.radius and (first := stepper.first_radius()) < inf:
            self.radius = first
        self._opened = self.radius > 0
        if not self._plain:
            self.radius = min(self.radius, self._largest)
        return self.radius or inf

    def widen(self, stepper: Stepper) -> None:
        """The failures of secant steps say nothing against a true model."""
        self.radius, self._opened = max(self.radius, stepper.first_radius()), True

    def room(self, step: Move) -> float:
        """The largest multiple of `step` that the user allows."""
        if self._limit == inf:
            return inf
        return self._limit / ((norm(step.x) if self._plain else step.length) or 1e-300)

    def update(self, proposed: Move, trial: Trial) -> None:
        if (step := trial.move) is not proposed:  # it was shortened
            self.radius = min(self.radius or inf, step.length)
        self._opened, self.radius = True, self.radius or step.length
        if step.multiplier and step.is_minimum_norm:  # the hard-case radius update
            self.radius = step.length
        self.radius = next_radius(self.radius, trial.length, trial.ratio, trial.slope, trial.actual)
        if trial.point and step.rules.least_growth:
            self.radius = max(self.radius, step.rules.least_growth * trial.length)
        if trial.in_flat_valley:
            self.radius = VALLEY_STEP * step.length
        self._limit = self._largest
        if not self._plain:
            self.radius = min(self.radius, self._largest)

    def carry(self, step: Array, old: Metric, new: Metric) -> None:
        """Go over to a new metric, so that `step` keeps its share of the radius."""
        if self._opened and 0 < (before := old.length(step)) < inf:
            self.radius = self.radius / before * new.length(step)

    def reopen(self, step: Move) -> None:
        """Make room for a step of the verdict's, where noise or a poor metric had closed in."""
        self.radius = step.length

    def retreat(self, step: Move) -> None:
        """The step's end proved useless after all."""
        self.radius = 0.25 * step.length
