"""Slopes that the Hessian excuses, but cannot be trusted to. Only f can excuse them."""

import numpy as np

from .._arrays import padded
from .._curvature.audit import overstated_rows
from .._problem.box import Mask
from .evidence import Evidence
from .krylov import Krylov
from .lines import Line, follow_slope
from .neighbourhood import ABRUPT, Descent
from .reduced import MOST_LINES, ReducedHessian
from .status import Ending


def check_overstated_slopes(evidence: Evidence, success: Ending) -> Ending | Descent:
    """If f does not rise as the Hessian says. One that is too large promises nothing."""
    if evidence.firm_trial[1]:
        return success
    reduced = evidence.reduced(evidence.unheld)
    rows = overstated_rows(evidence.problem, evidence.local, evidence.scale)
    newton = reduced.to_scaled(reduced.newton_step())
    found = follow_slope(evidence.around, reduced.line(newton, 0.0)) if newton.any() else None
    return found or _try_steepest(evidence, reduced, rows, 0.0) or success


def check_steep_slopes(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Products can be nonsense in odd units, and a solve can miss a row. So try these on f."""
    if not isinstance(reduced := evidence.reduced(evidence.unheld), Krylov):
        return success
    return (
        _try_steepest(evidence, reduced, reduced.free, ABRUPT**2 * evidence.around.clear) or success
    )


def _try_steepest(
    evidence: Evidence, reduced: ReducedHessian, rows: Mask, least: float
) -> Descent | None:
    """Follow those slopes in `rows` that would gain most over their variable's size."""
    point = evidence.point
    downhill = -np.sign(point.grad) * np.maximum(abs(point.x), 1.0) * (rows & reduced.free)
    worth = -point.grad * downhill
    for i in np.argsort(-worth)[: min(MOST_LINES, np.count_nonzero(worth > least))]:
        line = Line(padded(downhill[i], i, len(rows)), 0.0, 1.0)
        if descent := follow_slope(evidence.around, line):
            return descent
    return None
