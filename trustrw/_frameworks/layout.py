"""The map between parameters in the user's structure and the optimizer's flat vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

Array = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Slot:
    """A leaf that is fitted: its place among all the leaves, and its name for messages."""

    index: int
    name: str
    shape: tuple[int, ...]
    dtype: str

    def __post_init__(self) -> None:
        if self.dtype not in ("float32", "float64"):
            raise ValueError(f"{self.name} is {self.dtype}: only float32 and float64 can be fitted")

    @property
    def size(self) -> int:
        return prod(self.shape)


class Layout(ABC):
    """x holds the leaves that have a slot, in order, each in row-major order."""

    leaves: list[Any]
    slots: list[Slot]

    @abstractmethod
    def to_host(self, leaf: Any) -> Any:
        """A leaf or a bound, as something that NumPy can read."""

    @abstractmethod
    def from_host(self, values: Array, slot: Slot) -> Any:
        """A new leaf, with the slot's dtype and device."""

    @abstractmethod
    def assemble(self, leaves: list[Any]) -> Any:
        """The user's structure, around these leaves."""

    @abstractmethod
    def spread(self, bound: Any, side: str) -> list[Any]:
        """One end of the bounds, as an entry for each leaf."""

    @abstractmethod
    def call(self, function: Callable[..., Any], x: Array) -> Any:
        """A function that takes the parameters as the loss does, at x. NumPy can read it."""

    @property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots)

    def of_vector(self, function: Callable[..., Any]) -> Callable[[Array], Any]:
        if not callable(function):
            raise ValueError(f"of must be a function of the parameters, got {function!r:.60}")
        return partial(self.call, function)

    def names(self) -> list[str]:
        """One for each entry of x."""
        return [
            slot.name + (str(list(index)) if index else "")
            for slot in self.slots
            for index in np.ndindex(slot.shape)
        ]

    def slot_fields(self) -> list[tuple[Any, ...]]:
        """The slots, as a pickle holds them."""
        return [(slot.index, slot.name, slot.shape, slot.dtype) for slot in self.slots]

    def dtypes(self) -> set[str]:
        return {slot.dtype for slot in self.slots}

    def flatten(self) -> Array:
        parts = [np.ravel(self.to_host(self.leaves[slot.index])) for slot in self.slots]
        return np.concatenate(parts, dtype=float)

    def split(self, x: Any) -> Iterator[tuple[Slot, Any]]:
        """Cut a flat vector, of NumPy's or of the framework's, into the slots' shapes."""
        start = 0
        for slot in self.slots:
            yield slot, x[start : start + slot.size].reshape(slot.shape)
            start += slot.size

    def around(self, values: Iterable[Any], others: list[Any] | None = None) -> Any:
        """The user's structure, with one of these for each slot. Leaves that are not fitted are
        kept, or come from `others`."""
        leaves = list(self.leaves if others is None else others)
        for slot, value in zip(self.slots, values, strict=True):
            leaves[slot.index] = value
        return self.assemble(leaves)

    def unflatten(self, x: Array, others: list[Any] | None = None) -> Any:
        return self.around((self.from_host(part, slot) for slot, part in self.split(x)), others)

    def arranged(self, values: Array) -> Any:
        """A value for each entry of x, in the user's structure. A leaf not fitted gets None."""
        return self.unflatten(values, [None] * len(self.leaves))

    def box(self, bounds: Any) -> Bounds | None:
        """Flatten a pair (lower, upper). No point of the result leaves them when it is rounded."""
        if bounds is None:
            return None
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise ValueError(f"bounds must be a pair (lower, upper), got {bounds!r:.60}")
        lower, upper = self._end(bounds[0], "lower", -inf), self._end(bounds[1], "upper", inf)
        for slot, crossed in self.split(lower > upper):
            if crossed.any():
                raise ValueError(f"the lower bound of {slot.name} is above its upper bound")
        for (slot, low), (_, high) in zip(self.split(lower), self.split(upper), strict=True):
            if slot.dtype == "float32":
                fixed = low == high  # they get the nearest number
                low[...], high[...] = _round_up(low, fixed), -_round_up(-high, fixed)
            if (low > high).any():
                raise ValueError(f"no float32 number lies between the bounds of {slot.name}")
        return Bounds(lower, upper)

    def _end(self, bound: Any, side: str, absent: float) -> Array:
        entries, end = self.spread(bound, side), np.full(self.size, absent)
        for slot, part in self.split(end):
            if (entry := entries[slot.index]) is None:
                continue
            try:
                values: Any = np.ma.asarray(self.to_host(entry), dtype=float)  # rows keep masks
                part[...] = values.data
            except (TypeError, ValueError):
                raise ValueError(
                    f"the {side} bound of {slot.name} must be None, a number or an array of "
                    f"shape {slot.shape}, got {entry!r:.60}"
                ) from None
            refuse_masked(values, f"the {side} bound of {slot.name}", f"use .filled({absent})")
            if np.isnan(part).any():
                raise ValueError(
                    f"the {side} bound of {slot.name} holds NaN or None: "
                    f"inside an array, write {absent} for no bound"
                )
        return end


def refuse_masked(array: Any, name: str, remedy: str) -> None:
    """Converting it would drop the mask, and the fit would use the values underneath."""
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise ValueError(f"{name} is a masked array, and its mask would be lost: {remedy}")


def _round_up(bound: Array, nearest: Any) -> Array:
    """To float32, past the subnormal numbers, which a framework may take for zero."""
    tiny = np.finfo(np.float32).tiny
    with np.errstate(over="ignore", under="ignore"):
        rounded = np.where(abs(bound) < tiny, tiny * (bound > 0), bound).astype(np.float32)
        above = np.nextafter(rounded, np.float32(inf))
    return np.where((rounded < bound) & ~nearest, above, rounded)
