"""Slopes that the Hessian excuses, but cannot be trusted to. Only f can excuse them."""

import numpy as np

from .._arrays import padded
from .._curvature.audit import audit
from .._problem.box import Mask
from .evidence import Evidence
from .krylov import Krylov
from .lines import Line, follow_slope
from .neighbourhood import ABRUPT, Descent, Neighbourhood
from .reduced import MOST_LINES
from .status import Ending


def check_excused_slopes(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A Hessian that is too large promises nothing, and a solve can miss a row."""
    reduced, around = evidence.reduced(evidence.unheld), evidence.around
    if not evidence.firm_trial[1]:
        audit(evidence.gradients, evidence.local, evidence.scale)
        newton = reduced.to_scaled(reduced.newton_step())
        if newton.any() and (found := follow_slope(around, reduced.line(newton, 0.0))):
            return found
    elif not isinstance(reduced, Krylov):
        return success
    return _try_steepest(around, reduced.free) or success


def _try_steepest(around: Neighbourhood, rows: Mask) -> Descent | None:
    """Follow those slopes in `rows` that would gain most over their variable's size."""
    point = around.point
    downhill = -np.sign(point.grad) * np.maximum(abs(point.x), 1.0) * rows
    worth = -point.grad * downhill
    count = min(MOST_LINES, np.count_nonzero(worth > ABRUPT**2 * around.clear))
    lines = (Line(padded(downhill[i], i, len(rows)), 0.0, 1.0) for i in np.argsort(-worth)[:count])
    return next(filter(None, (follow_slope(around, line) for line in lines)), None)
