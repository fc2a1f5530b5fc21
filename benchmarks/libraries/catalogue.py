"""Every fit by name, and the split into those for tuning and those held out."""

from collections.abc import Callable
from typing import TypeVar

from . import arch_fits, ase_fits, sklearn_fits, stats_fits, statsmodels_fits
from .catching import catch
from .problem import Problem

T = TypeVar("T")
SETS = ("tuning", "held-out", "all")
FITS = statsmodels_fits.FITS | sklearn_fits.FITS | stats_fits.FITS | arch_fits.FITS | ase_fits.FITS


def names(subset: str = "all") -> list[str]:
    held_out = list(FITS)[2::3]
    tuning = [name for name in FITS if name not in held_out]
    return {"tuning": tuning, "held-out": held_out, "all": list(FITS)}[subset]


def run_fit(name: str, race: Callable[[Problem], T]) -> T:
    """Start the named fit, and return what `race` makes of the problem that it poses."""
    return catch(FITS[name], race)
