"""Telling a direction that is flat one way, which is a runaway, from one that is redundant."""

from collections.abc import Iterator
from math import inf

import numpy as np

from .._arrays import Array, padded
from .face import Face
from .searches import FARTHEST, NEAREST, Line, walk
from .surroundings import Descent

NAMED = 0.05
"""A variable is a runaway if the line that levels off holds this share of its travel."""


def find_runaways(face: Face, loose: list[Line]) -> Descent | tuple[int, ...]:
    """The variables whose travel f levels off along: it rises far behind, and never ahead.

    A variable with a bound ahead of it has a finite best value, however far off that is.
    """
    around, x, box = face.around, face.around.point.x, face.around.box
    for drift in _drifts(face, loose):
        if not drift.any():
            continue
        line = face.line(drift, 1.0)._replace(curvature=0.0)
        if box.room(x, line.direction) < FARTHEST * line.reach:
            continue
        back = -face.embed(drift)
        back *= min(box.room(x, back), 1.0)
        if (behind := around.change(back)) > around.clear:
            ahead = walk(around, line, NEAREST * line.reach, wary=True)
            if isinstance(ahead, Descent):
                return ahead
            if ahead == inf and around.change(NEAREST * back) < NEAREST * behind / 2:
                named = (abs(drift) > NAMED * abs(face.travel)) & (drift * face.travel > 0)
                named &= np.isinf(np.where(line.direction > 0, box.upper, box.lower))[face.free]
                return tuple(face.free.nonzero()[0][named].tolist())
    return ()


def _drifts(face: Face, loose: list[Line]) -> Iterator[Array]:
    """The run's travel along the `loose` lines, all of it, and that of its least held variable."""
    if loose:
        yield face.travel_along(loose)
    yield face.travel
    if len(moved := face.travel.nonzero()[0]) > 1:
        least = moved[abs(face.travel[moved]).argmin()]
        yield padded(face.travel[least], least, len(face.travel))
