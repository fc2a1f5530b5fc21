"""A run, and the further ones that a plateau calls for. They share its budgets."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import inf

from .._arrays import Array, NonFinite, dot
from .._curvature.kinds import renewed
from .._plateaus.edges import Plateau
from .._plateaus.profile import along_crawl, to_sharp_limit, walk_profile
from .._plateaus.runaways import name_runaways
from .._plateaus.weak import sizes
from .._problem.box import Space
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Noise, Point
from .._verdict.status import CRAWLING, DOUBTS, Ending, Status
from ..subproblem.workspace import OutOfTime
from .run import Run

MOST_RESTARTS = 3
"""A lower end takes the place of an earlier one at most so many times, for each reason."""

NEARLY_BACK, HEADING_OUT = 0.03, 0.05
"""A run from an edge is given up once it has only the first share of the edge's change left, and
has gone the second share of the way back out."""

GIVING_UP = OutOfEvaluations, OutOfTime, NonFinite, UnusableHessian

Watch = Callable[[Run], bool] | None
Ended = tuple[Run, Ending]


class Restarts:
    """Of a further run, `observe` sees only the iterations that set a new low, and `nit` counts
    only those. All of them count against `maxiter`."""

    def __init__(self, run: Run, observe: Watch) -> None:
        self._first, self._observe = run, observe
        self._left, self._nit = run.options.maxiter, 0
        self._bar = inf  # what an iteration must get below to be seen
        self._lines: dict[int, Array] = {}  # for each variable that a profile has fixed
        self._stopped: Run | None = None  # by the callback
        self._is_sharp_tried = False  # from the middle, a second walk would repeat the first

    def finish(self) -> Ended:
        """The best end, with its runaways."""
        run, ending = self._complete(self._first, None)
        tangents: dict[int, Array] = {}
        with suppress(*GIVING_UP):
            for rounds in range(MOST_RESTARTS, -1, -1):
                if not (plateau := _plateau(run, ending)):
                    break
                ends = (self._from_edge(run, each, plateau.least) for each in plateau.edges())
                if not (lower := rounds and next(filter(None, ends), None)):
                    tangents = plateau.runaways
                    break
                run, ending = lower
        if self._stopped:
            return self._stopped, Ending(Status.CALLBACK)
        if ending.status is Status.CONVERGED:
            ending = name_runaways(run.limits, self._lines, tangents, run.stepper.point.x, ending)
        return run, ending

    def _from_edge(self, best: Run, edge: Array, change: float) -> Ended | None:
        """A lower success, if the run from `edge` ends in one."""
        end, bar = best.stepper.point, _bar(best)
        outwards = (end.x - edge) / sizes(best.problem, end.x) ** 2

        def is_back(run: Run) -> bool:
            x, f = run.stepper.point[:2]
            is_out = dot(x - edge, outwards) > HEADING_OUT * dot(end.x - edge, outwards)
            return is_out and bar <= f < end.f + NEARLY_BACK * change

        if not (run := self._new_run(best, edge, best.limits.box)):
            return None
        run, ending = self._complete(run, is_back)
        is_lower = ending.status is Status.CONVERGED and run.stepper.point.f < bar
        return (run, ending) if is_lower else None

    def _complete(self, run: Run, gives_up: Watch) -> Ended:
        """Go on to the run's end, and by the profile along a tail that steps cannot follow."""
        rounds, success = MOST_RESTARTS, None
        while True:
            ending, lower = self._go_on(run, gives_up), None
            is_restless = ending.status is Status.CONVERGED and run.limits.restless
            if rounds and (is_restless or ending.status in DOUBTS) and not _is_final(run):
                with suppress(*GIVING_UP):
                    if isinstance(lower := self._by_profile(run, ending), tuple):
                        return lower
            if ending.status is Status.CONVERGED:
                success = run, ending
            if isinstance(lower, Run):
                run, rounds = lower, rounds - 1
            elif ending.message != CRAWLING:
                return success or (run, ending)

    def _by_profile(self, run: Run, ending: Ending) -> Ended | Run | None:
        """The success at a limit, or else a run that is to start from a lower refit."""
        problem, end, box = run.problem, run.stepper.point, run.limits.box
        suspects = run.limits.restless if ending.status is Status.CONVERGED else None
        walk = None if self._is_sharp_tried else to_sharp_limit(problem, end, suspects)
        self._is_sharp_tried |= bool(walk)
        if not walk and ending.message == CRAWLING and ending.drift is not None:
            walk = along_crawl(end.x, ending.drift)
        if not walk:
            return None
        refits: list[Ended] = []

        def refit(x: Array) -> Point | None:
            if other := self._new_run(run, x, box.fixing([walk.leader], x)):
                refits.append((other, ending := self._go_on(other, None)))
            return other.stepper.point if other and ending.status is Status.CONVERGED else None

        if (line := walk_profile(problem, end, walk, refit)) is not None:
            self._lines[walk.leader] = line
            return refits[-1]
        lowest = min([end, *(each.stepper.point for each, _ in refits)], key=lambda point: point.f)
        return self._new_run(run, lowest.x, box) if lowest.f < _bar(run) else None

    def _new_run(self, best: Run, x: Array, box: Space) -> Run | None:
        problem, self._bar = copy(best.problem), min(_bar(best), self._bar)
        problem.box = box
        if self._stopped or self._left <= 0 or (f := problem.objective.value(x)) == inf:
            return None
        source = renewed(best.stepper.source, problem)
        return Run(source, replace(best.options, hess_inv0=None), source.point(x, f, Noise()))

    def _go_on(self, run: Run, gives_up: Watch) -> Ending:
        def watch(run: Run) -> bool:
            return self._show(run) or bool(gives_up and gives_up(run))

        is_first, before = run is self._first, run.nit
        run.options.maxiter = before + self._left
        ending = run.run(self._observe if is_first else watch)
        self._left -= run.nit - before
        run.nit = self._nit = self._nit + (run.nit - before) * is_first
        return ending

    def _show(self, run: Run) -> bool:
        """Whether the callback stops the run."""
        if (f := run.stepper.point.f) <= self._bar:
            own, self._nit, self._bar = run.nit, self._nit + 1, f
            run.nit = self._nit
            self._stopped, run.nit = run if self._observe and self._observe(run) else None, own
        return bool(self._stopped)


def _plateau(run: Run, ending: Ending) -> Plateau | None:
    if ending.status is not Status.CONVERGED or _is_final(run) or not run.judged:
        return None
    local = run.judged.at(run.stepper.point)
    return Plateau(run.stepper.source.gradients, run.limits, local, ending.drift is not None)


def _bar(run: Run) -> float:
    """What another run must get below, to be lower."""
    point = run.stepper.point
    return point.f - max(point.levels.clear, point.levels.tolerated)


def _is_final(run: Run) -> bool:
    """A point that meets `gtol` is all that was asked for, and nothing is below an exact fit."""
    options = run.options
    is_asked = options.gtol is not None or not options.check_curvature
    return is_asked or run.stepper.point.levels.has_vanished
