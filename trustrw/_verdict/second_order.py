"""The curvature check: follow negative curvature from a stationary point, or show there is none."""

from math import sqrt

import numpy as np

from .._metric.metric import Metric
from .._problem.box import Mask
from ..subproblem.rw import LAX_TOLERANCE
from .evidence import Evidence
from .lines import Line, balanced_step, escape
from .neighbourhood import Descent
from .reduced import MOST_LINES
from .status import AT_SADDLE, Ending, Status

LENIENT_TOLERANCE, LOOSEST_CONVEXITY = 1e-8, 1e-3
"""If no descent is found, curvature above −LENIENT_TOLERANCE·|H| is no saddle. Noise in f raises
this."""

VISIBLE_CURVATURE = 30
"""An eigenvalue λ < 0 gives a reduction of about λ² units of f, so f cannot show one below this
many times the root of its relative resolution."""


def check_curvature(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Check the free variables, and then with them the weakly active ones."""
    interior, free_or_weak, around = evidence.interior, evidence.free_or_weak, evidence.around
    convex = True
    for free in (interior,) if free_or_weak is interior else (interior, free_or_weak):
        negative = evidence.negative_lines(free) if np.count_nonzero(free) else []
        convex &= negative is not None
        if not negative:
            continue
        if descent := _escape(evidence, free, negative):
            slight = evidence.meets_gtol and -descent.change < around.clear
            if not (slight and _is_convex_unscaled(evidence, free, LAX_TOLERANCE)):
                return descent
        elif not _is_nearly_convex(evidence, free):
            if free is interior and _is_visible(evidence, negative[0]):
                return Ending(Status.STALLED, AT_SADDLE)
            convex = False
    return success._replace(convex=convex)


def _escape(evidence: Evidence, free: Mask, negative: list[Line]) -> Descent | None:
    """H fixes only the product of two variables' scales if their diagonal is zero. So if a strongly
    negative line leads nowhere, f itself is asked how far each of its variables should go."""
    around, reduced = evidence.around, evidence.reduced(free)
    found = next(filter(None, (escape(around, line) for line in negative[:MOST_LINES])), None)
    if found or reduced.is_convex(LOOSEST_CONVEXITY) is not False:
        return found
    scaled = reduced.to_scaled(negative[0].direction)
    main = reduced.embed(scaled * (abs(scaled) > abs(scaled).max() / MOST_LINES))
    if not 1 < np.count_nonzero(main) <= MOST_LINES:
        return None
    return next(filter(None, (balanced_step(around, way * main) for way in (1, -1))), None)


def _is_nearly_convex(evidence: Evidence, free: Mask) -> bool:
    """Whether negative curvature that led nowhere is negligible, in our units or the user's."""
    tolerance = min(max(_least_visible(evidence), LENIENT_TOLERANCE), LOOSEST_CONVEXITY)
    if evidence.reduced(free).is_convex(tolerance) is not False:
        return True
    return _is_convex_unscaled(evidence, free, LENIENT_TOLERANCE)


def _is_convex_unscaled(evidence: Evidence, free: Mask, tolerance: float) -> bool:
    quadratic = Metric().pose(evidence.reduced(free).hessian, evidence.point.grad[free], "auto")
    return quadratic.is_convex(tolerance) is not False


def _is_visible(evidence: Evidence, line: Line) -> bool:
    """Whether the line's curvature is exact, and large over the distances that x has shown.

    Where the whole Hessian vanishes, as at a quartic minimum, it is no measure of its own parts.
    """
    problem, point, reduced = evidence.problem, evidence.point, evidence.reduced(evidence.interior)
    room = max(problem.box.room(point.x, way * line.direction) for way in (1, -1))
    length = min(reduced.extent(reduced.to_scaled(line.direction)) or line.reach, room)
    reduction = -line.curvature * length**2 / point.levels.unit
    return evidence.is_truly_positive(reduction - _least_visible(evidence))


def _least_visible(evidence: Evidence) -> float:
    return VISIBLE_CURVATURE * sqrt(evidence.around.resolution / evidence.point.levels.unit)
