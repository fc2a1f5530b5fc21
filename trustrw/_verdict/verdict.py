"""The verdict on a point that looks final: go on from a better one, or end with a status.

Without `gtol` it uses nothing that an option or the path can bend. It equilibrates the Hessian for
itself, measures in units of f, and tries on the real function whatever the model leaves in doubt.
"""

from functools import cached_property
from math import inf, sqrt
from typing import Any

import numpy as np

from .._arrays import EPS, Array, dot, norm
from .._problem.box import Mask
from .._problem.equilibration import Equilibration, equilibrate
from .._problem.objective import Point
from .._problem.problem import Problem
from .._problem.scaling import unit_scale
from ..subproblem.hessian import Hessian
from ..subproblem.methods import default_solver
from ..subproblem.step import Step
from .curvature import LENIENT, Line
from .face import Face
from .lines import MARGIN, NEAREST, Lines, Obstacle, Shape
from .status import (
    AT_KINK,
    AT_PENALTY,
    AT_ROUNDING_FLOOR,
    AT_SADDLE,
    COLLAPSED,
    WRONG_GRADIENT,
    Ending,
    Status,
)

MATRIX_SIZE = 50
"""Up to this size an operator is turned into a matrix, whose spectrum hides nothing."""

UNPOLISHED = 1e3
"""The loop's steps are inexact, so a promise may be this many times the one that it stops at."""

AGREEMENT = 1e-10
"""A promise that f does not keep is excused below this share of f's unit: the gradient has an
error of its own, as when it comes from differences or from a solver's tolerance."""

ROUNDS = 25
"""The run goes on at most this many times in a row without lowering f."""

CONTRADICTIONS = 3
"""It ends once f has contradicted its gradient this often, even if it still falls a little."""

AGREE = 100
LINES = 8
"""The most lines of one kind that are tried."""

NAMED = 0.05
"""A variable is a runaway if the line that levels off holds this share of its travel."""


class Verdict:
    def __init__(self, problem: Problem, gtol: float | None, check_curvature: bool) -> None:
        self.problem, self.gtol, self.check_curvature = problem, gtol, check_curvature
        self._last: Point | None = None
        self._level = inf  # f, when the run was last told to go on from a lower value
        self._rounds = self._visits = self._contradictions = 0
        self._non_finite = ""

    def collapse(self, point: Point, model: Any) -> Ending | None:
        return Case(self.problem, point, model, 0.0)._collapse()

    def note_non_finite(self, name: str) -> None:
        """The derivative `name` could not be had at a lower point."""
        self._non_finite = name

    def judge(self, point: Point, model: Any, last_chance: bool) -> Ending | Step | None:
        """An ending, a step to go on with, or None if `gtol` may yet be met by luck."""
        if point.f < self._level - MARGIN * self.problem.noise.resolution(point.f):
            self._level, self._rounds = point.f, 0
        self._rounds += 1
        self._visits = self._visits + 1 if point is self._last else 1
        stuck = self._visits > 1 or self._rounds > ROUNDS
        self._last, culprit, self._non_finite = point, self._non_finite, ""
        case = Case(self.problem, point, model, self.gtol)

        with np.errstate(all="ignore"):  # lines may leave f's domain
            if self.gtol is not None and point.grad_norm <= self.gtol:
                answer = case.second_order() if self.check_curvature else Ending(Status.CONVERGED)
            else:
                answer = case.first_order(not stuck) or case.conclusion(self.check_curvature)
                if self.gtol is not None and isinstance(answer, Ending) and not answer.status:
                    message = AT_ROUNDING_FLOOR.format(point.grad_norm, self.gtol)
                    return Ending(Status.STALLED, message) if last_chance else None

        self._contradictions += case.contradicted
        if self._contradictions >= CONTRADICTIONS:
            return Ending(Status.STALLED, WRONG_GRADIENT)
        if isinstance(answer, Step) and (self._visits > 2 or self._rounds > ROUNDS + 3):
            return Ending.of(Status.NON_FINITE, culprit) if culprit else Ending(Status.STALLED)
        return answer


