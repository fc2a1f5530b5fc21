"""Estimating the noise in f, whose terms may cancel or come from a solver.

Over closely spaced points, fourth differences of a smooth function are negligible, so what remains
is noise. Moré and Wild (SIAM J. Sci. Comput. 33, 2011) use differences in the same way.
"""

from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, dot
from .._line import BISECTIONS, Ray
from .objective import ULPS
from .point import CLEAR_RISE, NEGLIGIBLE, Point
from .problem import Problem

SPREADS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3)
"""The spacings, relative to x, at which f is sampled. A float32 part is constant over short ones.

Beyond the first two, fourth differences above `Levels.plausible` are taken for truncation error.
"""

NODES = (-29, -23, -16, -12, -5, 0, 7, 11, 19, 22, 31)
"""Samples at these multiples of a step give two fourth differences on each side. They are uneven,
because a rounded parabola can be exact at even ones."""

STEP_SPREAD = 1e-4
"""At the end of a step, this share of the step is added to the spacing of the samples."""

LARGEST_SHRINKAGE = 100
"""A measurement is out of date once |f| has shrunk by more than this factor."""

LARGEST_CHANGE = 100
"""It is also out of date once f has changed by more than this many times the noise."""

SAME_PLACE = 0.02
"""A measurement is not repeated where f is the same, and no variable has changed by more than this
share."""

SMOOTH_SPAN = 10
"""A smooth function's values span at least this many of its fourth differences. Noise spans one."""

LEAST_NOISE_SHARE = 1e-3
"""`noise_at` reports noise only if it exceeds this share of the range of the sampled values."""

SMOOTH_MISFIT = 1e-3
"""The spacing is not widened once the change in f matches g·s to this relative error, since no term
of f can then be constant over the samples."""


def _fourth_difference(first: int) -> Array:
    """The weights on five nodes that cancel any cubic, as large as those of 1, −4, 6, −4, 1."""
    nodes, weights = np.array(NODES[first : first + 5]), np.zeros(len(NODES))
    weights[first : first + 5] = 1 / (nodes[:, None] - nodes + np.eye(5)).prod(axis=1)
    return weights * (70 / (weights @ weights)) ** 0.5


FOURTH_DIFFERENCES = np.array([_fourth_difference(first) for first in (0, 1, 5, 6)])


class Scatter(NamedTuple):
    noise: float
    """The lesser of the two sides' fourth differences, since a jump on one side is not noise."""
    smooth: bool
    """Whether the differences are small and of one sign, as truncation error is and noise is
    not."""
    values: list[float]
    spacing: Array


def measured(problem: Problem, point: Point) -> Point:
    """The point, with the noise measured there in its levels."""
    noise, x = point.levels.noise, point.x
    if noise.x is x:
        return point
    is_same_value = abs(point.f - noise.f) < NEGLIGIBLE * abs(point.f)
    if is_same_value and noise.x is not None and (abs(x - noise.x) <= SAME_PLACE * abs(x)).all():
        return point
    return problem.with_noise(point, _widening_scatter(problem, point))


def with_current_noise(problem: Problem, point: Point) -> Point:
    """The point, with its noise measured again if an estimate above rounding is out of date.

    An old estimate may size steps for the rest of the run, but may not justify stopping.
    """
    levels, noise = point.levels, point.levels.noise
    if abs(problem.f0) < NEGLIGIBLE:  # in a refit, f may be zero but for the rounding of x
        rounding = ULPS * EPS * dot(abs(point.grad) * problem.box.interior(point.x), abs(point.x))
        if levels.resolution < rounding >= abs(point.f):
            return problem.with_noise(point, rounding)
    is_near = abs(point.f - noise.f) <= LARGEST_CHANGE * noise.size
    is_near &= abs(noise.f) <= LARGEST_SHRINKAGE * abs(point.f)
    return measured(problem, point) if levels.has_noise and not is_near else point


