"""A run to its end, and the further runs that a plateau calls for. The lowest success wins."""

from contextlib import suppress
from math import inf

from .._arrays import Array, NonFinite, dot
from .._plateaus.edges import Plateau
from .._plateaus.profile import (
    Walk,
    along_crawl,
    from_far_out,
    from_noise,
    out_of_noise,
    to_sharp_limit,
    walk_profile,
)
from .._plateaus.runaways import name_runaways
from .._plateaus.weak import sizes
from .._problem.noise import measured
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Point
from .._verdict.evidence import LOUD_NOISE
from .._verdict.status import CRAWLING, DOUBTS, Ending, Status
from ..subproblem.workspace import OutOfTime
from .run import Run
from .runs import Runs, Watch, to_beat

MOST_RESTARTS = 3
"""A lower end takes the place of an earlier one at most so many times, for each reason."""

NEARLY_BACK, HEADING_OUT = 0.03, 0.05
"""A run from an edge is given up once it has only the first share of the edge's change left, and
has gone the second share of the way back out."""

LONG_CRAWL = 150
"""After so many iterations, a crawl has cost about what a walk along its profile would."""

GIVING_UP = OutOfEvaluations, OutOfTime, NonFinite, UnusableHessian

Ended = tuple[Run, Ending]


def run_to_end(first: Run, observe: Watch) -> Ended:
    """The best end, with its runaways."""
    runs, plateau = Runs(first, observe), None
    run, ending = _complete(runs, first)
    with suppress(*GIVING_UP):
        for rounds in range(MOST_RESTARTS, -1, -1):
            if not (plateau := _plateau(run, ending)):
                break
            edges = plateau.edges() + from_far_out(plateau, Refits(runs, run))
            edges += from_noise(run.problem, plateau.end)
            ends = (_from_edge(runs, run, edge, plateau.least) for edge in edges if rounds)
            if not (lower := next(filter(None, ends), None)):
                break
            run, ending, plateau = *lower, None
    if runs.stopped:
        run, ending = runs.stopped, Ending(Status.CALLBACK)
    run.nit = runs.nit
    if ending.status is Status.CONVERGED:
        ending = name_runaways(run.limits, plateau, run.stepper.point, ending)
    return run, ending


class Refits:
    """Runs with one variable fixed, which are to do better than `best`."""

    def __init__(self, runs: Runs, best: Run) -> None:
        self._runs, self._best = runs, best
        self.lowest = best.stepper.point
        self.latest: Ended | None = None
        """The last success."""

    def __call__(self, x: Array, fixed: int) -> Point | None:
        if not (run := self._runs.start(self._best, x, fixed)):
            return None
        while (ending := self._runs.go_on(run)).message == CRAWLING and run.nit < LONG_CRAWL:
            pass
        point = run.stepper.point
        self.lowest = point if point.f < self.lowest.f else self.lowest
        if ending.status is not Status.CONVERGED:
            return None
        self.latest = run, ending
        return point


def _complete(runs: Runs, run: Run, gives_up: Watch = None, bar: float = inf) -> Ended:
    """Go on to the run's end. A profile may take over on a tail, if f is below the `bar`."""
    rounds, may_go_back = MOST_RESTARTS, True
    while True:
        ending, lower = runs.go_on(run, gives_up), None
        if run.stepper.point.f >= bar:
            return run, ending
        with suppress(*GIVING_UP):
            if walk := rounds and _choose_walk(run, ending, may_go_back):
                may_go_back &= walk.x is run.stepper.point.x  # a second would repeat the first
                refits, end = Refits(runs, run), run.stepper.point
                end = end if ending.message == CRAWLING else measured(run.problem, end)
                if (lines := walk_profile(run.problem, end, walk, refits)) and refits.latest:
                    refit = refits.latest[0]
                    refit.limits.hold_along(lines, refit.stepper.point.x)
                    return refits.latest
                if ending.status in DOUBTS and refits.lowest.f < to_beat(run):
                    lower = runs.start(run, refits.lowest.x)
        if lower:
            run, rounds = lower, rounds - 1
        elif ending.message != CRAWLING:
            return run, ending


def _choose_walk(run: Run, ending: Ending, may_go_back: bool) -> Walk | None:
    """For a crawl, a doubt, or a success on a joint tail whose noise is too loud to trust f."""
    problem, end = run.problem, run.stepper.point
    if ending.status is Status.CONVERGED:
        is_loud = ending.drift is not None and end.levels.resolution > LOUD_NOISE * end.levels.unit
        return out_of_noise(problem, end) if is_loud and not _is_final(run) else None
    if ending.status not in DOUBTS or _is_final(run):
        return None
    if ending.drift is None:
        walk = may_go_back and (
            to_sharp_limit(problem, end, True) or out_of_noise(problem, measured(problem, end))
        )
        return walk or None
    if walk := may_go_back and to_sharp_limit(problem, end):
        return walk
    return along_crawl(end.x, ending.drift) if run.nit >= LONG_CRAWL else None


def _from_edge(runs: Runs, best: Run, edge: Array, change: float) -> Ended | None:
    """A lower success, if the run from `edge` ends in one. f has changed there by `change`."""
    end, bar = best.stepper.point, to_beat(best)
    outwards = (end.x - edge) / sizes(best.problem, end.x) ** 2

    def is_back(run: Run) -> bool:
        x, f = run.stepper.point[:2]
        is_out = dot(x - edge, outwards) > HEADING_OUT * dot(end.x - edge, outwards)
        return is_out and bar <= f < end.f + NEARLY_BACK * change

    if not (run := runs.start(best, edge)):
        return None
    run, ending = _complete(runs, run, is_back, bar)
    is_lower = ending.status is Status.CONVERGED and run.stepper.point.f < bar
    return (run, ending) if is_lower else None


def _plateau(run: Run, ending: Ending) -> Plateau | None:
    if ending.status is not Status.CONVERGED or _is_final(run) or not run.judged:
        return None
    local = run.judged.at(run.stepper.point)
    return Plateau(run.stepper.source.gradients, run.limits, local, ending.drift is not None)


def _is_final(run: Run) -> bool:
    """A point that meets `gtol` is all that was asked for, and nothing is below an exact fit."""
    options = run.options
    is_asked = options.gtol is not None or not options.check_curvature
    return is_asked or run.stepper.point.levels.has_vanished
