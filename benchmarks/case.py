"""A case: what a solver is given, and what the judge knows of its answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np

from .fits.coordinates import Coordinates
from .fits.objective import Array, Function
from .frames import Frame, Identity

MAIN_FORMS = ("hess", "hessp", "jac", "none")


@dataclass(frozen=True)
class Problem:
    """Points are in clean coordinates z, where a change of 1 in any variable is a large one."""

    name: str
    clean: Function
    start: Array
    answer: Array | None = None
    """A local minimiser, unless there is none to find."""
    infimum: float = nan
    """The value that f only tends to, if it levels off."""
    bottomless: Callable[[Array], bool] = lambda z: False
    """Whether f falls for ever from z."""
    lower: Array | float = -np.inf
    """The problem's own bounds."""
    written: Function | None = None
    """f as its user writes it, in `coordinates`, if that differs from `clean`."""
    coordinates: Coordinates = Identity()  # noqa: RUF009
    unit: float = 1.0
    """The change in f that stands for a change of 1 in a log-likelihood."""
    analytic: bool = True
    """Whether the gradient is accurate under a complex step."""
    steep: bool = False
    """Whether the curvature has no limit towards a bound."""
    movable: bool = True
    """False if a variable tends to zero, so that an offset or a rotation would lose its digits."""

    def in_clean_coordinates(self) -> "Problem":
        if isinstance(self.coordinates, Identity):
            return self
        return replace(self, written=None, coordinates=Identity())


@dataclass(frozen=True)
class Case:
    """A solver sees `raw`, `x0` and the box. `clean` is a function of z, and lacks the `scale`."""

    family: str
    problem: Problem
    frame: Frame
    raw: Function
    clean: Function
    x0: Array
    lower: Array
    upper: Array
    solution: Array | None
    """A local minimiser x, if one is known."""
    typical: Array
    """A feasible x near the solution, or else the start."""
    scale: float = 1.0
    changes: tuple[str, ...] = ()
    forms: tuple[str, ...] = MAIN_FORMS
    """The forms of derivative that it is run with, unless others are asked for."""
    gtol: float | None = None
    """A tolerance that suits its units, if any does."""
    budget: tuple[int, int] | None = None
    """`maxiter` and `maxfev`, so that how a run ends does not depend on the clock."""
    library: Any = None
    """The library's call of SciPy, if the case was caught from one."""
    races_fastest: bool = False
    """Whether its peer is the fastest of several, if it is large."""
    has_peer: bool = True
    referee: Any = None
    """What judges a result in place of the usual judge. It gives the judgement and the remarks."""
    task: Any = None
    """What to do in place of a plain fit: `task(watched, has_jac, is_peer)` gives the result."""
    after: Any = None
    """In a sequence of solves, `after(answers)` gives the next case, or None at the end."""
    is_warm: bool = False
    """Whether each of those is given the last one's `hess_inv`."""
    asks_errors: bool = False
    """Whether the run includes all the standard errors."""

    @classmethod
    def plain(cls, name: str, function: Any, x0: Array, bounds: Any, **rest: Any) -> "Case":
        """A case with no known answer, and no coordinates but its own."""
        ends = (-np.inf, np.inf) if bounds is None else (bounds.lb, bounds.ub)
        lower, upper = (np.full(len(x0), end, dtype=float) for end in ends)
        problem, frame = Problem(name, function, x0), Frame.plain(len(x0), Identity())
        return cls("plain", problem, frame, function, function, x0, lower, upper, None, x0, **rest)

    @property
    def is_generated(self) -> bool:
        return self.family != "plain"

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def has_minimum(self) -> bool:
        return self.problem.answer is not None or not self.is_generated

    def height(self, x: Array) -> float:
        """The clean f, in units of log-likelihood."""
        with np.errstate(all="ignore"):
            return self.clean.fun(self.frame.to_clean(x)) / self.problem.unit

    def free(self, x: Array) -> Array:
        return (self.lower < x) & (x < self.upper)

    def projected_gradient(self, x: Array, grad: Array) -> Array:
        return np.minimum(np.maximum(grad, x - self.upper), x - self.lower)

    def sizes(self, x: Array) -> Array:
        """The change in each variable, alone, that moves the clean ones by 1."""
        return 1 / np.linalg.norm(self.frame.jacobian(x), axis=0)

    def __str__(self) -> str:
        return ", ".join([self.problem.name, f"n = {len(self.x0)}", *self.changes])