def noise_at(problem: Problem, x: Array, f: float, step: Array | float = 0.0) -> float:
    """The noise in f over points very close to x, or zero if f is smooth there.

    They also cover the end of the `step` that led there, as a rounded f may be constant over wide
    intervals.
    """
    sample = partial(_scatter, problem, x, f, SPREADS[1])
    found = sample(STEP_SPREAD * step) or sample()
    is_noisy = found and found.noise > LEAST_NOISE_SHARE * (max(found.values) - min(found.values))
    return found.noise if found and is_noisy else 0.0


def is_rounding(problem: Problem, x: Array, step: Array, values: tuple[float, float]) -> bool:
    """Whether the decrease between these `values` of f, over a step from x, is rounding error.

    It is if a tenth of it is one jump, or if f is noisy or undefined where it falls fastest.
    """
    f, gain = values[0], values[0] - values[1]

    def at(share: float) -> Array:
        return problem.box.move(x, share * step)

    def is_gradual(high: float, low: float) -> bool:
        return not 0.1 * gain < high - low < inf

    ray = Ray(lambda share: problem.objective.value(at(share)) - f, {1.0: -gain})
    ends = ray.bisect(0, 1, lambda a, b, c: 2 * b <= a + c, is_gradual, 3 * BISECTIONS)
    if not is_gradual(*map(ray, ends)) or inf in map(ray, ends):
        return True
    return noise_at(problem, x + ends[1] * step, f + ray(ends[1]), step) > gain / CLEAR_RISE


def _scatter(
    problem: Problem, x: Array, f: float, spread: float, along: Array | float = 0.0
) -> Scatter | None:
    """Sample f on both sides of x, or beside it if a bound is near. None if f's domain ends."""
    objective, box, span = problem.objective, problem.box, NODES[-1] - NODES[0]
    room = np.maximum(box.upper - x, x - box.lower) / (2 * span)
    jitter = np.clip(spread * x * objective.workspace.gaussian + along, -room, room)
    spacing = (x + jitter) - x  # so that the points are not rounded
    if (is_near := box.gap(x) < NODES[-1] * abs(spacing)).any():
        centre = x + is_near * box.inward(x) * NODES[-1] * abs(spacing)
        values = objective.values([centre + k * spacing for k in NODES])
    else:
        values = objective.values([x + k * spacing for k in NODES if k])
        values.insert(NODES.index(0), f)
    if inf in values:
        return None
    sides = (FOURTH_DIFFERENCES @ (np.array(values) - f)).reshape(2, 2)
    one_sign = (sides > 0).all() or (sides < 0).all()
    smooth = bool(one_sign and max(values) - min(values) > SMOOTH_SPAN * abs(sides).max())
    return Scatter(float(abs(sides).max(axis=1).min()), smooth, values, spacing)


def _widening_scatter(problem: Problem, point: Point) -> float:
    """The noise at the first of the SPREADS whose fourth differences exceed f's rounding error.

    While a variable is held at its limit, the shortest are skipped: it can make a term so large
    that the other variables change it only in widely spaced jumps.
    """
    noise, is_held = 0.0, problem.box is not problem.objective.box
    for spread in SPREADS[3:] if is_held else SPREADS:
        found = _scatter(problem, point.x, point.f, spread)
        if found is None or (spread > SPREADS[1] and found.noise > point.levels.plausible):
            break
        if (
            found.noise
            > ULPS * problem.levels(max(found.values, key=abs), point.levels.noise).rounding
        ):
            return noise if found.smooth else found.noise
        noise = min(found.noise, ULPS * point.levels.rounding)  # any more comes from larger |f|
        rise = (NODES[-1] - NODES[0]) * dot(point.grad, found.spacing)
        if found.noise + abs(found.values[-1] - found.values[0] - rise) < SMOOTH_MISFIT * abs(rise):
            break
    return noise
