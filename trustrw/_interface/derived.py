"""The argument `of`: a function g of the variables, with its Jacobian by differences."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np

from .._arrays import REFUSALS, Array, as_array, padded
from .._metric.seed import Seed
from .._problem.box import Space
from ..subproblem.workspace import SEED

SMALL_GROUP = 8
"""So few variables are differenced one by one, without asking whether g depends on any."""

FIRST_STEP, LEAST_STEP = 0.01, 1e-7
"""A step starts at the first share of the variable's error, or the second of the variable."""

SLOPE_AGREEMENT, SHORTENING, MOST_SLOPE_STEPS = 1e-5, 8, 16
"""It is shortened until the slopes over it and over half of it agree, or rounding takes over."""

LARGEST_STANDARD_ERROR = 1e3
"""The error of a variable with next to no effect is cut to this many times its size."""


class Derived:
    """`errors` are the variables' standard errors if the others were fixed, or guesses at them."""

    def __init__(self, function: Callable[[Array], Any], x: Array, box: Space, errors: Array):
        if not callable(function):
            raise ValueError(f"of must be a function of x, got {function!r:.60}")
        self._function, self._box, self._errors = function, box, errors
        with np.errstate(all="ignore"):
            first = as_array(function(x.copy()), "the value of `of`")
        if first.ndim > 1 or not first.size:
            raise ValueError(f"of must give a number or a 1-D array, got shape {first.shape}")
        if not np.isfinite(first).all():
            raise ValueError(f"of must be finite at the fit, got {first}")
        self.is_scalar, self.estimates = first.ndim == 0, first.flatten()
        self._gradient = lru_cache(8)(lambda data, row: self.jacobian(np.frombuffer(data), [row]))

    def __call__(self, x: Array) -> Array:
        """NaN where g refuses x. The caller silences NumPy's warnings."""
        try:
            values = as_array(self._function(self._box.clip(x)), "the value of `of`")
        except REFUSALS:
            return self.estimates * np.nan
        if values.size != self.estimates.size:
            raise ValueError(f"of gave {self.estimates.size} values, and then {values.size}")
        return values.flatten()

    def gradient(self, x: Array, row: int) -> Array:
        """That of one value, with zeros for unknown slopes. The last few are remembered."""
        return np.nan_to_num(self._gradient(x.tobytes(), row)[0])

    def jacobian(self, x: Array, rows: Any = slice(None), variables: Any = None) -> Array:
        """Some `rows`, with zeros outside the columns `variables`. No call leaves the box."""
        variables = self._box.movable(len(x)) if variables is None else np.asarray(variables)
        with np.errstate(all="ignore"):
            values = self(x)[rows]
            jacobian = np.zeros((len(values), len(x)))
            for i in self._touched(x, values, rows, variables):
                jacobian[:, i] = self._slopes(x, values, rows, i)
        return jacobian

    def _touched(self, x: Array, values: Array, rows: Any, variables: Any) -> Iterator[int]:
        """Without the groups of variables that can all be moved with no change in g. Halving finds
        k of n in about 2k·log₂(n/k) calls."""
        if len(variables) <= SMALL_GROUP:
            yield from variables
            return
        factors = np.random.default_rng(SEED).uniform(1, 2, len(variables))  # so that none cancel
        steps = self._first_step(x, variables) * factors
        moved = x + padded(steps, variables, len(x)) * self._box.inward(x)
        if (self(moved)[rows] != values).any():
            for half in np.array_split(variables, 2):
                yield from self._touched(x, values, rows, half)

    def _first_step(self, x: Array, variables: Any) -> Any:
        return np.maximum(FIRST_STEP * self._errors[variables], LEAST_STEP * abs(x[variables]))

    def _slopes(self, x: Array, values: Array, rows: Any, i: int) -> Array:
        """Richardson's extrapolation of two differences of second order, for each row."""
        lower, upper = self._box.ends(i)
        ahead, behind = upper - x[i], x[i] - lower
        step = min(self._first_step(x, i), max(ahead, behind) / 2)

        def at(length: float) -> Array:
            moved = x.copy()
            moved[i] += length
            return self(moved)[rows] - values

        def difference(length: float, is_central: bool) -> Array:
            length = (x[i] + (length if ahead >= behind else -length)) - x[i]
            if is_central:
                return (at(length) - at(-length)) / (2 * length)
            return (4 * at(length) - at(2 * length)) / (2 * length)

        best, least = values * np.nan, np.full(len(values), inf)
        is_open = np.ones(len(values), dtype=bool)
        for _ in range(MOST_SLOPE_STEPS):
            long, short = (difference(h, step <= min(ahead, behind)) for h in (step, step / 2))
            error = np.where(long == short, 0.0, abs(long - short) / (abs(long) + abs(short)))
            is_open &= ~((error >= least) & (least < 0.01))
            is_better = is_open & (error < least)
            best = np.where(is_better, (4 * short - long) / 3, best)
            least = np.where(is_better, error, least)
            if not (is_open := is_open & (least > SLOPE_AGREEMENT)).any():
                break
            step /= SHORTENING
        return best


def conditional_errors(x: Array, curvature: Any, unit: float = 1.0) -> Array:
    """√(unit/Hᵢᵢ), from a matrix, a `Seed` or None. Where that says nothing, |xᵢ| or 1."""
    sizes = np.where(x == 0, 1.0, abs(x))
    if curvature is None:
        return 1e-3 * sizes
    with np.errstate(all="ignore"):
        variances = curvature.diagonal if isinstance(curvature, Seed) else 1 / curvature.diagonal()
        errors = np.sqrt(unit * abs(variances))
    largest = np.where(x == 0, inf, LARGEST_STANDARD_ERROR * np.maximum(sizes, 1))
    return np.where((errors > 0) & (errors < largest), errors, sizes)
