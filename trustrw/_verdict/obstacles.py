"""Why f does not fall as its gradient says."""

from enum import Enum
from math import inf

from .._arrays import Array, dot
from .._curvature.stencil import PENALTY_JUMP
from .._problem.point import CLEAR_RISE
from .lines import RESOLVED_STEP
from .neighbourhood import Neighbourhood
from .status import AT_KINK, AT_PENALTY, WRONG_GRADIENT, Ending, Status


class Obstacle(Enum):
    """Each is the ending that it causes."""

    NON_FINITE = Ending.of(Status.NON_FINITE, "fun")
    PENALTY = Ending(Status.NON_FINITE, AT_PENALTY)
    KINK = Ending(Status.STALLED, AT_KINK)
    WRONG_SLOPE = Ending(Status.STALLED, WRONG_GRADIENT)
    CURVATURE = Ending(Status.STALLED)


def find_obstacle(around: Neighbourhood, step: Array) -> Obstacle:
    """Compare f with its slope along `step`, over the least length at which that must show."""
    slope = -dot(around.point.grad, step)
    length = max(
        CLEAR_RISE * (around.resolution / slope), RESOLVED_STEP * around.rounding_length(step)
    )
    if length > around.box.room(around.point.x, step):
        return Obstacle.CURVATURE
    claimed = length * slope
    ahead, inside = around.change(length * step), around.box.room(around.point.x, -step) >= length
    behind = around.change(-length * step) if inside else claimed
    if ahead == inf:
        return Obstacle.NON_FINITE
    if ahead > PENALTY_JUMP * max(claimed, abs(behind)):
        return Obstacle.PENALTY if inside else Obstacle.CURVATURE
    if abs(ahead + claimed) < claimed / 2:
        return Obstacle.CURVATURE
    if inside and abs(behind - claimed) < claimed / 3:
        return Obstacle.KINK
    is_straight = abs(ahead + behind) < max(abs(ahead), claimed) / 2
    return Obstacle.WRONG_SLOPE if is_straight else Obstacle.CURVATURE
