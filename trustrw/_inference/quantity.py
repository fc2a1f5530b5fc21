"""What an interval is for: a variable, or one value of a function g of the variables.

Each has a sign, so that the end that is sought is always the upper one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, dot, padded
from .._interface.derived import Derived
from .._problem.box import Space
from .._problem.objective import Objective

NEWTON_STEPS = 6
"""A point is moved to a value of g in so many steps."""


class Penalty(NamedTuple):
    """weight·(g − centre)². A minimiser of f plus this is on g's profile, at its own value of g."""

    weight: float
    centre: float

    def __call__(self, value: float) -> float:
        return self.weight * (value - self.centre) ** 2

    def slope(self, value: float) -> float:
        """That of the profile at such a minimiser."""
        return 2 * self.weight * (self.centre - value)


class Quantity(ABC):
    name: str
    sign: int
    bound = inf
    is_variable = False
    """If so, a refit holds it exactly. Otherwise a penalty holds it nearly."""

    @abstractmethod
    def __call__(self, x: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def placed(self, x: Array, value: float) -> Array:
        """A point of the box near x at which it has this value, as far as one can be found."""

    @abstractmethod
    def held(
        self, functions: dict[str, Any], objective: Objective, x: Array, penalty: Penalty
    ) -> tuple[dict[str, Any], Space]:
        """The functions and the box of a refit from x."""


class Variable(Quantity):
    is_variable = True

    def __init__(self, index: int, sign: int, box: Space, n: int, names: list[str] | None):
        self.index, self.sign, self._n = index, sign, n
        self.name = names[index] if names else f"x[{index}]"
        self.bound = sign * box.ends(index)[sign > 0]

    def __call__(self, x: Array) -> float:
        return self.sign * float(x[self.index])

    def gradient(self, x: Array) -> Array:
        return padded(np.array(float(self.sign)), self.index, self._n)

    def placed(self, x: Array, value: float) -> Array:
        x = x.copy()
        x[self.index] = self.sign * value + 0.0
        return x

    def held(
        self, functions: dict[str, Any], objective: Objective, x: Array, penalty: Penalty
    ) -> tuple[dict[str, Any], Space]:
        return functions, objective.box.fixing([self.index], x)


class DerivedValue(Quantity):
    """Points are moved along `errors`² times the gradient, which changes f least."""

    def __init__(self, derived: Derived, box: Space, errors: Array, index: int, sign: int) -> None:
        self._derived, self._index, self._box, self._errors = derived, index, box, errors
        self.sign, self.name = sign, "of" if derived.is_scalar else f"of[{index}]"

    def __call__(self, x: Array) -> float:
        return self.sign * float(self._derived(x)[self._index])

    def gradient(self, x: Array) -> Array:
        return self.sign * self._derived.jacobian(x, [self._index])[0]

    def placed(self, x: Array, value: float) -> Array:
        """The secant method, along one line."""
        miss, grad = value - self(x), self.gradient(x)
        is_blocked = ~self._box.interior(x) & (miss * grad * self._box.inward(x) < 0)
        way = np.where(is_blocked, 0.0, grad * self._errors**2)
        slope = dot(grad, way)
        for _ in range(NEWTON_STEPS):
            if not (0 < slope < inf and miss):
                break
            moved = self._box.move(x, (length := miss / slope) * way)
            left = value - self(moved) if np.isfinite(moved).all() else nan
            slope = (miss - left) / length if abs(left) < inf else 4 * slope
            if abs(left) < 0.9 * abs(miss):
                x, miss = moved, left
        return x

    def held(
        self, functions: dict[str, Any], objective: Objective, x: Array, penalty: Penalty
    ) -> tuple[dict[str, Any], Space]:
        """Second derivatives of f alone would be no model of the sum, so they are left out."""
        args = objective.args

        def with_value(f: Any, x: Array) -> Any:
            total = np.asarray(f) + penalty(self(x))  # float32 stays so
            return total[()]

        def with_slope(grad: Any, x: Array) -> Any:
            total = np.ravel(grad) - penalty.slope(self(x)) * self.gradient(x)
            return total.astype(np.result_type(np.asarray(grad), np.float32))

        def paired(x: Array) -> tuple[Any, Any]:
            f, grad, *_ = objective.fun(x.copy(), *args)
            return with_value(f, x), with_slope(grad, x)

        def plus(function: Any, add: Callable[[Any, Array], Any]) -> Any:
            return function and (lambda x: add(function(x.copy(), *args), x))

        fun = paired if objective.paired else plus(objective.fun, with_value)
        jac = objective.paired or plus(objective.jac, with_slope)
        return {"fun": fun, "jac": jac, "workers": 1}, self._box
