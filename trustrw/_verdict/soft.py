"""The last attempt to refute a minimum: trying f wherever the Hessian's word is not enough."""

from math import sqrt

from .._arrays import dot
from .._problem.noise import NEGLIGIBLE
from .evidence import Evidence
from .face import LINES, Face
from .lone import try_lone_variables
from .runaways import find_runaways
from .searches import NEAREST, Line, Shape, explore, is_firm, rises_as_predicted
from .slopes import try_overstated_slopes, try_steep_slopes
from .status import AT_KINK, COLLAPSED, Ending, Status
from .surroundings import CLEAR, CLEAR_SHARE, Descent, Surroundings


def try_on_fun(evidence: Evidence, success: Ending, leaves_saddles: bool) -> Ending | Descent:
    """A descent, a failure, or the `success` with its runaways named."""
    face, around = evidence.face(evidence.unheld), evidence.around
    firm = face.firm_line()
    agrees = firm is None or rises_as_predicted(around, firm, len(face.scale))
    if isinstance(agrees, Descent):
        return agrees
    if descent := try_steep_slopes(evidence, face):
        return descent
    soft = [line for line in face.soft_lines() if leaves_saddles or line.curvature >= 0]
    if agrees:
        soft[:LINES] = [line for line in soft[:LINES] if not is_firm(around, line)]
        if not soft:
            return success
    else:
        evidence.problem.differenced = None  # so that `hess_inv` takes a more careful one
    doubtful = [firm] if firm and not agrees else []
    return (
        _unfit_for_lines(around)
        or (None if agrees else try_overstated_slopes(evidence, face))
        or try_lone_variables(evidence, soft + doubtful)
        or _try_soft_lines(evidence, face, soft, success)
    )


def _unfit_for_lines(around: Surroundings) -> Ending | None:
    """A failure, if f is so rough here that every line would seem to rise."""
    point, noise = around.point, around.noise
    if around.is_collapse():
        return Ending(Status.UNBOUNDED, COLLAPSED)
    if (scatter := noise.at(point.x, point.f)) > noise.plausible(point.f):
        return Ending(Status.STALLED)
    if scatter > around.clear / CLEAR:
        noise.measure(point)
    return None


def _try_soft_lines(
    evidence: Evidence, face: Face, lines: list[Line], success: Ending
) -> Ending | Descent:
    loose, rising = lines[LINES:], []
    for line in lines[:LINES]:
        shape = explore(evidence.around, line)
        if isinstance(shape, Descent):
            return shape
        if shape is Shape.KINK and (line.curvature <= 0 or not evidence.problem.exact):
            return Ending(Status.STALLED, AT_KINK)
        if shape is Shape.RISES:
            rising.append(line)
        if shape not in (Shape.FLAT, Shape.QUADRATIC):
            loose.append(line)
    found = find_runaways(face, loose or lines)
    if isinstance(found, Descent):
        return found
    unexplained = (line for line in rising if not _is_walled(evidence, face, line))
    if not found and any(_may_hide_valley(evidence, face, line) for line in unexplained):
        return Ending(Status.STALLED)
    return success._replace(runaway=found)


def _is_walled(evidence: Evidence, face: Face, line: Line) -> bool:
    """Whether bounds turn a soft line into a firm one both ways, which explains why f rises."""
    x, box, length = evidence.point.x, evidence.problem.box, NEAREST * line.reach
    ways = ((box.move(x, sign * length * line.direction) - x) / length for sign in (1, -1))
    least = max(2 * line.curvature, sqrt(face.flat))
    return all(dot(way, evidence.hessian.dot(way)) > least for way in ways)


def _may_hide_valley(evidence: Evidence, face: Face, line: Line) -> bool:
    """Whether f is too coarse for a valley near the line to show.

    With a gradient that takes loud noise, or some on a line so long that H's error outweighs f.
    """
    around, f = evidence.around, evidence.point.f
    unit = around.noise.unit(f)
    share = around.resolution / unit
    if not evidence.problem.objective.has_gradient:
        return share > NEGLIGIBLE
    is_noisy = around.resolution > CLEAR * around.noise.rounding(f)
    return is_noisy and (share > CLEAR * CLEAR_SHARE or face.flat * line.reach**2 > unit)
