"""The last attempt to refute a minimum: trying f where the Hessian is too soft to be believed.

The same lines tell a direction that is flat both ways, which is redundant, from one that is flat
one way, which is a runaway.
"""

from math import inf

from .._arrays import Array, norm
from ..subproblem.step import Step
from .curvature import Line
from .evidence import Evidence
from .face import Face, Probe
from .lines import LINES, NEAREST, Shape
from .status import AT_KINK, Ending, Status

NAMED = 0.05
"""A variable is a runaway if the line that levels off holds this share of its travel."""


def try_soft_lines(evidence: Evidence, success: Ending) -> Ending | Step:
    """A descent, a kink, or the `success` with its runaways named."""
    face, lines = evidence.face(evidence.interior), evidence.lines
    if (firm := face.curvature.firm_line()).curvature > 0:
        lines.glance(face.embed(firm.direction), firm.curvature)
    loose = []
    for count, (line, probe) in enumerate(_doubtful(evidence, face)):
        shape = lines.explore(*probe) if count < LINES and not lines.descent else Shape.RISES
        if shape is Shape.KINK and (line.curvature <= 0 or not evidence.problem.exact):
            return Ending(Status.STALLED, AT_KINK)
        if shape not in (Shape.FLAT, Shape.QUADRATIC):
            loose.append(line.direction)
    runaway = _runaways(evidence, face, loose) if loose and not lines.descent else ()
    return lines.descent or success._replace(runaway=runaway)


def _doubtful(evidence: Evidence, face: Face) -> list[tuple[Line, Probe]]:
    """The lines on which the Hessian predicts no clear rise nearby."""
    found = []
    for line in face.curvature.soft_lines(face.travel):
        probe = face.probe(line)
        rise = 0.5 * probe.curvature * (NEAREST * probe.reach) ** 2
        if probe.reach and rise < evidence.lines.clear:
            found.append((line, probe))
    if found:
        evidence.problem.noise.measure(evidence.point)
    return found


def _runaways(evidence: Evidence, face: Face, loose: list[Array]) -> tuple[int, ...]:
    """The variables whose travel f levels off along: that along `loose` directions, or all."""
    for drift in (face.travel_along(loose), face.travel):
        if drift.any() and not evidence.lines.descent:
            direction, _, reach = face.probe(Line(drift / norm(drift), inf))
            if evidence.lines.explore(direction, 0.0, reach) is Shape.LEVELS_OFF:
                named = (abs(drift) > NAMED * abs(face.travel)) & (drift * face.travel > 0)
                return tuple(face.free.nonzero()[0][named].tolist())
    return ()
