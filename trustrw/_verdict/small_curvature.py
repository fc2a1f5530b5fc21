"""The last attempt to refute a minimum: trying f wherever the Hessian's word is not enough."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Any

from .._arrays import dot
from .evidence import Evidence
from .lines import NEAREST_REACH, Line, Shape, explore
from .neighbourhood import Descent
from .reduced import MOST_LINES, ReducedHessian
from .runaways import find_runaways
from .status import AT_KINK, Ending, Status


def check_predicted_curvature(evidence: Evidence, success: Ending) -> Ending | Descent:
    if isinstance(found := evidence.firm_trial[1], Descent):
        return found
    if not found:
        evidence.local = evidence.local._replace(error=inf)  # `hess_inv` needs a better one
    return success


def check_noise(evidence: Evidence, success: Ending) -> Ending:
    is_lost = evidence.point.levels.hides_descent
    return Ending(Status.STALLED) if is_lost else success


def check_small_curvature(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A descent, a failure, or the `success` with its runaways named."""
    if not evidence.is_in_doubt:
        return success
    reduced, lines = evidence.reduced(evidence.unheld), evidence.soft_lines
    loose, rising = lines[MOST_LINES:], []
    for line, shape in _explored(evidence, reduced):
        if isinstance(shape, Descent):
            return shape
        if shape is Shape.FIRM and line.doubt == 1:
            return Ending(Status.STALLED)
        if shape is Shape.KINK and not evidence.vouches_for(line.curvature):
            return Ending(Status.STALLED, AT_KINK)
        if shape is Shape.RISES:
            rising.append(line)
        if shape not in (Shape.FLAT, Shape.QUADRATIC):
            loose.append(line)
    if any(not line.curvature for line in loose) and (flat := reduced.flat_lines()):
        loose = flat + [line for line in loose if line.curvature]
    found = find_runaways(reduced, loose or lines)
    if isinstance(found, Descent):
        return found
    unexplained = (line for line in rising if not _is_walled(evidence, reduced, line))
    if not found and any(map(evidence.may_hide_valley, unexplained)):
        return Ending(Status.STALLED)
    return success._replace(runaway=found)


def _explored(evidence: Evidence, reduced: ReducedHessian) -> Iterator[tuple[Line, Any]]:
    """A rise along the random flat line can hide a fall beside it, so more are tried then."""
    for line in evidence.soft_lines[:MOST_LINES]:
        yield line, (shape := explore(evidence.around, line))
        if shape is not Shape.FLAT and not line.curvature and len(flat := reduced.flat_lines()) > 1:
            yield flat[0], explore(evidence.around, flat[0])


def _is_walled(evidence: Evidence, reduced: ReducedHessian, line: Line) -> bool:
    """Whether bounds turn a soft line into a firm one both ways, which explains why f rises."""
    x, box, length = evidence.point.x, evidence.problem.box, NEAREST_REACH * line.reach
    ways = ((box.move(x, sign * length * line.direction) - x) / length for sign in (1, -1))
    least = max(2 * line.curvature, sqrt(reduced.flat))
    return all(dot(way, evidence.hessian.dot(way)) > least for way in ways)
