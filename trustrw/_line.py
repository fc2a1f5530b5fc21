"""Searches of f along a line: a scan, a bisection and an extrapolation.

They know nothing of models or verdicts. The caller says which changes in f are significant.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from math import inf, sqrt
from typing import NamedTuple

MOST_STRIDES = 40
"""`strides` yields at most this many lengths."""

BISECTIONS = 10
"""The default limit on the rounds of `Ray.bisect`."""


class Slope(Enum):
    """How f at some length compares with f at the start."""

    FALLS = auto()
    RISES = auto()
    FLAT = auto()
    EDGE = auto()
    """The point is outside f's domain."""


CHANGES = Slope.FALLS, Slope.RISES, Slope.EDGE


class Stop(NamedTuple):
    slope: Slope
    length: float
    before: float
    """The length that was tried before, or zero."""


class Ray:
    """t ↦ f(x(t)) − f(x(0)) along a path. Each length t is evaluated once."""

    def __init__(
        self, change: Callable[[float], float], known: dict[float, float] | None = None
    ) -> None:
        self._change, self._known = change, {0.0: 0.0} | (known or {})

    def __call__(self, length: float) -> float:
        if length not in self._known:
            self._known[length] = self._change(length)
        return self._known[length]

    def scan(
        self, lengths: Iterable[float], fall: float, rise: float, until: Sequence[Slope] = CHANGES
    ) -> Iterator[Stop]:
        """Yield a `Stop` at each of the `lengths` whose `Slope` is in `until`.

        It is FALLS for a change below −`fall`, RISES for one above `rise`, and FLAT between them.
        """
        before = 0.0
        for length in lengths:
            change = self(length)
            slope = Slope.FALLS if change < -fall else Slope.RISES if change > rise else Slope.FLAT
            if (slope := Slope.EDGE if change == inf else slope) in until:
                yield Stop(slope, length, before)
            before = length

    def bisect(
        self, near: float, far: float, is_past: Callable[[float, float, float], bool],
        is_done: Callable[[float, float], bool], rounds: int = BISECTIONS, unit: float = 0.0,
    ) -> tuple[float, float]:  # fmt: skip
        """Narrow [near, far] by bisection, which is geometric while far > 100 max(near, unit) > 0.

        `is_past` gets the changes in f at near, the middle and far, and is true to keep the nearer
        half. `is_done` gets those at near and far.
        """
        for _ in range(rounds):
            if is_done(self(near), self(far)):
                break
            low = max(near, unit)
            middle = sqrt(low * far) if far > 100 * low > 0 else (near + far) / 2
            is_nearer = is_past(self(near), self(middle), self(far))
            near, far = (near, middle) if is_nearer else (middle, far)
        return near, far

    def extend(
        self, length: float, further: Iterable[float], steepest: float, flattest: float = 0.0,
        least: float = 0.0,
    ) -> float:  # fmt: skip
        """Extrapolate: the last of the `further` lengths up to which f falls by over `least` each.

        It stops before a length at which the rate of decrease grows by more than the factor
        `steepest`, which suggests another basin or cancellation. It stops at one where the rate is
        below `flattest` times the one before.
        """
        rate = -(change := self(length)) / length
        for following in further:
            gain = change - (change := self(following))
            before, rate = rate, gain / (following - length)
            if not (gain > least and rate <= steepest * before):
                break
            length = following
            if rate < flattest * before:
                break
        return length


def strides(first: float, last: float, factor: float) -> Iterator[float]:
    """Lengths that grow by `factor` up to `last` itself, or shrink by it while above `last`."""
    length = first
    for _ in range(MOST_STRIDES):
        yield length
        if not (length < last if factor > 1 else factor * length >= last):
            return
        length = min(factor * length, last) if factor > 1 else factor * length
