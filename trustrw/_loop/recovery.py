"""What to go on with after a setback. `Run.recover` acts on the answer."""

from math import inf
from typing import NamedTuple

from .._arrays import Array, NonFinite
from .._curvature.products import DIFFERENCED
from .._curvature.source import Curvature, Setback
from .._problem.objective import UnusableHessian
from .._problem.point import Point
from .._verdict.status import DOUBTS, OUT_OF_RANGE, Ending, Status
from .._warnings import warn_user
from ..subproblem.lanczos import IndefinitePreconditioner
from .history import History
from .settings import Options

MOST_LAPSES = 4
"""The user's Hessian may be NaN at so many points."""


class Restart(NamedTuple):
    source: Curvature
    point: Point
    is_cautious: bool = True
    """Whether to buy curvature at once, and take the metric from it."""


class Recovery:
    def __init__(self, history: History, options: Options) -> None:
        self._history, self._has_preconditioner = history, options.preconditioner is not None
        self._doubted = inf  # f, where the source last gave way to a doubt
        self._overflowed: Array | None = None
        self._lapses = 0
        self.is_further = False
        """Whether the run is a further one, whose start and whose faults are not the user's."""

    def way_out(
        self, reason: Exception | Ending, source: Curvature, point: Point
    ) -> Restart | Ending:
        match reason:
            case Ending():
                return self._after_ending(reason, source, point)
            case NonFinite() if self.is_further and not self._history.has_begun:
                return Ending.of(Status.NON_FINITE, reason.name)
            case UnusableHessian() if self.is_further:
                return Restart(source.fallback(Setback.UNUSABLE) or source, point, False)
            case NonFinite():
                return self._after_non_finite(reason, source, point)
            case UnusableHessian():
                warn_user(f"{reason}. The fit goes on with the gradient alone.")
                return Restart(source.fallback(Setback.UNUSABLE) or source, point, False)
            case IndefinitePreconditioner() if self._has_preconditioner:
                raise reason
            case MemoryError() if not source.problem.workspace.make_do():
                raise reason
            case ArithmeticError() if self._overflowed is point.x:
                return Ending(Status.STALLED, OUT_OF_RANGE)
            case ArithmeticError():
                self._overflowed = point.x
        return Restart(source, point)  # rounding or overflow has spoilt the metric

    def _after_ending(self, ending: Ending, source: Curvature, point: Point) -> Restart | Ending:
        is_new = point.f < self._doubted - point.levels.clear
        if ending.status in DOUBTS and is_new and (better := source.fallback(Setback.DOUBT)):
            self._doubted = point.f
            return Restart(better, point)
        return ending

    def _after_non_finite(
        self, error: NonFinite, source: Curvature, point: Point
    ) -> Restart | Ending:
        if error.name == DIFFERENCED and (better := source.fallback(Setback.NON_FINITE)):
            return Restart(better, point)
        if not self._history.has_begun:
            raise error.at_start() from None
        previous = self._history.step_back()
        if error.name in ("hess", "hessp"):
            self._lapses += 1
            if self._lapses > MOST_LAPSES or not previous:
                fault = UnusableHessian(f"{error.name} keeps giving NaN or infinity")
                return self.way_out(fault, source, point)
        return Restart(source, previous) if previous else Ending.of(Status.NON_FINITE, error.name)
