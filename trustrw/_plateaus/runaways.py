"""The names of the runaways, from every line along which f was seen only to level off."""

import numpy as np

from .._arrays import Array
from .._verdict.status import Ending
from .limits import Limits

Lines = dict[int, Array]
"""For a variable, the line on which it goes out, with a part in each that follows it."""


def name_runaways(
    limits: Limits, profiles: Lines, tangents: Lines, x: Array, success: Ending
) -> Ending:
    """Name the variables that are held, and all on these lines or the verdict's drift.

    Each line's own variable is held too, so that the others get the limiting model's errors. A
    variable with a bound ahead has a finite best value, however far off that is.
    """
    drift = success.drift
    lines = {i: line for i, line in tangents.items() if drift is None or not drift[i]}
    lines |= {i: line for i, line in profiles.items() if limits.box.ends(i) == (x[i], x[i])}
    limits.hold_along(lines, x)
    limits.hold_walled(success.walled, x)
    if not (held := limits.outwards) and drift is None:
        return success
    outwards = np.zeros(len(x)) if drift is None else drift.copy()
    outwards[[*held]] = [*held.values()]
    is_named = (outwards != 0) & limits.problem.objective.box.is_open(outwards)
    return success._replace(runaway=tuple(np.flatnonzero(is_named).tolist()))
