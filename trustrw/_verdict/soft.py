"""The last attempt to refute a minimum: trying f wherever the Hessian's word is not enough.

The same lines tell a direction that is flat both ways, which is redundant, from one that is flat
one way, which is a runaway.
"""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np

from .._arrays import EPS, Array, dot
from .._problem.audit import overstated_rows
from .._problem.box import Mask
from .._problem.noise import NEGLIGIBLE
from .evidence import Evidence
from .face import LINES, Face
from .searches import (
    FARTHEST,
    NEAREST,
    Line,
    Shape,
    evened_step,
    explore,
    extend,
    follow_slope,
    walk,
)
from .status import AT_KINK, COLLAPSED, Ending, Status
from .surroundings import CLEAR, CLEAR_SHARE, Descent, Surroundings

ROUGH = 1e4
"""Products by differences may be nonsense in odd units. They excuse no slope that would gain this
many clear changes in f over its variable's size."""

NAMED = 0.05
"""A variable is a runaway if the line that levels off holds this share of its travel."""


def try_on_fun(evidence: Evidence, success: Ending) -> Ending | Descent:
    """A descent, a failure, or the `success` with its runaways named."""
    face, around, point = evidence.face(evidence.unheld), evidence.around, evidence.point
    firm = face.firm_line()
    agrees = firm is None or _rises_as_predicted(around, firm, len(face.scale))
    if isinstance(agrees, Descent):
        return agrees
    soft = [line for line in face.soft_lines() if line.curvature >= 0 or success.convex]
    is_rough = evidence.hessian.matrix is None and not evidence.problem.exact
    if is_rough and (descent := _try_steepest(evidence, face, face.free, ROUGH * around.clear)):
        return descent
    if agrees:
        soft[:LINES] = [line for line in soft[:LINES] if not _is_firm(around, line)]
        if not soft:
            return success
    if around.is_collapse():
        return Ending(Status.UNBOUNDED, COLLAPSED)
    if (scatter := around.noise.at(point.x, point.f)) > around.noise.plausible(point.f):
        return Ending(Status.STALLED)
    if scatter > around.clear / CLEAR:
        around.noise.measure(point)
    if not agrees and (descent := _try_slopes(evidence, face)):
        return descent
    return _try_alone(evidence) or _try_soft_lines(evidence, face, soft, success)


def _is_firm(around: Surroundings, line: Line) -> bool:
    """A line may be soft only because x is near zero along it."""
    return line.curvature > 0 and _rises_as_predicted(around, line, 1) is True


def _rises_as_predicted(around: Surroundings, line: Line, parts: int) -> Descent | bool:
    """One value shows if any of the line's `parts` fails to rise, or adds a slope."""
    point, rise = around.point, around.clear
    step = sqrt(2 * rise / line.curvature) * line.direction
    if around.box.room(point.x, step) < 1:
        step = -step
    change = around.change(step)
    if abs(change - dot(point.grad, step) - rise) < 0.1 * rise / parts:
        return True
    if not around.is_lower(change):
        step, change = -step, around.change(-step)
    return around.is_lower(change) and extend(around, Descent(step, change))


def _try_slopes(evidence: Evidence, face: Face) -> Descent | None:
    """A Hessian that is too large promises nothing, so only f can excuse the gradient's slope."""
    rows = overstated_rows(evidence.problem, evidence.point, evidence.hessian, evidence.scale)
    newton = face.to_scaled(face.newton_step())
    found = follow_slope(evidence.around, face.line(newton, 0.0)) if newton.any() else None
    return found or _try_steepest(evidence, face, rows, 0.0)


def _try_steepest(evidence: Evidence, face: Face, rows: Mask, least: float) -> Descent | None:
    """Follow those slopes in `rows` that would gain most over their variable's size."""
    point = evidence.point
    worth = abs(point.grad) * np.maximum(abs(point.x), 1.0) * (rows & face.free)
    for i in np.argsort(-worth)[: min(LINES, np.count_nonzero(worth > least))]:
        line = face.line(face.to_scaled(-point.grad * (np.arange(len(rows)) == i)), 0.0)
        if descent := follow_slope(evidence.around, line):
            return descent
    return None


