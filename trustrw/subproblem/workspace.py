"""What the subproblems of one run share: limits, counts, and what earlier ones found out."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from time import monotonic
from typing import Any
from weakref import ref

import numpy as np

from .._arrays import Array, scaled_rows
from .._sizes import DENSE
from .pattern import Pattern

MEMORY = 2**29
"""The default budget for a Lanczos basis, in bytes."""

FACTOR_BYTES = 800
"""That for a factor is the same, or this many bytes for each entry of the Hessian if that is more.
SuperLU needs about 500 on a 2-D mesh of a million unknowns."""

FEWEST_VECTORS = 8
"""After a `MemoryError`, the budget holds this many vectors."""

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


class Shelf:
    """Of the factors that outlive their work, only the latest stays made. So a list of results
    holds one, and none is held while another is made."""

    def __init__(self) -> None:
        self._latest: Callable[[], Factor | None] = type(None)

    def put(self, factor: "Factor | None") -> None:
        if (latest := self._latest()) is not None and latest is not factor:
            latest.release()
        self._latest = type(None) if factor is None else ref(factor)


FOR_REFITS, FOR_ERRORS = Shelf(), Shelf()


class Factor:
    """H + shift·S⁻² on the variables `free`, or on all, for the diagonal matrix S of `scale`.

    It is released to save memory, and is made again if it is needed, to the last bit.
    """

    def __init__(
        self, make: Callable[[], Any], matrix: Any, free: Any, scale: Array | None, shift: float,
        method: Any, shelf: Shelf,
    ) -> None:  # fmt: skip
        self._make, self.matrix, self.free, self._shelf = make, matrix, free, shelf
        self.scale, self.shift, self.method = scale, shift, method
        shelf.put(None)
        self._inverse = make()

    def __bool__(self) -> bool:
        """Whether it is made. A new one is not, if its matrix is not positive definite."""
        return self._inverse is not None

    def __call__(self, v: Array) -> Array:
        """(SHS + shift·I)⁻¹v."""
        return self._made().solve(v)

    def solve(self, v: Array) -> Array:
        """(H + shift·S⁻²)⁻¹v."""
        scale = self.scale
        return self(v) if scale is None else scaled_rows(self(scaled_rows(v, scale)), scale)

    def diagonal(self) -> Array:
        """That of the same inverse."""
        return self._made().diagonal() * (1.0 if self.scale is None else self.scale**2)

    def log_determinant(self) -> float:
        scale = 1.0 if self.scale is None else self.scale
        return self._made().log_determinant() - 2 * float(np.log(scale).sum())

    def is_of(self, matrix: Any, free: Any) -> bool:
        """Whether it is of this very matrix and face, as it is at every point of a quadratic."""
        old = self.matrix
        if matrix is None or not np.array_equal(free, self.free):
            return False
        if old is matrix or isinstance(old, np.ndarray) or isinstance(matrix, np.ndarray):
            return old is matrix
        return old.indices is matrix.indices and np.array_equal(old.data, matrix.data)

    def release(self) -> None:
        self._inverse = None

    def shelve(self) -> None:
        self._shelf.put(self)

    def _made(self) -> Any:
        inverse = self._inverse = self._inverse or self._make()
        return inverse


@dataclass(slots=True)
class Ledger:
    """What a run's subproblems have in common, on whichever variables they are posed."""

    products: int = 0
    factorisations: int = 0
    factor: Factor | None = None
    """The latest. No other is kept, so that `memory` need hold only one."""
    needs_factor: bool = False
    """Whether products have lost to a factor, so that the next solve starts with one."""
    has_warned: bool = False
    """Of a factor that did not fit."""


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

    shelf: Shelf = FOR_REFITS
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

    def make_do(self) -> bool:
        """The machine has less memory than the budget. Cut that to a few vectors, and say if that
        can help."""
        if self.memory <= (least := 8 * FEWEST_VECTORS * self.n) or self.n <= DENSE:
            return False
        self.budget, self.orthogonal_entries, self._smaller = least, 0, None
        self.ledger.factor, self.ledger.needs_factor, self.ledger.has_warned = None, False, True
        return True

    def pattern(self, matrix: Any) -> Pattern:
        """The pattern of a CSR matrix, which is nearly always that of the one before."""
        if self._pattern is None or not self._pattern.fits(matrix):
            self._pattern = Pattern(matrix, None if self.budget else self._pattern)
        return self._pattern

    def adopt(self, pattern: Pattern) -> None:
        """Start from what another run has worked out, which is left as it is."""
        self._pattern = copy(pattern)

    def resized(self, n: int) -> "Workspace":
        """A workspace for subproblems in n of the variables. It knows what the last one found."""
        last = self._smaller or self
        if last is self or last.n != n:
            rows = min(self.orthogonal_entries // self.n, n)
            self._smaller = smaller = type(self)(n)  # `dataclasses.replace` takes far longer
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
