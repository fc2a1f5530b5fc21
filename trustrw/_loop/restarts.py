"""A run, and the further ones that a plateau calls for. They share its budgets."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import inf

from .._arrays import Array, NonFinite, dot
from .._curvature.kinds import renewed
from .._plateaus.edges import Plateau
from .._plateaus.profile import (
    along_crawl,
    find_walls,
    followers,
    to_sharp_limit,
    walk_profile,
)
from .._plateaus.runaways import Lines, name_runaways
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

LONG_CRAWL = 150
"""After so many iterations, a crawl has cost about what a walk along its profile would."""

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
        self._lines: Lines = {}  # for each variable that a profile has fixed
        self._stopped: Run | None = None  # by the callback
        self._is_sharp_tried = False  # from the middle, a second walk would repeat the first

    def finish(self) -> Ended:
        """The best end, with its runaways."""
        run, ending = self._complete(self._first, None)
        tangents: Lines = {}
        with suppress(*GIVING_UP):
            for rounds in range(MOST_RESTARTS, -1, -1):
                if not (plateau := _plateau(run, ending)):
                    break
                if not (lower := next(filter(None, self._from_edges(run, plateau, rounds)), None)):
                    tangents = plateau.runaways
                    is_suspect = self._is_sharp_tried or plateau.has_weak
                    if walls := is_suspect and find_walls(run.problem, end := run.stepper.point):
                        tangents[walls[0].leader] = end.x - walls[0].x
                        ending = ending._replace(walled=walls[1])
                    break
                run, ending = lower
        if self._stopped:
            return self._stopped, Ending(Status.CALLBACK)
        if ending.status is Status.CONVERGED:
            ending = name_runaways(run.limits, self._lines, tangents, run.stepper.point.x, ending)
        return run, ending

    def _from_edges(self, best: Run, plateau: Plateau, rounds: int) -> Iterator[Ended | None]:
        """Far out on a curve, no tangent leads to the edge, so a refit much further in finds it."""
        edges, end = plateau.edges(), best.stepper.point
        if (i := plateau.far_out) is not None:
            inside, outside = (self._scaled(best, i, by) for by in (abs(end.x[i]) ** -0.5, 2))
            if inside and abs(inside.f - end.f) > end.levels.clear:
                edges.append(inside.x)
                if outside and outside.f <= end.f + end.levels.clear < inside.f:
                    plateau.runaways[i] = followers(end.x - inside.x, end.x, i)
        return (self._from_edge(best, edge, plateau.least) for edge in edges if rounds)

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
        rounds = MOST_RESTARTS
        while True:
            ending, lower = self._go_on(run, gives_up), None
            if rounds and ending.status in DOUBTS and not _is_final(run):
                with suppress(*GIVING_UP):
                    if isinstance(lower := self._by_profile(run, ending), tuple):
                        return lower
            if lower:
                run, rounds = lower, rounds - 1
            elif ending.message != CRAWLING:
                return run, ending

    def _by_profile(self, run: Run, ending: Ending) -> Ended | Run | None:
        """The success at a limit, or else a run that is to start from a lower refit."""
        problem, end, box = run.problem, run.stepper.point, run.limits.box
        walk = None if self._is_sharp_tried else to_sharp_limit(problem, end)
        self._is_sharp_tried |= bool(walk)
        if not walk and ending.drift is not None and run.nit >= LONG_CRAWL:
            walk = along_crawl(end.x, ending.drift)
        if not walk:
            return None
        refits: list[Ended] = []

        def refit(x: Array) -> Point | None:
            if ended := self._refit(run, walk.leader, x):
                refits.append(ended)
            return ended[0].stepper.point if ended and ended[1].status is Status.CONVERGED else None

        if (line := walk_profile(problem, end, walk, refit)) is not None:
            self._lines[walk.leader] = line
            return next(each for each in refits[::-1] if each[1].status is Status.CONVERGED)
        lowest = min([end, *(each.stepper.point for each, _ in refits)], key=lambda point: point.f)
        return self._new_run(run, lowest.x, box) if lowest.f < _bar(run) else None

    def _scaled(self, best: Run, i: int, factor: float) -> Point | None:
        x = best.stepper.point.x.copy()
        x[i] *= factor
        ended = self._refit(best, i, x) if best.limits.box.holds(x) else None
        return ended[0].stepper.point if ended and ended[1].status is Status.CONVERGED else None

    def _refit(self, best: Run, fixed: int, x: Array) -> Ended | None:
        run = self._new_run(best, x, best.limits.box.fixing([fixed], x))
        return run and (run, self._go_on(run, None))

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
