"""Further runs, after one that ends on a plateau. They share its budgets."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from math import inf

from .._arrays import Array, NonFinite, dot
from .._curvature.kinds import renewed
from .._plateaus.edges import Plateau
from .._plateaus.runaways import name_runaways
from .._plateaus.sharp import Refit, sharp_variable, walk_profile
from .._plateaus.weak import sizes
from .._problem.box import Space
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Noise
from .._verdict.status import DOUBTS, Ending, Status
from ..subproblem.workspace import OutOfTime
from .run import Run

MOST_RESTARTS = 3
"""A run moves to a lower end at most so many times."""

NEARLY_BACK, HEADING_OUT = 0.03, 0.05
"""A run from an edge is given up once it has only the first share of the edge's change left, and
has gone the second share of the way back out."""

Ended = tuple[Run, Ending]


class Restarts:
    """`observe` sees only the iterations that are below the best end, and `nit` counts only those.
    All of them count against `maxiter`."""

    def __init__(self, run: Run, ending: Ending, observe: Callable[[Run], bool] | None) -> None:
        self._best, self._ending, self._observe = run, ending, observe
        self._left, self._nit = run.options.maxiter - run.nit, run.nit
        self._lowest = run.stepper.point.f  # that has been shown

    def finish(self) -> Ended:
        """The best end, with its runaways."""
        tangents: dict[int, Array] = {}
        with suppress(OutOfEvaluations, OutOfTime, NonFinite, UnusableHessian, _Stopped):
            self._best, self._ending = self._to_sharp_limit(self._best, self._ending)
            for rounds in range(MOST_RESTARTS, -1, -1):
                if not (plateau := self._plateau()):
                    break
                if not any(rounds and self._leaves_by(edge, plateau) for edge in plateau.edges()):
                    tangents = plateau.runaways
                    break
        run, ending = self._best, self._ending
        if ending.status is Status.CONVERGED:
            ending = name_runaways(run.problem, run.limits, tangents, run.stepper.point, ending)
        return run, ending

    def _plateau(self) -> Plateau | None:
        run, point = self._best, self._best.stepper.point
        if self._ending.status is not Status.CONVERGED or _is_final(run) or not run.judged:
            return None
        is_drifting = self._ending.drift is not None
        return Plateau(run.stepper.source.gradients, run.limits, run.judged.at(point), is_drifting)

    def _leaves_by(self, edge: Array, plateau: Plateau) -> bool:
        """Whether the run from `edge` ends in a lower success, which is then the best."""
        best = self._best.stepper.point
        outwards = (best.x - edge) / sizes(self._best.problem, best.x) ** 2

        def is_back(x: Array, f: float) -> bool:
            is_out = dot(x - edge, outwards) > HEADING_OUT * dot(best.x - edge, outwards)
            return is_out and 0 <= f - best.f + self._margin < NEARLY_BACK * plateau.least

        run, ending = self._run(edge, self._best.limits.box, is_back)
        if run.stepper.point.f < best.f - self._margin:
            run, ending = self._to_sharp_limit(run, ending)
        if ending.status is not Status.CONVERGED or run.stepper.point.f >= best.f - self._margin:
            return False
        self._best, self._ending = run, ending
        return True

    def _to_sharp_limit(self, run: Run, ending: Ending) -> Ended:
        """The success that takes the place of an end at a sharp limit, or else that end."""
        if _is_final(run) or ending.status not in (Status.CONVERGED, *DOUBTS):
            return run, ending
        suspects = None if ending.status in DOUBTS else run.limits.restless
        if (i := sharp_variable(run.problem, run.limits.box, run.stepper.point, suspects)) is None:
            return run, ending
        ends: list[Ended] = []
        refit = partial(self._refit, run.limits.box, i, ends)
        is_found = walk_profile(run.problem, run.stepper.point, i, refit)
        return ends[-1] if is_found else (run, ending)

    def _refit(self, box: Space, i: int, ends: list[Ended], x: Array) -> Refit:
        ends.append(ended := self._run(x, box.fixing([i], x), lambda *_: False))
        return ended[0].stepper.point if ended[1].status is Status.CONVERGED else None

    def _run(self, x: Array, box: Space, gives_up: Callable[[Array, float], bool]) -> Ended:
        best, problem = self._best, copy(self._best.problem)
        problem.box, source = box, best.stepper.source
        if (f := problem.objective.value(x)) == inf or self._left <= 0:
            return best, Ending(Status.STALLED)
        source = renewed(source, problem)
        options = replace(best.options, maxiter=self._left, hess_inv0=None)
        run = Run(source, options, source.point(x, f, Noise()))
        ending = run.run(lambda run: self._show(run) or gives_up(*run.stepper.point[:2]))
        self._left, run.nit = self._left - run.nit, self._nit
        return run, ending

    def _show(self, run: Run) -> bool:
        if (f := run.stepper.point.f) < self._best.stepper.point.f - self._margin:
            own, self._nit = run.nit, self._nit + (f <= self._lowest)
            run.nit = self._nit
            if f <= self._lowest and self._observe and self._observe(run):
                self._best, self._ending = run, Ending(Status.CALLBACK)
                raise _Stopped
            self._lowest, run.nit = min(f, self._lowest), own
        return False

    @property
    def _margin(self) -> float:
        levels = self._best.stepper.point.levels
        return max(levels.clear, levels.tolerated)


class _Stopped(Exception):
    """By the user's callback."""


def _is_final(run: Run) -> bool:
    """A point that meets `gtol` is all that was asked for, and nothing is below an exact fit."""
    options = run.options
    is_asked = options.gtol is not None or not options.check_curvature
    return is_asked or run.stepper.point.levels.has_vanished
