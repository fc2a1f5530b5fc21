"""Variables that end so near to a bound that f cannot tell them from it."""

import numpy as np

from .._curvature.source import Local
from .._problem.box import Box
from .._problem.point import Point
from .._problem.problem import Problem
from .._verdict.reduced import MOST_LINES
from .weak import effects

NEAR_BOUND = 1e-8
"""A variable that starts this near to a bound, as in a refit, may be put on it too."""


def on_near_bounds(problem: Problem, local: Local) -> Point | None:
    """The point with each of them put on its bound. Only x and f are the new point's.

    One that has not come most of the way is left where it is, as it may be idle.
    """
    box, point, wasted = problem.box, local.point, 0
    if not isinstance(box, Box):
        return None
    bound = np.where(box.inward(point.x) > 0, box.lower, box.upper)
    gap, moved, levels = box.gap(point.x), point, point.levels
    is_near = (gap > 0) & (gap < np.maximum(abs(problem.x0 - bound) / 2, NEAR_BOUND))
    if not np.count_nonzero(is_near):
        return None
    changes = effects(problem, local, np.where(is_near, gap, 0.0))
    near = np.flatnonzero(is_near & (changes <= levels.clear))
    groups = [near[np.argsort(changes[near])]] if len(near) else []
    unseen = max(levels.rounding, min(levels.resolution, levels.gradient_slack))
    while groups and wasted < MOST_LINES:
        trial, group = moved.x.copy(), groups.pop()
        trial[group] = bound[group]
        if abs((f := problem.objective.value(trial)) - point.f) <= unseen:
            moved = moved._replace(x=trial, f=f)
        else:
            groups += np.array_split(group, 2)[::-1] if len(group) > 1 else []
            wasted += 1
    return None if moved is point else moved
