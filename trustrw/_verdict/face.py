"""The evidence about a point in some of its variables, and in the user's units."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot
from .._problem.box import Mask
from .._problem.equilibration import Equilibration
from .._problem.objective import Point
from .._problem.problem import Problem
from ..subproblem.hessian import Hessian
from .curvature import Krylov, Line, Spectrum

SPECTRUM_SIZE = 200
"""A matrix up to this size is diagonalised."""


class Probe(NamedTuple):
    """A line to try: the arguments of the searches in `Lines`."""

    direction: Array
    curvature: float
    reach: float
    """The multiple of the direction that changes x by about its own size."""


class Face:
    """The Hessian on the variables `free`, equilibrated."""

    def __init__(
        self, problem: Problem, point: Point, hessian: Hessian, balance: Equilibration, free: Mask
    ) -> None:
        self.problem, self.point, self.free = problem, point, free
        self.scale = balance.scale[free]
        if not free.all():
            hessian = hessian.restricted(free.nonzero()[0])
        self.is_small = hessian.matrix is not None and hessian.n <= SPECTRUM_SIZE
        self.curvature = (Spectrum if self.is_small else Krylov)(
            hessian.with_scale(self.scale), point.grad[free] * self.scale, problem.precision,
            problem.noise.resolution(point.f),
        )  # fmt: skip
        self.travel = (point.x - problem.x0)[free] / self.scale
        self._sizes = np.maximum(abs(point.x), abs(problem.x0))[free] / self.scale

    def embed(self, scaled: Array) -> Array:
        """A step in the face's scaled variables, as one in all of the user's."""
        step = np.zeros(len(self.free))
        step[self.free] = scaled * self.scale
        return step

    def extent(self, line: Line) -> float:
        """The length along the line that changes x by about its own size."""
        return dot(abs(line.direction), self._sizes)

    def travel_along(self, directions: list[Array]) -> Array:
        """The combination of `directions` that is nearest to the run's travel.

        Each variable counts by its own size. In the scale, a runaway's whole travel is negligible.
        """
        weights, span = 1 / np.where(self._sizes > 0, self._sizes, 1.0), np.transpose(directions)
        weighted = span * weights[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        return span @ (
            np.linalg.lstsq(weighted / lengths, self.travel * weights, rcond=None)[0] / lengths
        )

    def probe(self, line: Line) -> Probe:
        """A line without positive curvature reaches at least as far as a firm one must go."""
        reach = self.extent(line)
        if line.curvature <= 0:
            reach = max(reach, sqrt(self.problem.noise.unit(self.point.f)))
        return Probe(self.embed(line.direction), line.curvature, reach)
