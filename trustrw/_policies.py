"""The outer loop's decisions, as small pure functions. None depends on the units of f."""

from math import inf

from .subproblem.step import Step

POOR, GOOD = 0.25, 0.75
"""Ratios below POOR shrink the radius, and those above GOOD let it grow (the usual values)."""

EXTRAPOLATE_ABOVE = 1.1
HARD_CASE_SHARE = 0.5
GROW = 2.0
GROW_FAST = 10.0
SHRINK = 0.1, 0.5
FIRST = 10.0
ETA_MAX = 0.5
ETA_POW = 0.5


def reduction_ratio(actual: float, predicted: float) -> float:
    """actual/predicted, and −inf where either is meaningless, so that the step is rejected."""
    if not (0 < predicted < inf and -inf < actual < inf):
        return -inf
    return actual / predicted


def first_radius(grad_norm: float, product_norm: float, x_norm: float) -> float:
    """Ten times the length over which the gradient changes by its own size.

    `product_norm` is |Hg|/|g|. Without one, or next to a saddle, the size of x has to serve.
    """
    natural = FIRST * grad_norm / product_norm if product_norm else 0.0
    return max(natural, 1e-3 * x_norm) if 1e-100 < natural < 1e100 else max(x_norm, 1.0)


def next_radius(radius: float, length: float, ratio: float, slope: float, actual: float) -> float:
    """The radius after a step of this length. `slope` is −g·p and `actual` is f's decrease."""
    if ratio < POOR:
        # The minimum of the parabola through f, its slope, and the trial value.
        best = 0.5 * slope / (slope - actual) if slope > actual else 0.0
        return length * min(max(best, SHRINK[0]), SHRINK[1])
    if ratio > GOOD:
        return max(radius, length * (GROW_FAST if abs(ratio - 1) < 1e-3 else GROW))
    return radius


def forcing_term(grad_norm: float, first_grad_norm: float) -> float:
    """The subproblem's relative residual. It falls with g, for superlinear convergence."""
    return min(ETA_MAX, (grad_norm / first_grad_norm) ** ETA_POW) if first_grad_norm else ETA_MAX


def hard_case_update(step: Step) -> Step | None:
    """The minimum-norm step of thesis §7.1, if it keeps a fair share of the model's decrease.

    Unguarded, it is zero at a saddle, and the method converges there.
    """
    inner = step.minimum_norm
    return inner if inner and inner.fun <= HARD_CASE_SHARE * step.fun < 0 else None


def is_unbounded(f: float, x_norm: float, f0: float, x0_norm: float, straight: bool) -> bool:
    """Whether f has fallen absurdly far, or x has gone far and the model is still `straight`."""
    distance = x_norm / max(x0_norm, 1.0)
    return f < -1e100 * max(abs(f0), 1.0) or distance > (1e12 if straight else 1e60)
