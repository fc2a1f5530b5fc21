"""Studying the Hessian when that is worth its cost: for a scale, and for an operator's entries."""

from math import sqrt

from ._arrays import Array
from ._objective import Point
from ._options import Options
from ._probing import Probes
from ._scaling import equilibrate, ruiz_round
from ._second_order import HessianSource
from .subproblem.hessian import Hessian

LONG_SOLVE = 6
LONG_RUN = 20
"""A survey is due once solves of over LONG_SOLVE products have cost LONG_RUN in all,"""

SLOW_RUN = 25
"""or after this many points, since it may be the region's shape that holds the steps back."""

PROBES = (5, 13, 29, 61, 127)
"""The sizes of a survey: primes, so that few patterns alias."""

TINY = 10
"""An operator this small is always turned into a matrix, which costs little more than a solve."""


class Schedule:
    """When a survey is due. The wait doubles after each one that changed nothing."""

    def __init__(self) -> None:
        self._patience = LONG_RUN
        self._spent = self._points = self._surveys_here = self._basis = 0

    def note_point(self) -> bool:
        """Count a new point, and return whether a survey is due."""
        self._points += 1
        self._surveys_here = self._basis = 0
        return self._points * LONG_RUN >= SLOW_RUN * self._patience

    def note_solve(self, products: int) -> None:
        if products > LONG_SOLVE:
            self._spent += products

    def basis_limit(self) -> int:
        """The length at which a Lanczos basis is interrupted for a survey."""
        return self._basis + max(LONG_SOLVE, self._patience - self._spent)

    def note_survey(self, changed: bool, basis: int) -> None:
        """A change restarts the solve, so repeated ones at a point must give it ever more room."""
        self._basis = 0 if changed else basis
        self._spent = self._points = 0
        self._surveys_here += 1
        self._patience = LONG_RUN + 2 * self._surveys_here**2 if changed else 2 * self._patience


class Surveyor:
    """Supplies each point's Hessian in the best form known so far."""

    def __init__(self, source: HessianSource, options: Options) -> None:
        n = source.objective.workspace.n
        self.source = source
        self.schedule = Schedule()
        self.rescales = isinstance(options.x_scale, str)
        self.recovers = options.subproblem == "auto" and options.preconditioner is None
        self.given_scale = None if isinstance(options.x_scale, str) else options.x_scale
        self.scale: Array | None = self.given_scale
        self._probes_needed = n if self.recovers and n <= TINY else 0
        self._most_probes = options.memory / (8 * n) / 4  # a band takes four arrays to assemble

    def hessian_at(self, point: Point) -> Hessian:
        hessian = self.source.at(point)
        if self._probes_needed and hessian.matrix is None:
            if self._probes_needed == hessian.n:
                hessian = hessian.with_matrix(hessian.dense())
            else:
                hessian = self._recover(Probes(hessian, self._probes_needed))
        hessian.scale = self.scale
        return hessian

    def survey(self, hessian: Hessian, multiplier: float, basis: int = 0) -> Hessian | None:
        """A better form of `hessian`, if there is one. Spends at most half of `basis` products."""
        better, scale = hessian, None
        if hessian.matrix is None and (self.rescales or self.recovers):
            affordable = min(basis / 2, self._most_probes)
            probes = Probes(hessian, max(m for m in PROBES if m <= affordable or m == PROBES[0]))
            if self.recovers and self._most_probes >= PROBES[0]:
                better = self._recover(probes)
            if self.rescales and better.matrix is None:
                scale = ruiz_round(self.scale, probes.row_norms() + multiplier)
        if self.rescales and better.matrix is not None:
            scale = equilibrate(better, multiplier)
        if scale is not None:
            self.scale = scale / scale.max()
            better = better.with_scale(self.scale)
        self.schedule.note_survey(better is not hessian, basis)
        return None if better is hessian else better

    def _recover(self, probes: Probes) -> Hessian:
        found = probes.matrix(sqrt(self.source.precision))
        hessian, self._probes_needed = found or (probes.hessian, 0)
        return hessian