class Case:
    """The evidence about one point. Each part is gathered only if it is needed."""

    def __init__(self, problem: Problem, point: Point, model: Any, gtol: float | None) -> None:
        self.problem, self.point, self._model, self._thorough = problem, point, model, gtol is None
        self._gtol = gtol
        self.lines = Lines(problem, point)
        self.contradicted = False
        self._faces: dict[bytes, Face] = {}

    def first_order(self, guided: bool) -> Ending | Step | None:
        """An objection to calling the point stationary, if there is one."""
        point, lines, noise = self.point, self.lines, self.problem.noise
        face, step = self._newton_step()
        if face is None:
            return None
        promise = -0.5 * dot(point.grad, step)
        if promise > MARGIN * lines.resolution and not self._is_rounding(step):
            lines.backtrack(step)
            unkept = promise > max(MARGIN * lines.resolution, AGREEMENT * noise.unit(point.f))
            obstacle = lines.obstacle(step) if unkept else None
            self.contradicted = obstacle is Obstacle.WRONG_SLOPE
            if lines.descent:
                return lines.descent
            if obstacle and not (guided and obstacle is Obstacle.CURVATURE and self._guides(step)):
                return self._collapse() or self._blame(obstacle)
        if guided and promise > UNPOLISHED * noise.polished(point.f) and self._guides(step):
            noise.measure(point)  # or f's noise could veto the step
            return Step(step, 0.0, 0.0, -promise, "interior", 0.0)

        if (slope := face.curvature.flat_slope()).any():
            direction, _, reach = face.probe(Line(slope / norm(slope), 0.0))
            step = self.problem.box.move(point.x, reach * direction) - point.x
            if -dot(point.grad, step) > MARGIN * lines.resolution:
                lines.explore(direction, 0.0, reach)
            if lines.descent is None and -NEAREST * dot(point.grad, step) > lines.clear:
                lines.backtrack(step)
                if not lines.descent and (obstacle := lines.obstacle(step)) != Obstacle.CURVATURE:
                    return self._collapse() or self._blame(obstacle)
        return lines.descent

    def second_order(self) -> Ending | Step:
        """Follow negative curvature, on the free variables and on those that a bound barely holds."""
        convex = True
        barely_held = (self._unheld != self._interior).any()
        for free in (self._interior, self._unheld)[: 1 + barely_held]:
            if not free.any():
                continue
            negative = self._negative_lines(free)
            for line in (negative or [])[:LINES]:
                self.lines.escape(*self._face(free).probe(line))
                if self.lines.descent:
                    return self.lines.descent
            if negative and not self._is_nearly_convex(free):
                if free is self._interior and self.problem.exact:
                    return Ending(Status.STALLED, AT_SADDLE)
                convex = False
            convex &= negative is not None
        return Ending(Status.CONVERGED, convex=convex)

    def conclusion(self, check_curvature: bool) -> Ending | Step:
        """The point is stationary. Try to refute that it is a minimum, and name its runaways."""
        answer = self.second_order() if check_curvature else Ending(Status.CONVERGED)
        if isinstance(answer, Step) or answer.status or not self._interior.any():
            return answer
        if collapse := self._collapse():
            return collapse
        face, lines = self._face(self._interior), self.lines
        if (firm := face.curvature.firm_line()).curvature > 0:
            lines.glance(face.embed(firm.direction), firm.curvature)
        doubtful = []
        for line in face.curvature.soft_lines(face.travel):
            probe = face.probe(line)
            if probe.reach and probe.curvature * (NEAREST * probe.reach) ** 2 < 2 * lines.clear:
                doubtful.append((line, probe))
        if doubtful:
            self.problem.noise.measure(self.point)
        drift = np.zeros(len(face.travel))
        for count, (line, probe) in enumerate(doubtful):
            shape = lines.explore(*probe) if count < LINES and not lines.descent else Shape.RISES
            if shape is Shape.KINK and (line.curvature <= 0 or not self.problem.exact):
                return Ending(Status.STALLED, AT_KINK)
            if shape not in (Shape.FLAT, Shape.QUADRATIC):
                drift += line.direction * dot(line.direction, face.travel - drift)
        runaway = np.zeros(len(drift), dtype=bool)
        if drift.any() and not lines.descent:
            direction, _, reach = face.probe(Line(drift / norm(drift), inf))
            if lines.explore(direction, 0.0, reach) is Shape.LEVELS_OFF:
                runaway = (abs(drift) > NAMED * abs(face.travel)) & (drift * face.travel > 0)
        return lines.descent or answer._replace(
            runaway=tuple(self._interior.nonzero()[0][runaway].tolist()),
        )

    @cached_property
    def _hessian(self) -> Hessian:
        hessian: Hessian = self._model.current().hessian
        if hessian.matrix is not None or hessian.n > MATRIX_SIZE or not self._thorough:
            return hessian
        if self.problem.exact:
            return hessian.formed()
        return self.problem.matrix_by_differences(self.point)

    @cached_property
    def _balance(self) -> Equilibration:
        hessian, problem = self._hessian, self.problem
        dense = isinstance(hessian.matrix, np.ndarray)
        guess = unit_scale(hessian.matrix) if dense else self._model.current().metric.scale
        return equilibrate(problem, self.point, hessian.with_scale(guess))

    @cached_property
    def _interior(self) -> Mask:
        return self.problem.box.gap(self.point.x) > 0

    @cached_property
    def _unheld(self) -> Mask:
        """The variables that no bound holds, or holds with a multiplier that f could not show."""
        box, point = self.problem.box, self.point
        if self._interior.all():
            return self._interior
        if self._gtol is not None and point.grad_norm <= self._gtol:
            return self._interior | ((box.lower < box.upper) & (abs(point.grad) <= self._gtol))
        pressure = point.grad * box.inward(point.x) * self._balance.scale
        return self._interior | (
            (box.lower < box.upper) & (pressure <= sqrt(self.lines.resolution))
        )

    def _face(self, free: Mask) -> Face:
        if (key := free.tobytes()) not in self._faces:
            self._faces[key] = Face(self.problem, self.point, self._hessian, self._balance, free)
        return self._faces[key]

    def _newton_step(self) -> tuple[Face | None, Array]:
        """Newton's step on the variables that it does not push through a bound that they touch."""
        box, point, free = self.problem.box, self.point, self._unheld
        touching = box.gap(point.x) * abs(point.grad) <= self.lines.resolution
        while free.any():
            face = self._face(free)
            step = face.embed(face.curvature.newton_step())
            blocked = touching & (-step * box.inward(point.x) > box.gap(point.x))
            if not blocked.any():
                return face, step
            free = free & ~blocked
        return None, np.zeros(len(free))

    def _negative_lines(self, free: Mask) -> list[Line] | None:
        """Definiteness has no units, so the loop's own solver can show it, and soonest.

        A tolerance has units. The loop's solver may apply one only if its scale is near ours.
        """
        if self._thorough and self._face(free).is_small:
            return self._face(free).curvature.negative_lines(None)
        definite, quadratic = self._model.definiteness(free)
        if definite:
            return []
        model = self._model.current()
        ratios = (
            self._balance.scale / (1.0 if model.metric.scale is None else model.metric.scale)
        )[free]
        agrees = ratios.max() <= AGREE * ratios.min()
        return self._face(free).curvature.negative_lines(quadratic if agrees else None)

    def _is_nearly_convex(self, free: Mask) -> bool:
        """Whether negative curvature that led nowhere is negligible, in our units or the user's.

        An eigenvalue λ is worth about λ² units of f, so f cannot show one below the root of ε.
        """
        share = self.lines.resolution / self.problem.noise.unit(self.point.f)
        if (
            self._face(free).curvature.is_convex(min(max(30 * sqrt(share), LENIENT), 1e-3))
            is not False
        ):
            return True
        hessian = self._hessian if free.all() else self._hessian.restricted(free.nonzero()[0])
        return (
            default_solver("auto", hessian, self.point.grad[free]).is_convex(LENIENT) is not False
        )

    def _is_rounding(self, step: Array) -> bool:
        """Whether the step gains nothing, apart from moves that are lost in the rounding of x."""
        kept = np.where(abs(step) > MARGIN * EPS * abs(self.point.x), step, 0.0)
        if (kept == step).all():
            return False
        return abs(dot(kept, self._hessian.dot(kept))) <= MARGIN * self.lines.resolution

    def _guides(self, step: Array) -> bool:
        """Whether the gradient changes along `step` as the Hessian says, and so is not noise."""
        problem, point = self.problem, self.point
        if not problem.objective.has_gradient:
            return False
        for share in (0.1, 0.003):
            x = problem.box.move(point.x, share * step)
            grad, move = problem.objective.nearby_gradient(x), x - point.x
            expected = dot(move, self._hessian.dot(move))
            if grad is not None and abs(dot(move, grad - point.grad) - expected) < 0.2 * abs(
                expected
            ):
                return True
        return False

    def _collapse(self) -> Ending | None:
        """A likelihood whose variance collapses has a false minimum, where x's rounding is all."""
        rounding = EPS * self.point.x * np.sign(self.problem.workspace.gaussian)
        blur, fall = (
            dot(rounding, self._hessian.dot(rounding)),
            self.problem.noise.f0 - self.point.f,
        )
        return (
            Ending(Status.UNBOUNDED, COLLAPSED)
            if max(1e-2, 1e-6 * fall) < blur and fall > 1
            else None
        )

    def _blame(self, obstacle: Obstacle) -> Ending:
        if obstacle is Obstacle.NON_FINITE:
            return Ending.of(Status.NON_FINITE, "fun")
        if obstacle is Obstacle.PENALTY:
            return Ending(Status.NON_FINITE, AT_PENALTY)
        if obstacle is Obstacle.KINK:
            return Ending(Status.STALLED, AT_KINK)
        wrong = obstacle is Obstacle.WRONG_SLOPE and self.problem.objective.has_gradient
        return Ending(Status.STALLED, WRONG_GRADIENT if wrong else "")