def _try_alone(evidence: Evidence) -> Descent | None:
    """A variable that nothing has moved or holds gets a line of its own. In a mixed one, another
    variable's rise can hide its fall."""
    around, point, box = evidence.around, evidence.point, evidence.problem.box
    untried = (point.grad == 0) & (point.x == evidence.problem.x0)
    chosen = np.flatnonzero((untried | ~evidence.interior) & (box.lower < box.upper))
    if not len(chosen):
        return None
    pressure, root = abs(point.grad) * evidence.scale, sqrt(around.noise.unit(point.f))
    loose = np.zeros(len(pressure))
    for i in chosen[np.argsort(pressure[chosen])][:LINES]:
        way = np.where(np.arange(len(pressure)) == i, evidence.scale, 0.0)
        reach = max(abs(point.x[i]) / way[i], root)
        line = Line(way, dot(way, evidence.hessian.dot(way)), reach, 1 / EPS)
        if _is_held(around, way) or _is_firm(around, line):
            continue
        if isinstance(found := explore(around, line), Descent):
            return found
        loose += way * (found is not Shape.FLAT)
    if np.count_nonzero(loose) < 2:
        return None
    return evened_step(around, loose * np.where(evidence.interior, 1.0, box.inward(point.x)))


def _is_held(around: Surroundings, direction: Array) -> bool:
    """Whether f rises clearly along the line by its slope alone."""
    if not (slope := dot(around.point.grad, direction)):
        return False
    return abs(around.change(direction * (2 * around.clear / slope)) / around.clear - 2) < 1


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
    found = _runaways(evidence, face, loose or lines)
    if isinstance(found, Descent):
        return found
    unexplained = (line for line in rising if not _is_walled(evidence, face, line))
    if not found and _is_coarse(evidence) and any(unexplained):
        return Ending(Status.STALLED)
    return success._replace(runaway=found)


def _is_walled(evidence: Evidence, face: Face, line: Line) -> bool:
    """Whether bounds turn a soft line into a firm one both ways, which explains why f rises."""
    ways = (evidence.around.into_box(sign * line.direction) for sign in (1, -1))
    least = max(2 * line.curvature, sqrt(face.flat))
    return all(dot(way, evidence.hessian.dot(way)) > least for way in ways)


def _is_coarse(evidence: Evidence) -> bool:
    """Whether f is too noisy for a valley to be followed. A gradient can follow one for longer."""
    around, f = evidence.around, evidence.point.f
    share = around.resolution / min(around.noise.unit(f), 1.0)
    if not evidence.problem.objective.has_gradient:
        return share > NEGLIGIBLE
    return share > CLEAR * CLEAR_SHARE and around.resolution > CLEAR * around.noise.rounding(f)


def _runaways(evidence: Evidence, face: Face, loose: list[Line]) -> Descent | tuple[int, ...]:
    """The variables whose travel f levels off along: it rises far behind, and never ahead."""
    around, x = evidence.around, evidence.point.x
    for drift in _drifts(face, loose):
        if not drift.any():
            continue
        line = face.line(drift, 1.0)._replace(curvature=0.0)
        if around.box.room(x, line.direction) < FARTHEST * line.reach:
            continue
        back = -face.embed(drift)
        back *= min(around.box.room(x, back), 1.0)
        if (behind := around.change(back)) > around.clear:
            ahead = walk(around, line, NEAREST * line.reach, wary=True)
            if isinstance(ahead, Descent):
                return ahead
            if ahead == inf and around.change(NEAREST * back) < NEAREST * behind / 2:
                named = (abs(drift) > NAMED * abs(face.travel)) & (drift * face.travel > 0)
                return tuple(face.free.nonzero()[0][named].tolist())
    return ()


def _drifts(face: Face, loose: list[Line]) -> Iterator[Array]:
    """The run's travel along the `loose` lines, all of it, and that of its least held variable."""
    if loose:
        yield face.travel_along(loose)
    yield face.travel
    if len(moved := face.travel.nonzero()[0]) > 1:
        least = moved[abs(face.travel[moved]).argmin()]
        yield np.where(np.arange(len(face.travel)) == least, face.travel, 0.0)
