"""Slopes that the Hessian excuses, but cannot be trusted to. Only f can excuse them."""

import numpy as np

from .._arrays import EPS, padded
from .._curvature.audit import audit
from .._problem.box import Mask
from .evidence import Evidence
from .krylov import Krylov
from .lines import Line, follow_slope
from .neighbourhood import ABRUPT, Descent, Neighbourhood
from .reduced import MOST_LINES
from .status import Ending


def check_gradient_components(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A Hessian that is too large promises nothing, and a solve can miss a row."""
    reduced, around = evidence.reduced(evidence.unheld), evidence.around
    if not evidence.firm_trial[1]:
        audit(evidence.gradients, evidence.local, evidence.scale)
        newton = reduced.to_scaled(reduced.newton_step())
        if newton.any() and (found := follow_slope(around, reduced.line(newton, 0.0))):
            return found
    elif not isinstance(reduced, Krylov):
        return success
    return _try_steepest(around, reduced.free, reduced.balance.is_zero) or success


def _try_steepest(around: Neighbourhood, rows: Mask, idle: Mask) -> Descent | None:
    """Follow those slopes in `rows` that would gain most over their variable's size.

    One whose row of H is `idle` has shown no size, and may be in tiny units.
    """
    point, n = around.point, len(rows)
    sizes = np.maximum(np.maximum(abs(point.x), abs(around.problem.x0)), 1.0)
    downhill, doubts = -np.sign(point.grad) * sizes * rows, np.where(idle, 1 / EPS, 1.0)
    worth = -point.grad * downhill
    chosen = np.flatnonzero(worth * doubts > ABRUPT**2 * around.clear)
    chosen = chosen[np.argsort(-worth[chosen])][:MOST_LINES]
    lines = (Line(padded(downhill[i], i, n), 0.0, 1.0, doubts[i]) for i in chosen)
    return next(filter(None, (follow_slope(around, line) for line in lines)), None)
