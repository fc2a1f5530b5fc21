"""The curvature check: follow negative curvature from a stationary point, or show there is none."""

from math import sqrt

import numpy as np

from .._problem.box import Mask
from ..subproblem.methods import default_solver
from ..subproblem.rw import LAX_TOLERANCE
from ..subproblem.step import Step
from .curvature import Line
from .evidence import Evidence
from .lines import LINES
from .status import AT_SADDLE, Ending, Status

LENIENT, MOST_LENIENT = 1e-8, 1e-3
"""If no descent is found, curvature above −LENIENT·|H| is no saddle. Noise in f raises this."""

UNSEEN = 30
"""An eigenvalue λ is worth about λ² units of f, so f cannot show one below this many times the
root of its relative resolution."""

ALIKE = 100
"""Two scales serve alike if their ratio varies by no more than this factor."""


def check_curvature(evidence: Evidence, guided: bool) -> Ending | Step:
    """Check the free variables, and then with them those that a bound barely holds.

    A step that only the derivatives can vouch for is offered if the run may still be `guided`.
    """
    interior, unheld, lines = evidence.interior, evidence.unheld(), evidence.lines
    convex = True
    for free in (interior,) if unheld is interior else (interior, unheld):
        negative = _negative_lines(evidence, free) if np.count_nonzero(free) else []
        convex &= negative is not None
        if not negative:
            continue
        face = evidence.face(free)
        for line in negative[:LINES]:
            if lines.descent is None:
                lines.escape(*face.probe(line))
        if lines.descent:
            slight = evidence.meets_gtol and -lines.descent.fun < lines.clear
            if not (slight and _is_convex_unscaled(evidence, free, LAX_TOLERANCE)):
                return lines.descent
            lines.descent = None
        elif not _is_nearly_convex(evidence, free):
            if free is interior and _should_have_shown(evidence, negative[0]):
                return Ending(Status.STALLED, AT_SADDLE)
            if guided and (step := lines.slip(*face.probe(negative[0])[:2])):
                return step
            convex = False
    return Ending(Status.CONVERGED, convex=convex)


def _negative_lines(evidence: Evidence, free: Mask) -> list[Line] | None:
    """Definiteness has no units, so the loop's own solver can show it, and soonest.

    A tolerance has units. The loop's solver may apply one only if its scale is like ours.
    """
    if evidence.gtol is None and evidence.face(free).is_small:
        return evidence.face(free).curvature.negative_lines(None)
    definite, quadratic = evidence.known.definiteness(free)
    if definite:
        return []
    face, theirs = evidence.face(free), evidence.known.metric.scale
    ratios = face.scale if theirs is None else face.scale / theirs[free]
    alike = ratios.max() <= ALIKE * ratios.min()
    return face.curvature.negative_lines(quadratic if alike else None)


def _is_nearly_convex(evidence: Evidence, free: Mask) -> bool:
    """Whether negative curvature that led nowhere is negligible, in our units or the user's."""
    tolerance = min(max(_least_visible(evidence), LENIENT), MOST_LENIENT)
    if evidence.face(free).curvature.is_convex(tolerance) is not False:
        return True
    return _is_convex_unscaled(evidence, free, LENIENT)


def _is_convex_unscaled(evidence: Evidence, free: Mask, tolerance: float) -> bool:
    hessian = evidence.hessian if free.all() else evidence.hessian.restricted(free.nonzero()[0])
    solver = default_solver("auto", hessian, evidence.point.grad[free])
    return solver.is_convex(tolerance) is not False


def _should_have_shown(evidence: Evidence, line: Line) -> bool:
    """Whether the line's curvature is exact, and large over the distances that x has shown.

    Where the whole Hessian vanishes, as at a quartic minimum, it is no measure of its own parts.
    """
    problem, point, face = evidence.problem, evidence.point, evidence.face(evidence.interior)
    direction, _, reach = face.probe(line)
    room = max(problem.box.room(point.x, direction), problem.box.room(point.x, -direction))
    length = min(face.extent(line) or reach, room)
    worth = -line.curvature * length**2 / problem.noise.unit(point.f)
    return problem.exact and worth > _least_visible(evidence)


def _least_visible(evidence: Evidence) -> float:
    return UNSEEN * sqrt(evidence.lines.resolution / evidence.problem.noise.unit(evidence.point.f))
