"""Drawing a case from its seed: a base problem, and the changes to it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from ..case import Case, Problem
from ..fits import cases as fits
from ..fits.objective import Array, Function
from ..frames import Changed, Frame
from .boxes import BOXES, FLOORS
from .endless import ENDLESS
from .functions import Padded
from .nonconvex import NONCONVEX
from .saddles import SADDLES

T = TypeVar("T")

FITS = [name.removesuffix("/0") for name in fits.case_names([0])]


def fit(rng: Generator) -> Problem:
    return fits.make_case(f"{rng.choice(FITS)}/{rng.integers(10**9)}").problem


PROBLEMS: dict[str, list[Callable[[Generator], Problem]]] = {
    "fit": [fit], "nonconvex": NONCONVEX, "saddle": SADDLES, "no minimum": ENDLESS,
}  # fmt: skip

FAMILY_ODDS = {"fit": 45, "nonconvex": 25, "saddle": 18, "no minimum": 12}
FORM_ODDS = {
    "hess": 24, "hessp": 20, "jac": 24, "none": 18,
    "sparse": 2, "operator": 2, "cs": 2, "2-point": 2, "3-point": 2, "bfgs": 2, "sr1": 2,
}  # fmt: skip
THRESHOLD_ODDS = {0: 79, 10: 9, 20: 6, 50: 3.2, 80: 1, 100: 1, 200: 0.8}
"""The sizes at which a solver may change its path. Zero is for no padding."""

CHANCES = {
    "units of x": 0.4, "offsets": 0.25, "rotation": 0.25, "units of f": 0.3, "constant": 0.15,
    "restart": 0.1, "box": 0.5,
}  # fmt: skip

LARGE = 30
"""Above this size, most cases without derivatives are given a gradient, to save time."""


def make_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    family = _choose(rng, FAMILY_ODDS)
    problem = PROBLEMS[family][rng.integers(len(PROBLEMS[family]))](rng)
    changes = _draw_changes(rng, problem)
    if "rotation" in changes:  # raw covariates, once mixed, are beyond float64
        problem = problem.in_clean_coordinates()
    case = _change(rng, family, problem, changes)
    for box in BOXES.keys() & changes:
        boxed = BOXES[box](rng, case)
        is_new = (boxed.lower != case.lower).any() or (boxed.upper != case.upper).any()
        case = boxed if is_new else _without(case, box)
    if "restart" in changes and np.isfinite(case.raw.hess(case.typical)).all():
        return replace(case, x0=case.typical)
    return _without(case, "restart")


def _without(case: Case, change: str) -> Case:
    return replace(case, changes=tuple(name for name in case.changes if name != change))


def _choose(rng: Generator, odds: Mapping[T, float]) -> T:
    weights = np.array(list(odds.values()))
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def _draw_changes(rng: Generator, problem: Problem) -> tuple[str, ...]:
    box = list(BOXES)[rng.integers(len(BOXES))]
    drawn = [box if name == "box" else name for name, p in CHANCES.items() if rng.random() < p]
    barred = set()
    if problem.answer is None:
        barred |= {"restart", *BOXES}
    if not problem.movable or (box in FLOORS and box in drawn):
        barred |= {"offsets", "rotation"}
    return tuple(name for name in drawn if name not in barred)


def _draw_size(rng: Generator, least: int) -> int:
    threshold = _choose(rng, THRESHOLD_ODDS)
    return max(least, threshold + int(rng.choice([-1, 0, 1, 1, 4]))) if threshold else least


def _draw_form(rng: Generator, problem: Problem, n: int) -> str:
    form = _choose(rng, FORM_ODDS)
    if form == "cs" and not problem.analytic:
        return "jac"
    return "jac" if form == "none" and rng.random() > (LARGE / n) ** 2 else form


def _change(rng: Generator, family: str, problem: Problem, changes: tuple[str, ...]) -> Case:
    size = len(problem.start)
    n = _draw_size(rng, size)
    clean, written, centre = _pad(rng, problem, n - size)
    lower = np.r_[np.broadcast_to(problem.lower, size), np.full(n - size, -np.inf)]
    frame = _draw_frame(rng, problem, changes, movable=np.isinf(lower))
    scale = 10 ** rng.uniform(-12, 12) if "units of f" in changes else 1.0
    constant = problem.unit * rng.choice([-1e3, 1e4, 1e6]) if "constant" in changes else 0.0
    x0 = frame.to_raw(np.r_[problem.start, centre + rng.choice([0, 1]) * rng.normal(size=n - size)])
    solution = None if problem.answer is None else frame.to_raw(np.r_[problem.answer, centre])
    return Case(
        family, problem, frame, Changed(written, frame, scale, constant), clean,
        x0, lower * frame.units, np.full(n, np.inf), solution, x0 if solution is None else solution,
        scale, changes, (_draw_form(rng, problem, n),), budget=(500 + 2 * n, 4000 + 500 * n),
    )  # fmt: skip


def _pad(rng: Generator, problem: Problem, more: int) -> tuple[Function, Function, Array]:
    """The clean and the written function, and the best values of their new variables."""
    centre, written = rng.standard_normal(more), problem.written or problem.clean
    if not more:
        return problem.clean, written, centre
    weights, coupling = rng.uniform(1, 10, more), rng.standard_normal(more) / np.sqrt(more)
    clean = Padded(problem.clean, len(problem.start), centre, weights, coupling, problem.unit)
    return clean, replace(clean, inner=written), centre


def _draw_frame(
    rng: Generator, problem: Problem, changes: tuple[str, ...], movable: Array
) -> Frame:
    n, size = len(movable), len(problem.start)
    decades = rng.choice([2, 6, 12]) if "units of x" in changes else 0
    units = 10 ** rng.uniform(-decades, decades, n)
    mixed = np.flatnonzero(movable & ("rotation" in changes))
    rotation = np.linalg.qr(rng.standard_normal((len(mixed), len(mixed))))[0]
    frame = Frame(units, np.zeros(n), mixed, rotation, problem.coordinates, size)
    if "offsets" not in changes:
        return frame
    z = np.r_[problem.start if problem.answer is None else problem.answer, np.zeros(n - size)]
    sizes = 1 / np.linalg.norm(frame.jacobian(frame.to_raw(z)), axis=0)
    offsets = movable * rng.standard_normal(n) * 10 ** rng.uniform(0, 6)
    return replace(frame, origin=offsets * sizes)
