"""What the subproblems of one run share: limits, counts, and what earlier ones found out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .pattern import Pattern

MEMORY = 2**29
"""The default budget for a Lanczos basis, in bytes."""

FACTOR_BYTES = 800
"""That for a factor is the same, or this many bytes for each entry of the Hessian if that is more.
SuperLU needs about 500 on a 2-D mesh of a million unknowns."""

SEED = 0x7275_7374_7277
"""Arbitrary, but not a seed that a user's own random problem is likely to be built from."""


def _normals(n: int, seed: int = SEED) -> Array:
    normals = np.random.default_rng(seed).standard_normal(n)
    normals.flags.writeable = False
    return normals


_COMMON, _OTHERS = _normals(10_000), _normals(1000, SEED + 1)
"""Drawn once, because seeding a generator takes as long as a small problem's iteration."""


class OutOfTime(Exception):
    """The deadline passed."""


class Factor(NamedTuple):
    """The inverse of S H S + shift·I, for the diagonal matrix S of `scale`."""

    inverse: Callable[[Array], Array]
    shift: float
    scale: Array | None
    matrix: Any
    """H on all of the variables."""
    face: bytes | None
    """The variables that it was restricted to."""


@dataclass(slots=True)
class Ledger:
    """What a run's subproblems have in common, on whichever variables they are posed."""

    products: int = 0
    factorisations: int = 0
    factor: Factor | None = None
    """The latest. No other is kept, so that `memory` need hold only one."""
    has_warned: bool = False
    """Of a factor that did not fit."""
    long_solves: float = 0.0
    """The products that a factor would have saved, since the last was made."""
    factorise_next: int = 0
    """How many more factors are made before products get another try."""
    factorise_streak: int = 0
    """How long that stretch was. It grows fourfold each time that products lose again."""
    factorise_worth: float = 0.0
    """What those products had cost."""


@dataclass
class Workspace:
    n: int
    budget: float | None = None
    """The user's `memory`, if they set it."""
    deadline: float = inf
    orthogonal_entries: int = 2**22
    """A Lanczos basis is reorthogonalised until it holds this many numbers."""
    miss_probability: float = 1e-6
    """The chance that a matrix-free curvature check overlooks negative curvature."""

    ledger: Ledger = field(default_factory=Ledger)

    hess_norm: float = 0.0
    """A lower estimate of |H| from the latest solver."""
    multiplier: float = 0.0
    """The latest multiplier, as a guess at the next."""
    _pattern: Pattern | None = None
    _smaller: "Workspace | None" = None

    @property
    def memory(self) -> float:
        """The bytes for a basis."""
        return self.budget or MEMORY

    def factor_memory(self, entries: int) -> float:
        """The bytes for the factor of a Hessian with so many entries."""
        return self.budget or max(MEMORY, FACTOR_BYTES * entries)

    def pattern(self, matrix: Any) -> Pattern:
        """The pattern of a CSR matrix, which is nearly always that of the one before."""
        if self._pattern is None or not self._pattern.fits(matrix):
            self._pattern = Pattern(matrix, None if self.budget else self._pattern)
        return self._pattern

    def resized(self, n: int) -> "Workspace":
        """A workspace for subproblems in n of the variables. It knows what the last one found."""
        last = self._smaller or self
        if last is self or last.n != n:
            rows = min(self.orthogonal_entries // self.n, n)
            self._smaller = smaller = Workspace(n)  # `dataclasses.replace` takes far longer
            vars(smaller).update(vars(last), n=n, orthogonal_entries=rows * n, _pattern=None)
            smaller.gaussian = self.gaussian[:n]
        assert self._smaller
        self._smaller.deadline = self.deadline
        return self._smaller

    def check_clock(self) -> None:
        if self.deadline < inf and monotonic() > self.deadline:
            raise OutOfTime

    def other_gaussian(self, count: int) -> Array:
        """Fixed normals, which are independent of `gaussian`."""
        return _OTHERS[:count] if count <= len(_OTHERS) else _normals(count, SEED + 1)

    @cached_property
    def gaussian(self) -> Array:
        """One fixed N(0, I) vector. It is read-only."""
        return _COMMON[: self.n] if self.n <= len(_COMMON) else _normals(self.n)
