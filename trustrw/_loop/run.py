"""The trust-region loop (thesis §7): judge the point, get a step, try it, update the region."""

from collections.abc import Callable
from math import nan

from numpy.linalg import LinAlgError

from .._arrays import NonFinite, norm
from .._problem.objective import OutOfEvaluations, Point, UnusableHessian
from .._problem.problem import Problem
from .._verdict.status import Ending, Status
from .._verdict.verdict import Verdict
from ..subproblem.step import Step
from ..subproblem.workspace import OutOfTime
from .modeller import Modeller
from .policies import has_run_off, is_straight, is_unbounded
from .progress import STALLED, SUSPECT, Progress
from .region import Region
from .settings import Options
from .trial import Trials

NEGLIGIBLE = 1e-14
"""A step below this share of x is about to be lost in rounding."""

LONG_RUN = 50
"""Every so many iterations the verdict is asked whether the run is chasing a collapse."""


class Run:
    """One minimisation. `point` is the current point, and `step` and `ratio` the last try."""

    def __init__(self, problem: Problem, options: Options, start: Point) -> None:
        self.problem, self.options, self.point = problem, options, start
        self.region = Region(options)
        self.modeller = Modeller(problem, options, self.region, start)
        self.trials = Trials(problem, options, start)
        self.progress = Progress(problem.noise, start)
        self.verdict = Verdict(problem, self.modeller, options.gtol, options.check_curvature)
        self.nit, self.ratio = 0, nan
        self.step: Step | None = None
        self._previous: Point | None = None
        self._x0_norm = norm(start.x)

    def run(self, observe: Callable[["Run"], bool] | None) -> Ending:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            before = self.nit
            try:
                ending = self._iterate()
            except NonFinite as error:
                ending = self._back_off(error)
            except UnusableHessian as error:
                self.problem.abandon_hessian(error)
                self.modeller.move_to(self.point, None, 0.0)
                continue
            except OutOfEvaluations:
                ending = Ending(Status.MAXFEV)
            except OutOfTime:
                ending = Ending(Status.TIME_LIMIT)
            except LinAlgError as error:
                ending = Ending.of(Status.LINALG, error)
            if observe and self.nit > before and observe(self):
                return Ending(Status.CALLBACK)
            if ending:
                return ending

    def _iterate(self) -> Ending | None:
        step = self._next_step()
        if isinstance(step, Ending):
            return step
        if self.nit >= self.options.maxiter:
            return Ending(Status.MAXITER)

        step = self.region.fit(step, self.point.grad)
        trial = self.trials.attempt(self.point, step, self.region.room(step), self.nit)
        self.region.update(step, trial)
        self.nit, self.step, self.ratio = self.nit + 1, step, trial.ratio
        if trial.point:
            self._previous, self.point = self.point, trial.point
            self.modeller.move_to(trial.point, step, trial.ratio)
        elif trial.non_finite:
            self.verdict.note_non_finite(trial.non_finite)
        self.progress.record(step, self.point)

        if is_unbounded(*self._course(), is_straight(trial.ratio, -step.fun, trial.slope)):
            return Ending(Status.UNBOUNDED)
        return None if self.nit % LONG_RUN else self.verdict.collapse(self.point)

    def _next_step(self) -> Step | Ending:
        """The model's step, unless the point looks final: then the verdict has the last word."""
        point, gtol, idle = self.point, self.options.gtol, self.progress.idle
        step = None
        if gtol is not None:
            looks_final = point.grad_norm <= gtol or idle in (SUSPECT, STALLED)
        else:
            step = self.modeller.step() if point.grad_norm and idle < SUSPECT else None
            looks_final = (
                step is None
                or -step.fun <= self.problem.noise.polished(point.f)
                or norm(step.x) <= NEGLIGIBLE * norm(point.x)
            )
        if not looks_final:
            return step or self.modeller.step()
        if self.problem.provisional:
            self.problem.confirm()
            self.modeller.move_to(point, None, 0.0)
        answer = self.verdict.judge(point, last_chance=idle >= STALLED)
        if answer is None:
            return self.modeller.step()
        if answer == Ending(Status.STALLED) and has_run_off(*self._course()):
            return Ending(Status.UNBOUNDED)
        if isinstance(answer, Step):
            answer.length = self.modeller.metric.length(answer.x)
            self.region.reopen(answer)
            self.progress.restart()
            if answer.case != "hard2":
                self.modeller.metrics.reconsider()
        return answer

    def _course(self) -> tuple[float, float, float, float]:
        """f and |x|, now and at the start."""
        return self.point.f, norm(self.point.x), self.problem.noise.f0, self._x0_norm

    def _back_off(self, error: NonFinite) -> Ending | None:
        """The Hessian is not finite here: return to the last point, and take a shorter step."""
        if self.step is None:
            raise error.at_start() from None
        if self._previous is None:
            return Ending.of(Status.NON_FINITE, error.name)
        self.point, self._previous = self._previous, None
        self.modeller.move_to(self.point, None, 0.0)
        self.trials.retreat(self.point)
        self.region.retreat(self.step)
        self.verdict.note_non_finite(error.name)
        return None
