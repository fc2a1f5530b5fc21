"""Noticing that the user's Hessian is of no use, so that the run can go on without it."""

from math import log2

from .._curvature.audit import audit
from .._curvature.equilibration import RUIZ_ROUNDS, equilibrate
from .._curvature.gradients import Gradients
from .._curvature.source import Local
from .._problem.objective import UnusableHessian
from .policies import MISLEADING_RATIO
from .stepper import Move
from .trial import Trial

POOR_STEPS = 10
"""After POOR_STEPS ratios further than MISLEADING_RATIO from 1, the Hessian is compared with the
gradient. It must fail twice running, as Gauss-Newton's matrix is far off while the residuals are
large."""


class HessianMonitor:
    def __init__(self, gradients: Gradients) -> None:
        self._gradients = gradients
        self._poor = 0
        self._due, self._has_failed = 2 * POOR_STEPS, False

    def note_step(self, step: Move, trial: Trial) -> bool:
        """Return whether the Hessian is due to be compared.

        A step is poor too if the verdict had to find it, and counts for each time that it could be
        doubled.
        """
        if not step.rules.has_model or not abs(trial.ratio - 1) < MISLEADING_RATIO:
            self._poor += int(log2(max(trial.length / (step.length or 1.0), 2.0)))
        return self._poor >= self._due

    def compare(self, local: Local) -> None:
        """Raise `UnusableHessian` if it has failed again. Each pass doubles the wait."""
        has_failed, self._has_failed, self._due = self._has_failed, False, 2 * self._poor
        rounds = 1 if local.hessian.matrix is None else RUIZ_ROUNDS  # an operator's cost products
        scale = equilibrate(self._gradients, local, None, rounds=rounds).scale
        try:
            audit(self._gradients, local, scale)
        except UnusableHessian:
            if has_failed:
                raise
            self._has_failed, self._due = True, self._poor + POOR_STEPS
