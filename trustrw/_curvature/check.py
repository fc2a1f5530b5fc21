"""`check_derivatives`: which derivative is wrong, and in which entry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import nan, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_point, padded
from .._problem.box import parse_bounds
from .._problem.objective import ULPS, Objective
from ..subproblem.hessian import Hessian, as_hessian
from ..subproblem.workspace import Workspace
from .comparison import Comparison

MATCHING_DIGITS = 0.4
"""An entry is right if some finite difference matches it to this share of the working digits."""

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
    grad, precision = objective.gradient(point), objective.precision

    def gradient(y: Array) -> Array:
        found = objective.nearby_gradient(y, doubtful=False)
        return np.full(len(y), np.nan) if found is None else found

    def compare(name: str, function: Any, at_x: Array, predict: Any) -> tuple[Mismatch, ...]:
        def change(step: Array) -> Array:
            """A central difference, where there is room, is accurate over many more lengths."""
            ahead = function(point + step)
            behind = function(point - step) if box.room(point, -step) >= 1 else nan
            return (ahead - behind) / 2 if np.isfinite(behind).all() else ahead - at_x

        rounding = ULPS * precision * abs(at_x)
        comparison = Comparison(point, change, predict, box, precision, float, rounding, True)
        with np.errstate(all="ignore"):  # long steps may leave the domain
            return tuple(islice(_mismatches(name, comparison, box.movable(len(point))), 10))

    def slope(v: Array) -> Array:
        return np.array([grad[v != 0] @ v[v != 0]])

    wrong = compare("jac", lambda y: np.array([objective.value(y)]), np.array([f]), slope)
    if not wrong and hess is not None:
        given = as_hessian(hess(point.copy(), *args), workspace, "hess", symmetrise=False)
        wrong = compare("hess", gradient, grad, given.dot)
    if not wrong and hessp is not None:
        given = Hessian(lambda v: hessp(point.copy(), v, *args), workspace, "hessp")
        wrong = compare("hessp", gradient, grad, given.dot)
    return DerivativeReport(wrong)


def _mismatches(name: str, comparison: Comparison, variables: Any) -> Iterator[Mismatch]:
    x, box, share = comparison.x, comparison.box, comparison.precision**MATCHING_DIGITS
    sizes, signs = np.maximum(abs(x), 1), np.copysign(1, Workspace(len(x)).gaussian)
    signs = np.where(box.gap(x) < sizes, box.inward(x), signs)
    steps = signs * np.minimum(sizes, np.maximum(box.upper - x, x - box.lower))
    for group in np.array_split(variables, min(GROUPS, len(variables))) if len(variables) else ():
        direction = padded(steps[group], group, len(x))
        given = comparison.predict(direction)
        _, wrong, found = comparison.along(direction, lambda predicted: share * abs(predicted))
        if not (finite := np.isfinite(given)).all():
            short = sqrt(comparison.precision)
            wrong, found = ~finite, comparison.change(short * direction) / short
        if len(group) > 1 and wrong.any():
            yield from _mismatches(name, comparison, group)
            continue
        column, length = int(group[0]), direction[group[0]]
        for row in np.flatnonzero(wrong).tolist():
            entry = (column,) if name == "jac" else (row, column)
            yield Mismatch(name, entry, given[row] / length, found[row] / length)
