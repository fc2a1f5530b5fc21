"""What an interval is for: a variable, or one value of a function g of the variables.

Each has a sign, so that the end that is sought is always the upper one. A refit holds either
exactly, by fixing one variable, the pivot. For g, the pivot is then solved for at each call, as in
the method of reduced gradients. So a monotone function of g has the same refits as g.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import chain
from math import copysign, inf, isfinite, nan, ulp
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._arrays import EPS, Array, padded
from .._interface.derived import Derived
from .likelihood import Likelihood

MOST_TRIALS, MOST_SWEEPS = 400, 30
"""A value of g is sought by so many trials along an axis, and so many sweeps over the axes."""

LAST_GAIN = 1e-12
"""g is at the end of its range once a sweep gains less than this share of what all have gained."""

HAIR, CLIMB = 1e-13, 1e-4
"""g has no limit if the second share of its gain is made within the first share of x."""

FARTHEST = 1e100
"""No search takes a variable or a quantity much further than this."""

NUDGE = 0.1
"""A stationary point of g is left by so many standard errors."""

ZOOMS = 20
"""g has a pole, or a jump, where so many zooms do not shrink its steepest change."""


class Reach(NamedTuple):
    x: Array
    is_there: bool
    is_limit: bool = False
    """Whether it fell short because the range ends."""


class Hold(NamedTuple):
    """A refit minimises `functions` with the `pivot` fixed. `lift` gives the user's points."""

    functions: dict[str, Any]
    pivot: int
    lift: Callable[[Array], Array] = np.asarray


class Variable:
    """Its docstrings hold for `DerivedValue` too."""

    is_variable = True

    def __init__(self, likelihood: Likelihood, names: list[str] | None, index: int, sign: int):
        self._likelihood, self._index, self.sign = likelihood, index, sign
        self.name = names[index] if names else f"x[{index}]"
        self.bound = sign * likelihood.box.ends(index)[sign > 0]

    def __call__(self, x: Array) -> float:
        return self.sign * float(x[self._index])

    def gradient(self, x: Array) -> Array:
        return padded(np.array(float(self.sign)), self._index, len(x))

    def towards(self, x: Array, value: float) -> Reach:
        """A point of the box near x that has this value, or comes as near to it as any."""
        return Reach(_replaced(x, self._index, self.sign * value + 0.0), True)

    def held(self, x: Array) -> Hold:
        """How a refit from x keeps the value."""
        return Hold(self._likelihood.functions, self._index)

    def is_joined(self, start: Array, end: Array) -> bool:
        """Whether the segment between two points is free of poles."""
        return True

    def slide(self, x: Array, step: Array, value: float) -> Array:
        """The multiple of a step from x that reaches the value, given one that does if linear."""
        return step

    def limit(self, x: Array) -> float:
        """The end of its range, on the way up from x."""
        return self.bound


