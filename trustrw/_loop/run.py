"""The trust-region loop (thesis §7): judge the point, get a step, try it, update the region."""

from collections.abc import Callable
from math import inf, isfinite, nan

from numpy.linalg import LinAlgError

from .._arrays import NonFinite, norm
from .._curvature.source import Curvature, Setback
from .._problem.objective import OutOfEvaluations, Point, UnusableHessian
from .._verdict.neighbourhood import Descent
from .._verdict.status import OUT_OF_RANGE, Ending, Status
from .._verdict.verdict import Verdict
from .._warnings import warn_user
from ..subproblem.lanczos import IndefinitePreconditioner
from ..subproblem.workspace import OutOfTime
from .history import History
from .modeller import Modeller
from .monitor import HessianMonitor
from .move import Move
from .policies import is_straight
from .progress import IDLE_STEPS, MOST_IDLE_STEPS, Progress
from .region import Region
from .settings import Options
from .trial import Trials

LOST_STEP = 1e-14
"""A step below this share of x is about to be lost in rounding."""

SHORT_OF_BOUND = 0.99
"""If f or its slope is infinite on a bound, this share of the step to it is tried."""


class Run:
    """One minimisation. `point` is the current point, and `step` and `ratio` the last try."""

    def __init__(self, source: Curvature, options: Options, start: Point) -> None:
        problem = source.problem
        self.problem, self.options, self.point = problem, options, start
        self.trials = Trials(problem, options, start)
        self.history = History(problem, start)
        self.monitor = HessianMonitor(problem)
        self.nit, self.ratio = 0, nan
        self.step: Move | None = None
        self._overflowed: Point | None = None
        self._doubted: Point | None = None
        self._start_modelling(source)

    @property
    def source(self) -> Curvature:
        return self.modeller.curvature

    def _fall_back(self, setback: Setback) -> bool:
        if source := self.source.fallback(setback):
            self.modeller.switch(source, setback is Setback.DOUBT)
        return bool(source)

    def _start_modelling(self, source: Curvature) -> None:
        problem, options = self.problem, self.options
        self.region = Region(options)
        self.modeller = Modeller(source, options, self.region, self.point)
        self.progress = Progress(problem.noise, self.point)
        self.verdict = Verdict(problem, self.modeller, options.gtol, options.check_curvature)
        self._previous: Point | None = None
        self._culprit = ""  # a function that was not finite at a lower point

    def run(self, observe: Callable[["Run"], bool] | None) -> Ending:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            before, ending = self.nit, None
            try:
                ending = self._iterate()
            except NonFinite as error:
                ending = self._back_off(error)
            except UnusableHessian as error:
                self._abandon_hessian(error)
            except IndefinitePreconditioner:
                if self.options.preconditioner is not None:
                    raise
                self.modeller.drop_metric()
            except ArithmeticError:
                ending = self._after_overflow()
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
        step = self._model_step() or self._ask_verdict()
        if isinstance(step, Ending):
            return step
        if self.nit >= self.options.maxiter:
            return Ending(Status.MAXITER)
        if not isfinite(step.length + step.fun):
            raise OverflowError

        if (room := self.region.room(step)) < 1:
            step, room = self.region.shorten(step, room, self.point.grad), 1.0
        trial = self.trials.attempt(self.source, self.point, step, room, self.nit)
        if trial.ratio == -inf and self._lands_on_bound(step):
            step = self.region.shorten(step, SHORT_OF_BOUND, self.point.grad)
            trial = self.trials.attempt(self.source, self.point, step, 1.0, self.nit)
        self.region.update(step, trial)
        self.nit, self.step, self.ratio = self.nit + 1, step, trial.ratio
        if trial.point:
            self.history.visit(self.point)
            self._previous, self.point = self.point, trial.point
            self.modeller.move_to(trial.point, step, trial.ratio)
        else:
            self._culprit = trial.non_finite or self._culprit
            self.modeller.reject(step, trial.ratio)
        self.progress.record(step, trial.ratio, self.point)
        if self.monitor.note_step(step, trial) and self.source.exact:
            self.monitor.compare(self.modeller.local())
        straight = is_straight(trial.ratio, -step.fun, trial.slope)
        return self.history.review(self.point, self.nit, straight)

    def _lands_on_bound(self, step: Move) -> bool:
        box, x = self.problem.box, self.point.x
        lands = box.interior(x) & ~box.interior(box.move(x, step.x))
        return step.kind != "search" and bool(lands.any())

    def _model_step(self) -> Move | None:
        """The model's step, or None if the point looks final even with its true curvature."""
        step = self._useful_step()
        if step is None and self.modeller.confirm():
            if self.step and self.step.kind == "secant":  # those that were idle prove nothing
                self.progress.restart()
            return self._useful_step()
        return step

    def _useful_step(self) -> Move | None:
        point, gtol, idle = self.point, self.options.gtol, self.progress.idle
        if gtol is not None:
            looks_final = point.grad_norm <= gtol or idle in (IDLE_STEPS, MOST_IDLE_STEPS)
            return None if looks_final else self.modeller.step()
        if not point.grad_norm or idle >= IDLE_STEPS:
            return None
        step = self.modeller.step()
        is_lost = norm(step.x) <= LOST_STEP * norm(point.x)
        return None if is_lost or -step.fun <= self.source.polished(point.f) else step

    def _ask_verdict(self) -> Move | Ending:
        answer = self.verdict.judge(
            self.source, self.point, last_chance=self.progress.idle >= MOST_IDLE_STEPS
        )
        culprit, self._culprit = self._culprit, ""
        if answer is None:
            return self.modeller.step()
        if isinstance(answer, Descent):
            return self._follow(answer, 0.5 if culprit else 1.0)
        if not self.trials.guards_noise and (
            trusted := self.history.last_trusted(self.source, self.point, answer)
        ):
            self.point, self.trials.guards_noise = trusted, True
            self.trials.retreat(trusted)
            self._start_modelling(self.source)
            return self._model_step() or self._ask_verdict()
        if answer.status in (Status.STALLED, Status.NON_FINITE) and self._doubted is not self.point:
            self._doubted = self.point
            if self._fall_back(Setback.DOUBT):
                return self._ask_verdict()
        if answer.status is Status.STALLED and not answer.message and culprit:
            return Ending.of(Status.NON_FINITE, culprit)
        return answer

    def _follow(self, descent: Descent, share: float) -> Move:
        """Take a `share` of the descent, whose end may be where a derivative is not finite."""
        x, box = self.point.x, self.problem.box
        step = descent.step if share == 1 else share * (box.move(x, descent.step) - x)
        move = Move(step, self.modeller.metric.length(step), share * descent.change, "search")
        self.region.reopen(move)
        self.progress.restart()
        if not descent.off_saddle:
            self.modeller.source.reconsider()
        return move

    def _after_overflow(self) -> Ending | None:
        """A model or a metric has left float64's range. Each point gets one fresh start."""
        if self._overflowed is self.point:
            return Ending(Status.STALLED, OUT_OF_RANGE)
        self._overflowed = self.point
        self._start_modelling(self.source)
        self.modeller.drop_metric()
        return None

    def _abandon_hessian(self, reason: object) -> None:
        warn_user(f"{reason}. The fit goes on with the gradient alone.")
        self._start_modelling(self.source.fallback(Setback.UNUSABLE) or self.source)

    def _back_off(self, error: NonFinite) -> Ending | None:
        """The Hessian is not finite here: return to the last point, and take a shorter step."""
        if error.name == "the differenced gradient" and self._fall_back(Setback.NON_FINITE):
            return None
        if self.step is None:
            raise error.at_start() from None
        if self.monitor.note_lapse(error, can_go_back=self._previous is not None):
            self._abandon_hessian(f"{error.name} keeps giving NaN or infinity")
            return None
        if self._previous is None:
            return Ending.of(Status.NON_FINITE, error.name)
        self.point, self._previous, self._culprit = self._previous, None, error.name
        self.modeller.move_to(self.point, None, 0.0)
        self.trials.retreat(self.point)
        self.region.retreat(self.step)
        return None
