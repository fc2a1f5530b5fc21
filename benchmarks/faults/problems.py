"""A base problem, before any change, and the fits of `benchmarks.fits` as such."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import nan

import numpy as np
from numpy.random import Generator

from .. import fits
from ..fits.coordinates import Coordinates
from ..fits.objective import Array, Function

FITS = [name.removesuffix("/0") for name in fits.case_names([0])]


class Identity:
    def to_clean(self, x: Array) -> Array:
        return x

    def to_raw(self, z: Array) -> Array:
        return z

    def jacobian(self, x: Array) -> Array:
        return np.eye(len(x))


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


def fit(rng: Generator) -> Problem:
    case = fits.make_case(f"{rng.choice(FITS)}/{rng.integers(10**9)}")
    return Problem(
        case.name,
        case.clean,
        case.coordinates.to_clean(case.x0),
        case.optimum,
        written=case.raw,
        coordinates=case.coordinates,
        unit=case.clean.loss.unit,
        analytic=case.clean.loss.analytic,
    )
