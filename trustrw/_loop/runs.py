"""The runs of one call: the first, and any further ones. They share its budgets and callback."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import inf

from .._arrays import Array
from .._curvature.kinds import renewed
from .._problem.point import Noise
from .._verdict.status import Ending
from .run import Run

Watch = Callable[[Run], bool] | None
"""It sees each iteration, and returns True to stop the run."""


class Runs:
    """Of a further run, `observe` sees only the iterations that set a new low, and `nit` counts
    only those. All of them count against `maxiter`."""

    def __init__(self, first: Run, observe: Watch) -> None:
        self._first, self._observe = first, observe
        self._left, self.nit = first.options.maxiter, 0
        self._low = inf
        self.stopped: Run | None = None
        """The further run that the callback has stopped."""

    def start(self, best: Run, x: Array, fixed: int | None = None) -> Run | None:
        """One that is to do better than `best`, unless x is outside f's domain or time is up."""
        problem, self._low = copy(best.problem), min(to_beat(best), self._low)
        box = problem.objective.box
        problem.box = box if fixed is None else box.fixing([fixed], x)
        may_start = not self.stopped and self._left > 0 and box.holds(x)
        if not may_start or (f := problem.objective.value(x)) == inf:
            return None
        source = renewed(best.stepper.source, problem)
        run = Run(source, replace(best.options, hess_inv0=None), source.point(x, f, Noise()))
        run.recovery.is_further = True
        return run

    def go_on(self, run: Run, gives_up: Watch = None) -> Ending:
        def watch(run: Run) -> bool:
            return self._show(run) or bool(gives_up and gives_up(run))

        is_first, before = run is self._first, run.nit
        run.options.maxiter = before + self._left
        ending = run.run(self._observe if is_first else watch)
        self._left -= run.nit - before
        self.nit += (run.nit - before) * is_first
        return ending

    def _show(self, run: Run) -> bool:
        if (f := run.stepper.point.f) <= self._low:
            self.nit, self._low = self.nit + 1, f
            own, run.nit = run.nit, self.nit
            self.stopped = run if self._observe and self._observe(run) else None
            run.nit = own
        return bool(self.stopped)


def to_beat(run: Run) -> float:
    """What another run must get below, to be lower."""
    point = run.stepper.point
    return point.f - max(point.levels.clear, point.levels.tolerated)
