"""The loop's one stepper: secant steps for as long as they pay, and otherwise Newton's."""

from .._curvature.algebra import Algebra
from .._curvature.source import Curvature, Local, Setback
from .._metric.seed import Seed
from .._problem.point import Point
from .extrapolation import EXTRAPOLATE_ABOVE
from .metric_source import Automatic, choose_metric
from .newton import NewtonStepper
from .region import Region
from .secant import SecantStepper
from .settings import Options
from .stepper import Arrival, Move, Stepper
from .trial import Trial

TAIL_REDUCTION, HUGE_REDUCTION = 1e-4, 100
"""A Hessian is no start for secant steps after a step whose reduction is above the second share of
f's unit, or below the first with a ratio well above 1, as on an exponential tail."""


class Handover:
    """It owns the `point`, whose gradient a model may sharpen, and the `source` of curvature.

    If it `is_cautious`, the first step is Newton's, and the metric comes from its Hessian.
    """

    def __init__(
        self, options: Options, source: Curvature, algebra: Algebra, point: Point,
        is_cautious: bool = False,
    ) -> None:  # fmt: skip
        self._options, self.source, self.point = options, source, point
        self.algebra, self.metrics = algebra, choose_metric(source.gradients, options, algebra)
        self.region, self._arrival = Region(options), Arrival(point.grad_norm)
        self._newton = NewtonStepper(options, self.metrics, algebra)
        self._secant = None if is_cautious else self._new_turn(True)
        self._current: Stepper = self._secant or self._newton
        self.learned: Seed | None = None
        """The secant model when it last gave way, under `fatol` or `frtol`."""
        if is_cautious:
            self.metrics.reconsider()

    @property
    def has_hessian(self) -> bool:
        """Whether the Hessian at the point is at hand."""
        return self._newton.is_ready

    def last_local(self) -> Local | None:
        """The Hessian that the last step came from, if it was Newton's."""
        return getattr(self._current, "local", None)

    def step(self) -> Move:
        secant, newton = self._secant, self._newton
        if secant and self._current is secant and secant.is_due(self.point):
            self._prepare(secant)
            if move := secant.step(self.region.open(secant)):
                return move
        if not newton.is_ready:
            self.local()
        move = newton.step(self.region.open(newton))
        self.region.radius = newton.model.radius
        return move

    def local(self) -> Local:
        """Go over to Newton's steps at this point, and give their Hessian."""
        newton, secant, last = self._newton, self._secant, self._arrival.move
        if not newton.is_ready:
            if not (self.source.exact or self.algebra.has_matrix):
                self.source = self.source.fallback(Setback.COST) or self.source
            if self._current is secant and self.point.levels.tolerated:
                self.learned = Seed.of(self.metrics.metric, len(self.point.x))
            self._prepare(newton)
            self._current = newton
            if (secant and secant.model) or (last and last.rules.is_secant):
                self.region.widen(newton)
        return newton.local

    def record(self, trial: Trial) -> None:
        """Move to the trial's end if it was accepted. Otherwise make ready for a shorter step."""
        self.point = trial.origin
        self._current.record(trial.move, trial.ratio, trial.point)
        if trial.point:
            self._move_to(trial.point, trial.move, trial.ratio)
        elif self._current is not self._newton or not self._newton.is_ready:
            self._prepare(self._current)

    def put(self, point: Point) -> None:
        """Take a point that no step has led to. The models stay if it is at the same place."""
        if point.x is not self.point.x:
            self._newton.is_ready = False
            if self._secant:
                self._secant.model = None
        self.point = point

    def start_afresh(self) -> None:
        """Take the Hessian at the point, with a new scale and a radius that suits it."""
        self.metrics.reconsider()
        self.local()
        self.region.widen(self._newton)

    def _move_to(self, point: Point, move: Move, ratio: float) -> None:
        """Secant steps get the first try at each point, and a new turn after each Hessian."""
        newton, reduction, unit = self._newton, self.point.f - point.f, point.levels.unit
        if self._current is newton and self.source.allows_secant_steps:
            self._secant = self._new_turn(False) if newton.has_bought else self._secant
            is_tail = ratio > EXTRAPOLATE_ABOVE and reduction < TAIL_REDUCTION * unit
            is_held_back = self.algebra.metric and move.multiplier
            if is_tail or is_held_back or reduction > HUGE_REDUCTION * unit:
                self._secant = None
            if self._secant:
                self._secant.take_over(newton.model.hessian.matrix)
        newton.has_bought = False
        self.point, self._arrival = point, self._arrival.after(move, ratio, point)
        self._current = self._secant or newton

    def _new_turn(self, is_first: bool) -> SecantStepper | None:
        """None if the user chose the curvature, the metric or the solver, or a matrix is cheap."""
        source, options, metrics = self.source, self._options, self.metrics
        is_free = source.allows_secant_steps and options.subproblem == "auto" and options.inexact
        is_sparse = self.algebra.has_matrix and not (source.gives_matrix or self.algebra.metric)
        if is_free and isinstance(metrics, Automatic) and not is_sparse:
            return SecantStepper(source, options, metrics, is_first)
        return None

    def _prepare(self, stepper: Stepper) -> None:
        before, last = self.metrics.metric, self._arrival.move
        self.point, is_rescaled = stepper.prepare(self.source, self.point, self._arrival)
        if is_rescaled:
            self.region.carry(last.x if last else self.point.grad, before, self.metrics.metric)
