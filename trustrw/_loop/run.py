"""The trust-region loop (thesis §7): judge the point, get a step, try it, update the region."""

from collections.abc import Callable
from contextlib import suppress
from math import isfinite, nan

from numpy.linalg import LinAlgError

from .._arrays import NonFinite
from .._curvature.source import Curvature, Local, Setback
from .._curvature.sparsity import Sparsity
from .._metric.seed import Seed
from .._problem.noise import confirmed
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._problem.point import Point
from .._verdict.neighbourhood import Descent
from .._verdict.status import DOUBTS, Ending, Status
from .._verdict.verdict import Verdict
from ..subproblem.lanczos import IndefinitePreconditioner
from ..subproblem.workspace import OutOfTime
from .extrapolation import EXTRAPOLATE_ABOVE
from .history import History
from .limits import Limits
from .metric_source import LEFT_BEHIND, Automatic, choose_metric
from .monitor import HessianMonitor
from .newton import NewtonStepper
from .policies import is_straight
from .progress import Progress
from .recovery import Recovery
from .region import Region
from .secant import SecantStepper
from .settings import Options
from .stepper import Arrival, Move, Stepper
from .stopping import choose_stopping
from .trial import Trials

TAIL = 1e-4
"""A step that gains less than this share of f's unit, but more than it promised, is on a tail."""


