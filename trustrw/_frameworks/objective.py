"""A framework's derivatives as the optimizer's `fun`, `hessp` and `hess`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .layout import Array

ALWAYS_MATRIX, NEVER_MATRIX, MATRIX_ENTRIES = 32, 128, 10**6
"""Between these sizes, the Hessian is formed if its batch has at most that many entries."""


class Linearisation(NamedTuple):
    """What one pass gives at a point. The gradient is float32 if any parameter is."""

    x: Array
    value: Any
    gradient: Array
    product: Callable[[Array], Array]
    hessian: Callable[[], Array]
    entries: int
    """The size of the model's intermediate arrays, which stands for the cost of a product."""


class Objective(ABC):
    """Keeps the passes that a run may go back to.

    They are the last two, since a longer step may be tried after a good one, and the one that last
    gave a product, since steps may be rejected.
    """

    _trials: tuple[Linearisation, ...] = ()
    _centre: Linearisation | None = None

    @abstractmethod
    def linearise(self, x: Array) -> Linearisation: ...

    def at(self, x: Array) -> Linearisation:
        if kept := self._kept_at(x):
            return kept
        self._trials = self._trials[:1]  # frees the older one's arrays first
        self._trials = self.linearise(x.copy()), *self._trials
        return self._trials[0]

    def _kept_at(self, x: Array) -> Linearisation | None:
        passes = self._centre, *self._trials
        return next((kept for kept in passes if kept and np.array_equal(x, kept.x)), None)

    def forget(self) -> None:
        self._trials, self._centre = (), None

    def prefers_matrix(self, x: Array) -> bool:
        """On a light model a product costs little but its call, so n in one batch are quicker."""
        if ALWAYS_MATRIX < len(x) <= NEVER_MATRIX:
            return len(x) * self.at(x).entries <= MATRIX_ENTRIES
        return len(x) <= ALWAYS_MATRIX

    def fun(self, x: Array) -> tuple[Any, Array]:
        found = self.at(x)
        return found.value, found.gradient

    def hessp(self, x: Array, v: Array) -> Array:
        self._centre = self.at(x)
        return self._centre.product(v)

    def hess(self, x: Array) -> Array:
        return self.at(x).hessian()

    def __reduce__(self) -> tuple[Any, ...]:
        """A result too large to carry its Hessian as a matrix is pickled without the model."""
        return _LeftBehind, ()


class _LeftBehind(Objective):
    def linearise(self, x: Array) -> Linearisation:
        raise RuntimeError(
            "the model was left behind when this result was pickled or copied, so its Hessian is "
            "lost: call result.standard_errors() first"
        )
