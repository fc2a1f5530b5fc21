"""Measuring the noise of f. Its terms may cancel, or come from a solver."""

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
"""The steps, relative to x, at which f is sampled. A float32 part is constant over short ones.

Scatter that shows only past the first two is f's shape, unless it is plausible as noise.
"""

NODES = (-29, -23, -16, -12, -5, 0, 7, 11, 19, 22, 31)
"""Samples at these multiples of a step give two fourth differences on each side. They are uneven,
because a rounded parabola can be exact at even ones."""

STEP_SPREAD = 1e-4
"""At the end of a step, the samples are also this share of it apart."""

NOISE_HOLDS = 100
"""A measurement is in doubt once f has changed by this many times the noise, or shrunk by as
much."""

SAME_PLACE = 0.02
"""It is not repeated where f is the same, and no variable has changed by more than this share."""

SMOOTH_SPAN = 10
"""A smooth function's values span at least this many of its fourth differences. Noise spans one."""

SMOOTH_MISFIT = 1e-3
"""If f follows its gradient to within this share, no part of it is hiding from the samples."""


def _fourth_difference(first: int) -> Array:
    """The weights on five nodes that cancel any cubic, as large as those of 1, −4, 6, −4, 1."""
    nodes, weights = np.array(NODES[first : first + 5]), np.zeros(len(NODES))
    weights[first : first + 5] = 1 / (nodes[:, None] - nodes + np.eye(5)).prod(axis=1)
    return weights * (70 / (weights @ weights)) ** 0.5


FOURTH_DIFFERENCES = np.array([_fourth_difference(first) for first in (0, 1, 5, 6)])


class Scatter(NamedTuple):
    noise: float
    """The lesser of the two sides' fourth differences: a jump on one side is a wall."""
    smooth: bool
    """Whether the differences keep one sign, as f's shape does and noise does not."""
    values: list[float]
    spacing: Array


def measured(problem: Problem, point: Point) -> Point:
    """The point, with its own noise in its levels."""
    noise, x = point.levels.noise, point.x
    if noise.x is x:
        return point
    is_level = abs(point.f - noise.f) < NEGLIGIBLE * abs(point.f)
    if is_level and noise.x is not None and (abs(x - noise.x) <= SAME_PLACE * abs(x)).all():
        return point
    return problem.with_noise(point, _widening_scatter(problem, point))


def confirmed(problem: Problem, point: Point) -> Point:
    """An estimate sizes steps for the rest of the run, but excuses nothing far from its place."""
    levels, noise = point.levels, point.levels.noise
    if abs(problem.f0) < NEGLIGIBLE:  # in a refit, f may be zero but for the rounding of x
        blur = ULPS * EPS * dot(abs(point.grad) * problem.box.interior(point.x), abs(point.x))
        if levels.resolution < blur >= abs(point.f):
            return problem.with_noise(point, blur)
    is_near = abs(point.f - noise.f) <= NOISE_HOLDS * noise.size
    is_near &= abs(noise.f) <= NOISE_HOLDS * abs(point.f)
    return point if is_near or levels.resolution <= levels.rounding else measured(problem, point)


def noise_at(problem: Problem, x: Array, f: float, step: Array | float = 0.0) -> float:
    """The scatter of f over points very close to x.

    They also cover the last of the `step` that led there, as rounding may come in wide stairs.
    """
    sample = partial(_scatter, problem, x, f, SPREADS[1])
    found = sample(STEP_SPREAD * step) or sample()
    is_noisy = found and found.noise > SMOOTH_MISFIT * (max(found.values) - min(found.values))
    return found.noise if found and is_noisy else 0.0


def is_rounding(problem: Problem, x: Array, step: Array, values: tuple[float, float]) -> bool:
    """Whether f's fall between these `values`, over a step from x, is a staircase of rounding.

    So it is if a tenth of it is one jump, or if f is noisy where it falls fastest.
    """
    f, gain = values[0], values[0] - values[1]

    def at(share: float) -> Array:
        return problem.box.move(x, share * step)

    def is_spread(high: float, low: float) -> bool:
        return not 0.1 * gain < high - low < inf

    ray = Ray(lambda share: problem.objective.value(at(share)) - f, {1.0: -gain})
    ends = ray.bisect(0, 1, lambda a, b, c: 2 * b <= a + c, is_spread, 3 * BISECTIONS)
    if not is_spread(*map(ray, ends)):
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
    """Over close points, fourth differences leave nothing of a smooth function but noise.

    A variable at its limit can make a term so large that the others change it in wide stairs.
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
        noise = min(found.noise, ULPS * point.levels.rounding)  # the rest is that of larger values
        rise = (NODES[-1] - NODES[0]) * dot(point.grad, found.spacing)
        if found.noise + abs(found.values[-1] - found.values[0] - rise) < SMOOTH_MISFIT * abs(rise):
            break
    return noise
