"""A framework's derivatives as the optimizer's `fun`, `hessp` and `hess`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .layout import Array


class Linearisation(NamedTuple):
    """What one pass gives at a point. The gradient is float32 if any parameter is."""

    value: Any
    gradient: Array
    product: Callable[[Array], Array]
    hessian: Callable[[], Array]


class Objective(ABC):
    """Keeps the last pass, because products are nearly always wanted where it was made.

    A pass holds the model's intermediate arrays, so only one is kept at a time. After a rejected
    step, further products cost one new pass.
    """

    matrix_size: int
    """Up to this many variables, one batched call for the Hessian is quicker than products."""

    _last: tuple[Array, Linearisation] | None = None

    @abstractmethod
    def linearise(self, x: Array) -> Linearisation: ...

    def at(self, x: Array) -> Linearisation:
        if self._last is None or not np.array_equal(x, self._last[0]):
            self.forget()
            self._last = x.copy(), self.linearise(x)
        return self._last[1]

    def forget(self) -> None:
        self._last = None

    def fun(self, x: Array) -> tuple[Any, Array]:
        return self.at(x)[:2]

    def hessp(self, x: Array, v: Array) -> Array:
        return self.at(x).product(v)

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
