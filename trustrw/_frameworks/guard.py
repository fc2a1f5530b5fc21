"""What the optimizer calls: the model, with second derivatives only while they can be trusted."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from math import inf, isfinite, nan
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._arrays import REFUSALS
from .._interface.recipe import LeftBehind
from .._problem.objective import OutOfEvaluations, UnusableHessian
from ..subproblem.workspace import OutOfTime
from .directions import Directions
from .layout import Array
from .objective import LEFT_BEHIND, Objective


class Guard:
    """It keeps the counts, because its checks spend from the same budgets as the optimizer."""

    def __init__(
        self, objective: Objective, box: Bounds | None, options: Mapping[str, Any]
    ) -> None:
        self.objective, self._box, self._options = objective, box, options
        self.nfev = self.nhev = self.nhessp = 0
        self.running = True
        self.reported = False
        """Whether the optimizer has been told of a fault, and so has warned."""
        self._started = monotonic()
        self._checks_due, self._checked = 2, b""
        self._matrix: tuple[bytes, Array] = b"", np.empty(0)

    def fun(self, x: Array) -> tuple[Any, Array]:
        if self.running and self.nfev and self.calls_left() <= 0:
            raise OutOfEvaluations
        self.nfev += 1
        with self.objective.borrowing(x):
            return self.objective.at(x)[:2]

    def hessp(self, x: Array, v: Array) -> Array:
        try:
            self._check_start(x)
            return self._second_derivative(x, v)
        except UnusableHessian:
            self.reported = True
            raise

    def hess(self, x: Array) -> Any:
        try:
            self._check_start(x)
            return self._hessian(x)
        except UnusableHessian:
            if self._options.get("subproblem") not in (None, "auto", "rw"):  # they take no operator
                self.reported = True
                raise
            # The run may be over, with nothing left to catch this. So it waits for the first use.
            return partial(self.hessp, x)

    def calls_left(self) -> float:
        return (self._options.get("maxfev") or self._options.get("maxfun") or inf) - self.nfev

    def seconds_left(self) -> float:
        return self._started + (self._options.get("time_limit") or inf) - monotonic()

    def check_end(self, x: Array) -> bool:
        """Whether the second derivatives may stand for the result. A spent budget says no."""
        try:
            self._check(x, final=True, convicts=True)
        except (UnusableHessian, OutOfEvaluations, OutOfTime):
            return False
        return True

    def _check_start(self, x: Array) -> None:
        """A start is often a kink or a bound, so without a suspect only the next point convicts."""
        if self._checks_due and self.running and x.tobytes() != self._checked:
            self._checks_due, self._checked = self._checks_due - 1, x.tobytes()
            with suppress(OutOfEvaluations, OutOfTime):
                convicts = bool(self.objective.suspects) or not self._checks_due
                if self._check(x, final=False, convicts=convicts):
                    self._checks_due = 0
                if not self.objective.as_matrix:
                    self._return_to(x)

    def _check(self, x: Array, final: bool, convicts: bool) -> bool:
        """Whether the products were seen to agree with the gradient."""
        objective, box = self.objective, self._box
        self._afford()
        self._return_to(x)
        value, gradient = objective.at(x)[:2]
        matrix = self._hessian(x) if objective.as_matrix else None
        product = partial(self._product_again, x) if matrix is None else matrix.dot
        room = np.full(len(x), inf) if box is None else np.minimum(x - box.lb, box.ub - x)
        if not (room > 0).any():
            return False
        with np.errstate(all="ignore"):
            lines = Directions(x, value, gradient, self._probe, product, room)
            finding = lines.compare(lines.random_direction())
            if final and not finding.wrong.any():
                soft = lines.random_direction() if matrix is None else lines.soft_direction(matrix)
                finding = lines.compare(soft)
        if convicts and finding.wrong.any():
            suspects = ", ".join(objective.suspects) or "a custom derivative or a stopped gradient"
            objective.give_up(
                f"{objective.framework}'s second derivatives of the loss are wrong: they disagree "
                f"with differences of its gradient, perhaps because of {suspects}"
            )
            raise UnusableHessian(objective.fault)
        return bool(finding.agreed.all())

    def _afford(self) -> None:
        if self.calls_left() <= 0:
            raise OutOfEvaluations
        if self.seconds_left() <= 0:
            raise OutOfTime

    def _probe(self, x: Array) -> Array:
        self._afford()
        with suppress(*REFUSALS):
            value, gradient = self.fun(x)
            if isfinite(value):
                return gradient
        return x * nan

    def _return_to(self, x: Array) -> None:
        """PyTorch loses its pass at x to a probe. The check pays for the new one."""
        if not self.objective.kept(x):
            self._probe(x)

    def _product_again(self, x: Array, v: Array) -> Array:
        self._return_to(x)
        return self._second_derivative(x, v)

    def _hessian(self, x: Array) -> Array:
        if self.objective.fault or self._matrix[0] != x.tobytes():
            self._matrix = x.tobytes(), self._second_derivative(x, None)
        return self._matrix[1]

    def _second_derivative(self, x: Array, v: Array | None) -> Array:
        """H v, or H itself."""
        objective = self.objective
        if not objective.fault:
            with objective.borrowing(x):
                found = objective.at(x, centre=True)
                try:
                    answer = found.hessian() if v is None else found.product(v)
                except Exception as error:  # the frameworks raise many kinds
                    if not self.running:
                        raise
                    objective.give_up(error)
        if not objective.fault:
            self.nhev += v is None
            self.nhessp += v is not None
            if not self.running or np.isfinite(answer).all():
                return answer
            objective.give_up(
                f"{objective.framework}'s second derivatives of the loss are NaN or infinite, "
                "as those of a power, a root or a norm can be at zero"
            )
        raise UnusableHessian(objective.fault)

    def __reduce__(self) -> tuple[Any, ...]:
        """A result too large to carry its Hessian as a matrix is pickled without the model."""
        raise LeftBehind(LEFT_BEHIND)