class Run:
    """One minimisation. `point` is the current point, and `step` and `ratio` the last try."""

    def __init__(self, source: Curvature, options: Options, start: Point) -> None:
        self.problem, self.options = source.problem, options
        self.stopping = choose_stopping(self.problem, options.check_curvature)
        self.trials = Trials(self.problem, options, start)
        self.history = History(self.problem, start)
        self.monitor = HessianMonitor(source.gradients)
        self.nit, self.ratio = 0, nan
        self.step: Move | None = None
        self.recovery, self.verdict = Recovery(self.history, options), Verdict()
        self.limits = Limits(self.problem, options)
        self._culprit = ""  # a function that was not finite at a lower point
        self._learned: Seed | None = None  # by the last secant steps
        self._start_from(source, start, False)
        if options.hess_inv0:
            self.metrics.start_from(options.hess_inv0)

    def _start_from(self, source: Curvature, point: Point, is_cautious: bool) -> None:
        options = self.options
        self.source, self.point, self.arrival = source, point, Arrival(point.grad_norm)
        may_probe = options.subproblem == "auto" and options.preconditioner is None
        self.sparsity = Sparsity(self.problem, may_probe, options.hess_sparsity)
        self.region = Region(options)
        self.metrics = choose_metric(source.gradients, options, self.sparsity)
        self.newton = NewtonStepper(options, self.metrics, self.sparsity)
        self.secant = None if is_cautious else self._new_turn(True)
        self.stepper: Stepper = self.secant or self.newton
        if is_cautious:
            self.metrics.reconsider()
        self.progress = Progress(point)
        self.judged: Local | None = None
        """What the last verdict rested on."""

    def run(self, observe: Callable[["Run"], bool] | None) -> Ending:
        """Iterate to the end. `observe` sees each iteration, and returns True to stop."""
        while True:
            before, ending = self.nit, None
            try:
                ending = self._iterate()
            except (NonFinite, UnusableHessian, IndefinitePreconditioner, ArithmeticError) as error:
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
        if not self.options.check_curvature and self._passes_unchecked():
            return Ending(Status.CONVERGED)
        proposed = self._model_step() or self._ask_verdict()
        if not isinstance(proposed, Move):
            return proposed
        if self.nit >= self.options.maxiter:
            return Ending(Status.MAXITER)
        if not isfinite(proposed.length + proposed.fun):
            raise OverflowError

        room = self.region.room(proposed)
        trial = self.trials.attempt(self.source, self.point, proposed, room, self.nit)
        self.region.update(proposed, trial)
        self.step = step = trial.move
        self.nit, self.ratio = self.nit + 1, trial.ratio
        self.point = trial.origin
        self.stepper.record(step, trial.ratio, trial.point)
        if trial.point:
            self.history.visit(self.point)
            self._move_to(trial.point, step, trial.ratio)
        else:
            self._culprit = trial.non_finite or self._culprit
            if self.stepper is not self.newton or not self.newton.is_ready:
                self._prepare(self.stepper)
        self.progress.record(step, trial.ratio, self.point)
        if self.monitor.note_step(step, trial) and self.source.exact:
            self.monitor.compare(self.local())
        straight = is_straight(trial.ratio, -step.fun, trial.slope)
        if ending := self.history.review(self.point, self.nit, straight):
            return ending
        if trial.point and (moved := self.limits.after_step(trial.origin, self.point, self.nit)):
            self._relocate(moved)
        return None

    def _passes_unchecked(self) -> bool:
        """Whether the run may end on its gradient alone, so that it needs no Hessian."""
        if self.stopping.standard(self.point).checks:
            return False
        if not self.newton.is_ready:
            self.point = self.source.gradients.sharpened(self.point)
        return not self.stopping.standard(self.point).checks

    def _relocate(self, moved: Point) -> None:
        """Go on from a point at which variables have been held or released."""
        self.source.gradients.axes.confine(self.problem.box)
        self.source.release()
        self.newton.is_ready, self.judged = False, None
        if self.secant:
            self.secant.model = None
        try:
            self.point = self.source.point(moved.x, moved.f, moved.levels.noise)
        except NonFinite:
            self.limits.give_up()
            self.source.gradients.axes.confine(self.problem.box)
        self.trials.retreat(self.point, guard=False)
        self.progress = Progress(self.point)

    def _move_to(self, point: Point, move: Move | None, ratio: float) -> None:
        """Secant steps get the first try at each point, and a new turn after each Hessian."""
        newton, fall = self.newton, self.point.f - point.f
        if self.stepper is newton and self.source.invites_secants:
            self.secant = self._new_turn(False) if newton.has_bought else self.secant
            is_tail = ratio > EXTRAPOLATE_ABOVE and fall < TAIL * point.levels.unit
            if is_tail or fall > LEFT_BEHIND * point.levels.unit:
                self.secant = None  # the curvature there is no model of f here
            if self.secant:
                self.secant.take_over(newton.model.hessian.matrix)
        newton.has_bought = False
        self.point, self.arrival = point, self.arrival.after(move, ratio, point)
        self.stepper = self.secant or newton

    def _new_turn(self, is_first: bool) -> SecantStepper | None:
        """None if the user chose the curvature, the metric or the solver, or a matrix is cheap."""
        source, options, metrics = self.source, self.options, self.metrics
        is_free = source.invites_secants and options.subproblem == "auto" and options.inexact
        is_sparse = self.sparsity.gives_matrix and not source.gives_matrix
        if is_free and isinstance(metrics, Automatic) and not is_sparse:
            return SecantStepper(source, options, metrics, is_first)
        return None

    def _next_step(self) -> Move:
        secant = self.secant
        if secant and self.stepper is secant and secant.is_due(self.point):
            self._prepare(secant)
            if move := secant.step(self.region.open(secant)):
                return move
        if not self.newton.is_ready:
            self.local()
        while not (move := self.newton.step(self.region.open(self.newton))):
            self._prepare(self.newton)
        return move

    def _prepare(self, stepper: Stepper) -> None:
        before, last = self.metrics.metric, self.arrival.move
        self.point, is_rescaled = stepper.prepare(self.source, self.point, self.arrival)
        if is_rescaled:
            self.region.carry(last.x if last else self.point.grad, before, self.metrics.metric)

    def local(self) -> Local:
        """Go over to Newton's steps at this point, and give their Hessian."""
        newton, last = self.newton, self.arrival.move
        if not newton.is_ready:
            if not (self.source.exact or self.sparsity.gives_matrix):
                self.source = self.source.fallback(Setback.COST) or self.source
            if self.stepper is self.secant and self.point.levels.tolerated:
                self._learned = Seed.of(self.metrics.metric, len(self.point.x))
            self._prepare(newton)
            self.stepper = newton
            if (self.secant and self.secant.model) or (last and last.kind == "secant"):
                self.region.widen(newton)
        return newton.local

    def _model_step(self) -> Move | None:
        """The model's step, or None if the point looks final even with its true curvature."""
        if (step := self._useful_step()) or self.newton.is_ready or self.local().exact:
            return step
        if self.step and self.step.kind == "secant":  # those that were idle prove nothing
            self.progress.restart()
        return self._useful_step()

    def _useful_step(self) -> Move | None:
        if self.stopping.looks_final(self.point, self.progress.idle):
            return None
        step = self._next_step()
        return step if self.stopping.is_worth(step, self.point, self.source) else None

    def _ask_verdict(self) -> Move | Ending | None:
        self.local()
        point = self.point = confirmed(self.problem, self.point)
        local = self.newton.local.at(point)
        standard = self.stopping.standard(point)
        if not standard.meets_gtol and self._finds_limits(local):
            return None
        answer, self.judged = self.verdict.judge(
            self.source, local, self.metrics.metric, self.sparsity, standard
        )
        is_noisier = self.judged.point.levels.is_noisy and not point.levels.is_noisy
        self.point = point = self.judged.point
        if is_noisier and not standard.meets_gtol and self._finds_limits(self.judged):
            return None
        culprit, self._culprit = self._culprit, ""
        if isinstance(answer, Descent):
            return self._follow(answer, 0.5 if culprit else 1.0)
        if answer.status in DOUBTS and point.levels.tolerated:
            self._tighten(answer.convex)
            return None
        if not (ending := self.stopping.conclude(answer, point, self.progress.idle)):
            return self._next_step()
        if culprit and ending == Ending(Status.STALLED):
            ending = Ending.of(Status.NON_FINITE, culprit)
        ending_here = self.recover(ending)
        if ending_here and ending_here.status is Status.CONVERGED:
            self._settle_on_bounds()
        return ending_here

    def _tighten(self, is_definite: bool) -> None:
        """`fatol` and `frtol` end a run only where the verdict has no doubt."""
        problem, point = self.problem, self.point
        problem.tolerances, self.verdict = problem.tolerances.tightened(is_definite), Verdict()
        self.point = point._replace(levels=problem.levels(point.f, point.levels.noise))
        if self._learned and not is_definite:  # secant steps do better along a flat valley
            self.source.release()
            self._start_from(self.source, self.point, False)
            self.metrics.start_from(self._learned)

    def _finds_limits(self, local: Local) -> bool:
        """Whether a variable was held, released or moved, so that there is a new point."""
        if moved := self.limits.review(local):
            self._relocate(moved)
            self.metrics.reconsider()
            self.local()
            self.region.widen(self.newton)
        return moved is not None

    def _settle_on_bounds(self) -> None:
        """So that neither `active_mask` nor the errors depend on the way that the run came."""
        with suppress(NonFinite, OutOfEvaluations, OutOfTime):
            if self.judged and (moved := self.limits.on_near_bounds(self.judged)):
                point = self.source.point(moved.x, moved.f, self.point.levels.noise)
                if self.stopping.allows(point):
                    self.point, self.newton.is_ready = point, False

    def _follow(self, descent: Descent, share: float) -> Move:
        """Take a `share` of the descent, whose end may be where a derivative is not finite."""
        x, box = self.point.x, self.problem.box
        step = descent.step if share == 1 else share * (box.move(x, descent.step) - x)
        move = Move(step, self.metrics.metric.length(step), share * descent.change, "search")
        self.region.reopen(move)
        self.progress.restart()
        if not descent.off_saddle:
            self.metrics.reconsider()
        return move

    def recover(self, reason: Exception | Ending) -> Ending | None:
        """Start again from another point, source or metric. If none would help, give the ending."""
        way_out = self.recovery.way_out(reason, self.source, self.point)
        if isinstance(way_out, Ending):
            return way_out
        if way_out.point.x is not self.point.x:
            self.trials.retreat(way_out.point, guard=isinstance(reason, Ending))
            self.verdict = Verdict()
            if self.limits.release():
                self.source, self.point = way_out.source, way_out.point
                self._relocate(way_out.point)
                way_out = way_out._replace(point=self.point)
        self._start_from(*way_out)
        if isinstance(reason, NonFinite) and self.step:
            self._culprit = reason.name
            self.region.retreat(self.step)
        return None
