"""Every search of f along a line: one scan, one bisection, and one way to go further.

They know nothing of models or verdicts. The caller says which changes in f count.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from math import inf, sqrt
from typing import NamedTuple

MOST_STRIDES, BISECTIONS = 40, 10
"""A scan tries at most so many lengths, and an abrupt change is narrowed so many times."""


class Slope(Enum):
    """What f has done at some length."""

    FALLS = auto()
    RISES = auto()
    FLAT = auto()
    EDGE = auto()
    """Its domain has ended."""


CHANGES = Slope.FALLS, Slope.RISES, Slope.EDGE


class Stop(NamedTuple):
    slope: Slope
    length: float
    before: float
    """The length that was tried before, or zero."""


class Ray:
    """The change in f at each length along a path. Each is evaluated once."""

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
        """Stop at each of the `lengths` where f has done one of the things in `until`.

        It is flat unless it has changed by more than `fall` or `rise`.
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
        is_done: Callable[[float, float], bool], rounds: int = BISECTIONS,
    ) -> tuple[float, float]:  # fmt: skip
        """Narrow two lengths. The tests are given the changes in f at both, and midway."""
        for _ in range(rounds):
            if is_done(self(near), self(far)):
                break
            middle = sqrt(near * far) if far > 100 * near > 0 else (near + far) / 2
            near, far = (
                (near, middle) if is_past(self(near), self(middle), self(far)) else (middle, far)
            )
        return near, far

    def extend(
        self, length: float, further: Iterable[float], steepest: float, flattest: float = 0.0,
        least: float = 0.0,
    ) -> float:  # fmt: skip
        """The last of the `further` lengths up to which f keeps falling, by `least` each time.

        Its rate may change by a factor from `flattest` to `steepest`. A fall that steepens more is
        another basin, or cancellation.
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
