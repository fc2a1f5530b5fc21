"""The trust-region loop (thesis §7): judge the point, get a step, try it, update the region."""

from collections.abc import Callable
from contextlib import suppress
from math import isfinite, nan

from numpy.linalg import LinAlgError

from .._arrays import NonFinite
from .._curvature.algebra import Algebra
from .._curvature.source import Curvature, Local
from .._plateaus.limits import Limits
from .._plateaus.near_bounds import on_near_bounds
from .._problem.noise import with_current_noise
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Point
from .._verdict.neighbourhood import Descent
from .._verdict.status import COLLAPSED, DOUBTS, Ending, Status
from .._verdict.verdict import Verdict
from ..subproblem.lanczos import IndefinitePreconditioner
from ..subproblem.workspace import OutOfTime
from .handover import Handover
from .history import History
from .monitor import HessianMonitor
from .policies import is_straight
from .progress import Progress
from .recovery import Recovery
from .settings import Options
from .stepper import SEARCH, Move
from .stopping import choose_stopping
from .trial import Trials

SETBACKS = NonFinite, UnusableHessian, IndefinitePreconditioner, ArithmeticError, MemoryError


class Run:
    """One minimisation. `stepper` holds the current point, and `step` and `ratio` the last try."""

    def __init__(self, source: Curvature, options: Options, start: Point) -> None:
        self.problem, self.options = source.problem, options
        self.stopping = choose_stopping(self.problem, options.check_curvature)
        self.trials = Trials(self.problem, options, start)
        self.history = History(self.problem, start)
        self.monitor = HessianMonitor(source.gradients)
        self.recovery, self.verdict = Recovery(self.history, options), Verdict()
        self.limits = Limits(self.problem, isfinite(options.max_trust_radius))
        may_search = options.subproblem == "auto" and options.preconditioner is None
        may_factor = may_search and options.inexact and isinstance(options.x_scale, str)
        self.algebra = Algebra(self.problem, may_search, may_factor, options.hess_sparsity)
        if options.kept:
            self.algebra.inherit(options.kept)
        self.stepper = Handover(options, source, self.algebra, start)
        self.progress = Progress(start)
        self.nit, self.ratio = 0, nan
        self.step: Move | None = None
        self.judged: Local | None = None
        """What the last verdict rested on."""
        self._not_finite = ""  # the name of a function that was not finite at a lower point
        if options.hess_inv0:
            self.stepper.metrics.start_from(options.hess_inv0)

    def run(self, observe: Callable[["Run"], bool] | None) -> Ending:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            before, ending = self.nit, None
            try:
                ending = self._iterate()
            except SETBACKS as error:
                ending = self.recover(error)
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
        if not self.options.check_curvature and self._needs_no_check():
            return Ending(Status.CONVERGED)
        proposed = self._model_step() or self._ask_verdict()
        if not isinstance(proposed, Move):
            return proposed
        if self.nit >= self.options.maxiter:
            return Ending(Status.MAXITER)
        if not isfinite(proposed.length + proposed.fun):
            raise OverflowError

        stepper = self.stepper
        room = stepper.region.room(proposed)
        trial = self.trials.attempt(stepper.source, stepper.point, proposed, room, self.nit)
        stepper.region.update(proposed, trial)
        self.step = step = trial.move
        self.nit, self.ratio = self.nit + 1, trial.ratio
        if trial.point:
            self.history.visit(trial.origin)
        self._not_finite = trial.non_finite or self._not_finite
        stepper.record(trial)

        self.progress.record(step, trial.ratio, stepper.point)
        if self.monitor.note_step(step, trial) and stepper.source.exact:
            self.monitor.compare(stepper.local())
        straight = is_straight(
            trial.ratio, -step.fun, trial.slope, self.problem.f0 - trial.origin.f
        )
        if ending := self.history.review(stepper.point, self.nit, straight):
            return ending
        if trial.point and (moved := self.limits.after_step(trial.origin, stepper.point, self.nit)):
            self._relocate(moved)
        return None

    def _needs_no_check(self) -> bool:
        """Whether the run may end on an accurate gradient alone, and so buy no Hessian."""
        stepper = self.stepper
        if self.stopping.standard(stepper.point).checks:
            return False
        if not stepper.has_hessian:
            stepper.put(stepper.source.gradients.with_accurate_gradient(stepper.point))
        return not self.stopping.standard(stepper.point).checks

    def _model_step(self) -> Move | None:
        """The model's step, or None if the point looks final even with its true curvature."""
        if (step := self._useful_step()) or self.stepper.has_hessian or self.stepper.local().exact:
            return step
        if self.step and self.step.rules.is_secant:  # that those made no progress proves nothing
            self.progress.restart()
        return self._useful_step()

    def _useful_step(self) -> Move | None:
        stepper = self.stepper
        if self.stopping.looks_final(stepper.point, self.progress.idle):
            return None
        step = stepper.step()
        return step if self.stopping.is_worth(step, stepper.point, stepper.source) else None

    def _ask_verdict(self) -> Move | Ending | None:
        """A step to try, the run's ending, or None if it is to go on from a new state."""
        if (answer := self._judge()) is None:
            return None
        point, not_finite, self._not_finite = self.stepper.point, self._not_finite, ""
        if isinstance(answer, Descent):
            return self._follow(answer, 0.5 if not_finite else 1.0)
        if answer.status in DOUBTS and point.levels.tolerated:
            self._tighten(answer.convex)
            return None
        if not (ending := self.stopping.conclude(answer, point, self.progress.idle)):
            return self.stepper.step()
        if not_finite and ending == Ending(Status.STALLED):
            ending = Ending.of(Status.NON_FINITE, not_finite)
        if (ending := self.recover(ending)) and ending.status is Status.CONVERGED:
            self._settle_on_bounds()
        return ending

    def _judge(self) -> Ending | Descent | None:
        """None if variables were found at their limits, before the verdict or in its noise."""
        stepper = self.stepper
        local = stepper.local()
        stepper.put(point := with_current_noise(self.problem, stepper.point))
        local, standard = local.at(point), self.stopping.standard(point)
        if not standard.meets_gtol and self._finds_limits(local):
            return None
        answer, self.judged = self.verdict.judge(
            stepper.source, local, stepper.metrics.metric, self.algebra, standard
        )
        stepper.put(self.judged.point)
        point_judged, is_rough = stepper.point, not self.problem.objective.has_gradient
        if isinstance(answer, Ending) and self.history.has_no_floor(point_judged, answer, is_rough):
            answer = Ending(Status.UNBOUNDED, COLLAPSED)
        is_noisier = point_judged.levels.is_noisy and not point.levels.is_noisy
        if is_noisier and not standard.meets_gtol and self._finds_limits(self.judged):
            return None
        return answer

    def _follow(self, descent: Descent, share: float) -> Move:
        """Take a `share` of the descent, whose end may be where a derivative is not finite."""
        stepper = self.stepper
        x, box = stepper.point.x, self.problem.box
        step = descent.step if share == 1 else share * (box.move(x, descent.step) - x)
        length = stepper.metrics.metric.length(step)
        move = Move(step, length, share * descent.change, "search", rules=SEARCH)
        stepper.region.reopen(move)
        self.progress.restart()
        if not descent.off_saddle:
            stepper.metrics.reconsider()
        return move

    def _tighten(self, is_definite: bool) -> None:
        """`fatol` and `frtol` end a run only where the verdict has no doubt."""
        problem, stepper, point = self.problem, self.stepper, self.stepper.point
        problem.tolerances, self.verdict = problem.tolerances.tightened(is_definite), Verdict()
        stepper.put(point._replace(levels=problem.levels(point.f, point.levels.noise)))
        if stepper.learned and not is_definite:  # secant steps do better along a flat valley
            stepper.source.discard()
            self._start_from(stepper.source, stepper.point, False)
            self.stepper.metrics.start_from(stepper.learned)

    def _finds_limits(self, local: Local) -> bool:
        """Whether a variable was held, released or moved, so that there is a new point."""
        if moved := self.limits.review(local, self.stepper.source.gradients):
            self._relocate(moved)
            self.stepper.start_afresh()
        return moved is not None

    def _relocate(self, moved: Point) -> None:
        """Go on from a point at which variables have been held or released."""
        stepper, source = self.stepper, self.stepper.source
        source.gradients.axes.confine(self.problem.box)
        source.discard()
        self.judged = None
        try:
            stepper.put(source.point(moved.x, moved.f, moved.levels.noise))
        except NonFinite:
            self.limits.give_up()
            source.gradients.axes.confine(self.problem.box)
            stepper.put(stepper.point._replace(x=stepper.point.x.copy()))  # its box has changed
        self.trials.retreat(stepper.point)
        self.progress = Progress(stepper.point)

    def _settle_on_bounds(self) -> None:
        """So that neither `active_mask` nor the errors depend on the way that the run came."""
        stepper = self.stepper
        with suppress(NonFinite, OutOfEvaluations, OutOfTime):
            if self.judged and (moved := on_near_bounds(self.problem, self.judged)):
                point = stepper.source.point(moved.x, moved.f, stepper.point.levels.noise)
                if self.stopping.allows(point):
                    stepper.put(point)

    def recover(self, reason: Exception | Ending) -> Ending | None:
        """Start again from another point, source or metric. If none would help, give the ending."""
        stepper = self.stepper
        way_out = self.recovery.way_out(reason, stepper.source, stepper.point)
        if isinstance(way_out, Ending):
            return way_out
        self._start_from(*way_out)
        if way_out.point.x is not stepper.point.x:
            self.trials.retreat(way_out.point)
            self.verdict = Verdict()
            if self.limits.release():
                self._relocate(way_out.point)
        if isinstance(reason, NonFinite) and self.step:
            self._not_finite = reason.name
            self.stepper.region.retreat(self.step)
        return None

    def _start_from(self, source: Curvature, point: Point, is_cautious: bool) -> None:
        learned = self.stepper.learned
        self.algebra.drop_matrix()
        self.stepper = Handover(self.options, source, self.algebra, point, is_cautious)
        self.stepper.learned, self.progress, self.judged = learned, Progress(point), None
