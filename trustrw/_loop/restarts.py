"""Runs from the edges of a plateau. A lower success takes the place of the first."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Array, NonFinite, dot
from .._curvature.source import Curvature
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Noise
from .._verdict.status import Ending, Status
from ..subproblem.workspace import OutOfTime
from .edges import Plateau, Spot
from .run import Run

MOST_RESTARTS = 3
"""A run moves to a lower end at most so many times."""

NEARLY_BACK = 0.03
"""A run is given up once it heads out again, and has only this share of the edge's change left."""

Observe = Callable[[Run], bool] | None


def leave_plateaus(
    run: Run, ending: Ending, new_source: Callable[[], Curvature], observe: Observe
) -> tuple[Run, Ending]:
    """`observe` sees only the iterations that are below the best end, and `nit` counts only those.
    All of them count against `maxiter`."""
    left = run.options.maxiter - run.nit
    lines: dict[int, Array] = {}
    with suppress(OutOfEvaluations, OutOfTime, NonFinite, UnusableHessian):
        for rounds in range(MOST_RESTARTS, -1, -1):
            if not (plateau := _plateau(run, ending)):
                break
            for edge in plateau.edges():
                if rounds and left > 0:
                    again = _Restart(run, plateau, edge, observe)
                    other, end = again.run(new_source(), left)
                    left, other.nit = left - other.nit, again.nit
                    is_better = end.status is Status.CONVERGED and again.is_lower(other)
                    if is_better or again.is_stopped:
                        run, ending = other, end
                        break
            else:
                lines = {i: line for i, line in plateau.runaways.items() if i not in ending.runaway}
                break
    if ending.status is Status.CONVERGED:
        run.limits.hold_together(lines, run.stepper.point)
    return run, ending


def _plateau(run: Run, ending: Ending) -> Plateau | None:
    """A point that meets `gtol` is all that was asked for, and nothing is below an exact fit."""
    point, local, options = run.stepper.point, run.judged, run.options
    is_final = options.gtol is not None or not options.check_curvature or point.levels.has_vanished
    if ending.status is not Status.CONVERGED or is_final or not local:
        return None
    named = np.array(ending.runaway, dtype=int)
    return Plateau(run.stepper.source.gradients, run.limits, local.at(point), named)


class _Restart:
    def __init__(self, best: Run, plateau: Plateau, edge: Spot, observe: Observe) -> None:
        self._best, self._plateau, self._edge, self._observe = best, plateau, edge, observe
        self.nit, self.is_stopped = best.nit, False

    def run(self, source: Curvature, maxiter: float) -> tuple[Run, Ending]:
        best, edge = self._best, self._edge
        start = source.point(edge.x, best.stepper.point.f + edge.change, Noise())
        run = Run(source, replace(best.options, maxiter=maxiter, hess_inv0=None), start)
        return run, run.run(self._watch)

    def is_lower(self, run: Run) -> bool:
        best = self._best.stepper.point
        return run.stepper.point.f < best.f - max(best.levels.clear, best.levels.tolerated)

    def _watch(self, run: Run) -> bool:
        """Whether to stop."""
        if self.is_lower(run):
            own, self.nit = run.nit, self.nit + 1
            run.nit = self.nit
            self.is_stopped, run.nit = bool(self._observe and self._observe(run)), own
            return self.is_stopped
        point, best, edge = run.stepper.point, self._best.stepper.point, self._edge.x
        outwards = (best.x - edge) / self._best.limits.sizes(best) ** 2
        is_back = point.f - best.f < NEARLY_BACK * self._plateau.least
        return is_back and dot(point.x - edge, outwards) > 0.05 * dot(best.x - edge, outwards)
