"""`check_derivatives`: which derivative is wrong, and in which entry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_point
from .._problem.box import parse_bounds
from .._problem.objective import Objective
from ..subproblem.hessian import Hessian, as_hessian
from ..subproblem.workspace import Workspace

STEPS = 10.0 ** -np.arange(1, 12)
"""Differences are taken at each of these shares of max(|x|, 1), and the steadiest is used."""

GROUPS = 100
"""Beyond this many variables they are checked in groups, and a group that fails is split."""


class Mismatch(NamedTuple):
    """An entry of a derivative that differs from its finite-difference estimate."""

    function: str
    entry: tuple[int, ...]
    given: float
    expected: float

    def __str__(self) -> str:
        where = f"{self.function}[{', '.join(map(str, self.entry))}]"
        return f"{where} is {self.given:.8g}, but finite differences give {self.expected:.8g}"


@dataclass(frozen=True)
class DerivativeReport:
    """True when the derivatives agree with finite differences. Print it to see what is off."""

    mismatches: tuple[Mismatch, ...]

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(map(str, self.mismatches)) or "The derivatives match finite differences."


def check_derivatives(
    fun: Callable[..., Any],
    x: ArrayLike,
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
) -> DerivativeReport:
    """Compare `jac` with differences of `fun`, and `hess` and `hessp` with differences of `jac`.

    The arguments are those of `scipy.optimize.minimize`. Choose a generic x: at zero or at a
    minimum, many wrong terms vanish. No function is called outside `bounds`: x is moved in, and
    a fixed variable is not checked.

    Returns
    -------
    DerivativeReport
        Its `mismatches` hold the function, entry, given and expected value of up to ten wrong
        entries. Second derivatives are checked only once the gradient is right.

    Examples
    --------
    >>> print(check_derivatives(lambda x: x @ x, [1.0, 2.0], jac=lambda x: [2 * x[0], x[1]]))
    jac[1] is 2, but finite differences give 4
    """
    point = as_point(x, "x")
    workspace, args = Workspace(len(point)), args if isinstance(args, tuple) else (args,)
    box = parse_bounds(bounds, len(point))
    objective, point = Objective(fun, jac, args, box, workspace), box.clip(point)
    if not objective.has_gradient:
        raise ValueError(f"jac must be callable or True, got {jac!r}")
    if (f := objective.value(point, refusals=())) == np.inf:
        raise ValueError("at x, fun gave NaN or infinity; expected a finite number")
    objective.look_for_float32(point, f)

    def value(y: Array) -> Array:
        return np.array([objective.value(y)])

    def gradient(y: Array) -> Array:
        found = objective.nearby_gradient(y, doubtful=False)
        return np.full(len(y), np.nan) if found is None else found

    grad, compare = objective.gradient(point), partial(_Comparison, objective, point)
    wrong = compare("jac", value, lambda v: grad[v != 0] @ v[v != 0]).run()
    if not wrong and hess is not None:
        given = as_hessian(hess(point.copy(), *args), workspace, "hess", symmetrise=False)
        wrong = compare("hess", gradient, given.dot).run()
    if not wrong and hessp is not None:
        given = Hessian(lambda v: hessp(point.copy(), v, *args), workspace, "hessp")
        wrong = compare("hessp", gradient, given.dot).run()
    return DerivativeReport(wrong)


@dataclass
class _Comparison:
    """Compares `claimed`, a derivative along a direction, with differences of `function`."""

    objective: Objective
    x: Array
    name: str
    function: Callable[[Array], Array]
    claimed: Callable[[Array], Any]

    def run(self) -> tuple[Mismatch, ...]:
        variables = self.objective.box.movable(len(self.x))
        found = self._mismatches(variables) if len(variables) else iter(())
        return tuple(mismatch for _, mismatch in zip(range(10), found, strict=False))

    def _mismatches(self, variables: Any) -> Iterator[Mismatch]:
        x, box = self.x, self.objective.box
        sizes, inward = np.maximum(abs(x), 1), box.inward(x)
        signs = np.copysign(1, self.objective.workspace.gaussian)
        signs = np.where(box.gap(x) < sizes, inward, signs)
        steps = signs * np.minimum(sizes, np.maximum(box.upper - x, x - box.lower))
        for group in np.array_split(variables, min(GROUPS, len(variables))):
            direction = np.zeros(len(x))
            direction[group] = steps[group]
            given = np.atleast_1d(self.claimed(direction))
            expected, wrong = self._judge(direction, given)
            if len(group) > 1 and wrong.any():
                yield from self._mismatches(group)
                continue
            column, length = int(group[0]), direction[group[0]]
            for row in np.flatnonzero(wrong).tolist():
                entry = (column,) if self.name == "jac" else (row, column)
                yield Mismatch(self.name, entry, given[row] / length, expected[row] / length)

    def _judge(self, direction: Array, given: Array) -> tuple[Array, Any]:
        """The best estimate of each entry, and whether `given` is outside its uncertainty."""
        x, steps = self.x, STEPS[:, None]
        with np.errstate(all="ignore"):  # long steps may leave the domain
            ahead = np.array([self.function(x + step * direction) for step in STEPS])
            if central := self.objective.box.room(x, -direction) >= STEPS[0]:
                behind = np.array([self.function(x - step * direction) for step in STEPS])
            else:  # the parabola through three points inside gives the one outside
                beyond = np.array([self.function(x + 2 * step * direction) for step in STEPS])
                behind = 3 * (self.function(x) - ahead) + beyond
            estimates = (ahead - behind) / (2 * steps)
            noise = self.objective.precision * (abs(ahead) + abs(estimates)) / steps
            noise *= 1 if central else 4
            doubt = np.nan_to_num(abs(np.diff(estimates, axis=0)) + noise[1:], nan=np.inf)
            best = doubt.argmin(axis=0), np.arange(len(given))
            expected = estimates[1:][best]
            close = abs(given - expected) <= 10 * doubt[best]
            matched = (abs(given - estimates) <= 1e-6 * abs(given)).any(axis=0) & (given != 0)
        return expected, ~((close | matched) & np.isfinite(given))
