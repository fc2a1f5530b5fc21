"""The checks of H against f: along its large eigenvalues at once, and its small ones one by one."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Any

from .._arrays import dot
from .drift import find_drift
from .evidence import Evidence
from .lines import NEAREST_REACH, Line, Shape, explore
from .neighbourhood import Descent
from .reduced import MOST_LINES, ReducedHessian
from .status import AT_KINK, Ending, Status


def check_predicted_curvature(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A descent, if f falls along the line on which it should rise by ½ p·Hp."""
    if isinstance(found := evidence.mixed_trial[1], Descent):
        return found
    if not found:
        evidence.local = evidence.local._replace(error=inf)  # `hess_inv` needs a better one
    return success


def check_noise(evidence: Evidence, success: Ending) -> Ending:
    return Ending(Status.STALLED) if evidence.point.levels.hides_descent else success


def check_small_curvature(evidence: Evidence, success: Ending) -> Ending | Descent:
    """Search both ways along the lines of small curvature. A success gains its drift."""
    if not evidence.is_degenerate:
        return success
    reduced, lines = evidence.reduced(evidence.free_or_weak), evidence.unverified_lines
    unmodelled, rising = lines[MOST_LINES:], []
    for line, shape in _explored(evidence, reduced):
        if isinstance(shape, Descent):
            return shape
        if shape is Shape.STIFF and line.stretch == 1:
            return Ending(Status.STALLED)
        if shape is Shape.KINK and not evidence.is_truly_positive(line.curvature):
            return Ending(Status.STALLED, AT_KINK)
        if shape is Shape.RISES:
            rising.append(line)
        if shape not in (Shape.FLAT, Shape.QUADRATIC):
            unmodelled.append(line)
    if any(not line.curvature for line in unmodelled) and (basis := reduced.null_space_lines()):
        unmodelled = basis + [line for line in unmodelled if line.curvature]
    if isinstance(found := find_drift(reduced, unmodelled or lines), Descent):
        return found
    unexplained = (line for line in rising if not _is_bent_by_bounds(evidence, reduced, line))
    if found is None and any(map(evidence.may_hide_valley, unexplained)):
        return Ending(Status.STALLED)
    return success._replace(drift=found)


def _explored(evidence: Evidence, reduced: ReducedHessian) -> Iterator[tuple[Line, Any]]:
    """If f is not constant along the null space's random line, a second line of it is tried."""
    for line in evidence.unverified_lines[:MOST_LINES]:
        yield line, (shape := explore(evidence.around, line))
        is_doubtful = shape is not Shape.FLAT and not line.curvature
        if is_doubtful and len(basis := reduced.null_space_lines()) > 1:
            yield basis[0], explore(evidence.around, basis[0])


def _is_bent_by_bounds(evidence: Evidence, reduced: ReducedHessian, line: Line) -> bool:
    """Whether the line's projections on the box have large curvature, which explains f's rise."""
    x, box, length = evidence.point.x, evidence.problem.box, NEAREST_REACH * line.reach
    ways = ((box.move(x, sign * length * line.direction) - x) / length for sign in (1, -1))
    least = max(2 * line.curvature, sqrt(reduced.null_tolerance))
    return all(dot(way, evidence.hessian.dot(way)) > least for way in ways)
