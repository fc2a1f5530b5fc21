"""The outer loop's decisions, as small pure functions. None depends on the units of f.

The constants were tuned with the whole CUTEst set of docs/benchmarks.md in view.
"""

from math import inf, sqrt

from .._problem.point import CLEAR_RISE_SHARE
from ..subproblem.step import Step

POOR_RATIO, GOOD_RATIO = 0.25, 0.75
"""Ratios below POOR_RATIO shrink the radius, and those above GOOD_RATIO let it grow."""

MISLEADING_RATIO = 0.3
"""A ratio further than this from 1 puts the Hessian in doubt."""

MIDDLING_GROWTH = 1.1
"""Between them it grows this little, or a zigzag of middling steps could last for ever."""

FIRST_REACH, CONVEX_REACH = 3, 30
"""A longer first step can leave the basin that the start was chosen in. A start that is known
to be convex is seldom far from its minimum."""

FAR_AWAY = 1e12
"""At this multiple of its first size, x has gone far."""


def reduction_ratio(actual: float, predicted: float) -> float:
    """actual/predicted, and −inf where either is meaningless, so that the step is rejected."""
    if not (0 < predicted < inf and -inf < actual < inf):
        return -inf
    return actual / predicted


def first_radius(
    grad_norm: float, product_norm: float, x_norm: float, f: float, reach: float
) -> float:
    """`reach` times the length over which the gradient changes by its own size.

    `product_norm` is |Hg|/|g|. Without one, or next to a saddle, the size of x has to serve. Where
    f is nearly straight that length is absurd, so a step longer than x may not predict much more
    than all of f.
    """
    natural = reach * grad_norm / product_norm if product_norm else 0.0
    size = max(x_norm, 1.0)
    if not 1e-100 < natural < 1e100:
        return size
    return max(min(natural, max(size, 10 * abs(f) / grad_norm)), 1e-3 * x_norm)


def next_radius(radius: float, length: float, ratio: float, slope: float, actual: float) -> float:
    """The radius after a step of this length. `slope` is −g·p and `actual` is f's decrease."""
    if length == 0:
        return radius
    if ratio < POOR_RATIO:
        # The minimum of the parabola through f, its slope, and the trial value.
        best = 0.5 * slope / (slope - actual) if slope > actual else 0.0
        return max(min(length, radius) * min(max(best, 0.1), 0.5 if ratio > 0.01 else 0.25), 1e-150)
    if ratio > GOOD_RATIO:
        return max(radius, length * (10 if abs(ratio - 1) < 1e-3 else 2))
    return max(radius, MIDDLING_GROWTH * length)


def next_initial_scaling(initial_scaling: float, ratio: float) -> float:
    """The factor on a secant model's initial matrix, beyond the one that fits its pairs best.

    BFGS mends a step that was too long far sooner than one that was too short, so it is never below
    1. On a parabola, the last step would best have been 1/(2 − ratio) times as long.
    """
    return min(max(initial_scaling / sqrt(min(max(2 - ratio, 0.5), 2.0)), 1.0), 4.0)


def forcing_term(grad_norm: float, largest_grad_norm: float, ratio: float) -> float:
    """The subproblem's relative residual.

    It falls with the gradient, for superlinear convergence, but not below the error that the model
    showed in the last step's `ratio`: solving a poor model well is wasted. A model that was exact,
    as for a quadratic, is worth solving well at once.
    """
    progress = sqrt(grad_norm / largest_grad_norm) if largest_grad_norm else 0.0
    error = abs(ratio - 1)
    wanted = progress if progress < 1e6 * error else 1e6 * error
    forcing = max(wanted, error if error < 0.1 else 0.1, 1e-6)
    return forcing if forcing < 0.5 else 0.5


def hard_case_update(step: Step) -> Step:
    """The minimum-norm step of thesis §7.1, if it keeps half of the model's decrease.

    Unguarded, it is zero at a saddle, and the method converges there.
    """
    inner = step.minimum_norm
    return inner if inner and inner.fun <= 0.5 * step.fun < 0 else step


def is_straight(ratio: float, predicted: float, slope: float, fall: float) -> bool:
    """Whether f fell as predicted, and the curvature took under 1% from that prediction.

    A step that adds next to nothing to the run's whole `fall` is on a tail, however straight.
    """
    return ratio > GOOD_RATIO and predicted >= 0.99 * slope and predicted > CLEAR_RISE_SHARE * fall


def is_unbounded(f: float, x_norm: float, f0: float, x0_norm: float, straight: bool) -> bool:
    """Whether f has fallen absurdly far, or x has gone far and f still falls in a `straight` line.

    The second test must fire before x is so large that rounding hides the slope.
    """
    if f0 - f <= 1e100 and x_norm <= FAR_AWAY:
        return False
    fall, distance = (f0 - f) / max(abs(f0), 1.0), x_norm / max(x0_norm, 1.0)
    return fall > 1e100 or distance > (FAR_AWAY if straight and fall > 1 else 1e60)