class DerivedValue:
    is_variable, bound = False, inf

    def __init__(self, likelihood: Likelihood, derived: Derived, index: int, sign: int) -> None:
        self._likelihood, self._derived, self._index = likelihood, derived, index
        self._fit, self._errors, self._box = likelihood.x, likelihood.errors, likelihood.box
        self.sign, self.name = sign, "of" if derived.is_scalar else f"of[{index}]"

    def __call__(self, x: Array) -> float:
        return self.sign * float(self._derived(x)[self._index])

    def gradient(self, x: Array) -> Array:
        return self.sign * self._derived.gradient(x, self._index)

    def towards(self, x: Array, value: float) -> Reach:
        """By one variable if any can do it, and otherwise by each in turn."""
        if not isfinite(first := self(x)) or first == value:
            return Reach(x, first == value)
        for sweep in range(MOST_SWEEPS):
            before, grad = self(x), self._slopes(x)
            order = np.argsort(-self._leverage(x, grad), kind="stable")
            for i in order[grad[order] != 0]:
                if (reach := self._along(x, i, value, grad[i])).is_there:
                    return reach
                x = reach.x if sweep else x
            if sweep and abs(self(x) - before) <= LAST_GAIN * abs(self(x) - first):
                return Reach(x, False, is_limit=not self._is_climbing(x))
        return Reach(x, False)

    def held(self, x: Array) -> Hold:
        """The reduced gradient is ∇f − ∇g·fₚ/gₚ, for the pivot p. Hessians are left out."""
        objective, value, grad = self._likelihood.objective, self(x), self._slopes(x)
        pivot = int(self._leverage(x, grad).argmax())

        @lru_cache(3)
        def solved(data: bytes) -> Array:
            reach = self._along(np.frombuffer(data).copy(), pivot, value, grad[pivot])
            return reach.x if reach.is_there else nan * x

        def jac(y: Array) -> Array:
            point = solved(y.tobytes())
            if (slopes := objective.nearby_gradient(point, doubtful=False)) is None:
                return nan * y
            normal = self._slopes(point)
            return slopes - normal * (slopes[pivot] / normal[pivot])

        functions = {"fun": lambda y: objective.value(solved(y.tobytes())), "workers": 1}
        functions["jac"] = jac if objective.has_gradient else None
        return Hold(functions, pivot, lambda y: solved(y.tobytes()))

    def is_joined(self, start: Array, end: Array) -> bool:
        """Zoom in on the steepest part until g is monotone, which it never is around a pole."""
        steepest = []
        for _ in range(ZOOMS):
            points = np.linspace(start, end, 9)
            values = np.array([self(point) for point in points])
            if (values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all():
                return True
            k = int((changes := np.abs(np.diff(values))).argmax())
            start, end = points[max(k - 1, 0)], points[min(k + 2, 8)]
            if not changes[k] < inf:
                return False
            steepest.append(changes[k])
        return steepest[-1] < steepest[0] / 2

    def slide(self, x: Array, step: Array, value: float) -> Array:
        i = int(np.argmax(abs(step / self._errors)))
        reach = self._along(x, i, value, (value - self(x)) / step[i], step / step[i])
        return reach.x - x if reach.is_there else step

    def limit(self, x: Array) -> float:
        if self(x) >= FARTHEST:
            return inf
        reach = self.towards(x, FARTHEST)
        return self(reach.x) if reach.is_limit else inf

    def sole_variable(self, x: Array) -> Variable | None:
        """The only one on which g depends, at the fit and at x, with the sign by which g rises."""
        i = int(abs(slopes := self._sloped[1]).argmax())
        probes = (_replaced(y, i, x[i]) for y in (0 * x, self._nudged(x)))
        is_sole = np.count_nonzero(slopes) == 1 and all(self(y) == self(x) for y in probes)
        return Variable(self._likelihood, None, i, int(np.sign(slopes[i]))) if is_sole else None

    def inward_variable(self) -> Variable | None:
        """The one that raises g most on its way to zero, as a runaway does on its way back."""
        x, slopes = self._sloped
        gains = -slopes * x
        i = int(gains.argmax())
        return Variable(self._likelihood, None, i, -int(np.sign(x[i]))) if gains[i] > 0 else None

    def _leverage(self, x: Array, grad: Array) -> Array:
        """The change in g that each variable can make, within its error and the box."""
        return abs(grad) * np.minimum(self._errors, self._box.gap(x) + EPS * self._errors)

    def _is_climbing(self, x: Array) -> bool:
        """Whether g still grows where x can go no further, as at a pole or like a logarithm."""
        back = np.sign(self._fit - x)
        hair = np.where(abs(x) < FARTHEST, HAIR, 0.5) * abs(x) + 1 / FARTHEST
        points = x + back * hair, x + back * self._errors, self._fit
        last, *gains = (self(x) - self(point) for point in points)
        return bool(last > CLIMB * np.nanmax(np.abs(gains)))

    def _slopes(self, x: Array) -> Array:
        """The gradient, or the first that was known where g has saturated or is too steep."""
        return grad if (grad := self.gradient(x)).any() else self._sloped[1]

    @cached_property
    def _sloped(self) -> tuple[Array, Array]:
        """The fit and g's gradient, or if that is zero, a point where g has changed and chords."""
        x, clip = self._fit, self._box.clip
        if (grad := self.gradient(x)).any():
            return x, grad
        moved = chain([self._nudged(x)], (clip(x * 0.5**k) for k in range(1, MOST_TRIALS)))
        x = next((point for point in moved if abs(self(point) - self(x)) > 0), x)
        changes = [self(x) - self(_replaced(x, i, end)) for i, end in enumerate(clip(x / 100))]
        return x, np.nan_to_num(changes / (x - clip(x / 100)))

    def _nudged(self, x: Array) -> Array:
        return self._box.move(x, NUDGE * self._errors * self._box.inward(x))

    def _along(self, x: Array, i: int, value: float, slope: float, way: Any = 0.0) -> Reach:
        """Move x[i], and the others by `way` times as much.

        Steps double while g nears the value, and otherwise turn back and shrink.
        """
        lower, upper = np.clip(self._box.ends(i), -FARTHEST, FARTHEST).tolist()
        best = here = float(x[i])
        if (g := self(x)) == value or not isfinite(g):
            return Reach(x, g == value)

        def at(position: float) -> Array:
            return _replaced(self._box.move(x, (position - x[i]) * way), i, position)

        def miss(position: float) -> float:
            gap = self(at(position)) - value
            return gap if isfinite(gap) else np.nan_to_num(gap)

        sign, newton = copysign(1, value - g), 1.5 * (value - g) / slope
        length = min(max(abs(here), self._errors[i]), abs(newton))
        step = copysign(max(length, 4 * ulp(here)), newton)
        for _ in range(MOST_TRIALS):
            if (trial := min(max(here + step, lower), upper)) == here:
                break
            if not sign * g <= sign * (new := self(at(trial))) < inf:
                step *= -0.4
            elif sign * new < sign * value:
                best, here, g, step = best if new == g else trial, trial, new, 2 * step
            else:
                root = brentq(miss, here, trial, xtol=ulp(here), maxiter=MOST_TRIALS, disp=False)
                if abs(miss(root)) <= abs(g - value):
                    return Reach(at(root), True)
                break
        return Reach(at(best), False)


Quantity = Variable | DerivedValue


def _replaced(x: Array, index: int, position: float) -> Array:
    x = x.copy()
    x[index] = position
    return x
