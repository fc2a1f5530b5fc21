"""What `profile_intervals` returns."""

from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._pickles import Reduced, reduced


@dataclass(frozen=True, eq=False, repr=False)
class ProfileIntervals:
    """Each array has an entry, or a row, for each of `indices`. Print it for a table."""

    indices: NDArray[np.intp]
    x: Array
    level: float
    lower: Array
    upper: Array
    lower_status: tuple[str, ...]
    """"found", "bound", "open" or "failed"."""
    upper_status: tuple[str, ...]
    lower_reason: tuple[str, ...]
    """Why an end failed, or else empty."""
    upper_reason: tuple[str, ...]
    lower_points: Array
    """All of the variables at that end, or NaN if it is open or has failed."""
    upper_points: Array
    nfev: int
    njev: int
    nhev: int
    nhessp: int
    better_x: Array | None = None
    """A point that is lower than the fit, if one was met. Every end has then failed."""
    better_fun: float = nan
    names: tuple[str, ...] = ()
    """What the table calls each row. The results of early releases have none."""

    @property
    def success(self) -> bool:
        return "failed" not in self.lower_status + self.upper_status

    def __reduce__(self) -> Reduced:
        return reduced("intervals", **vars(self))

    def __repr__(self) -> str:
        if self.better_x is not None:
            return f"{self.lower_reason[0]}\nbetter_x = {self.better_x}"
        table, notes = [("", "estimate", "lower", "", "upper", "")], []
        sides = (
            ("lower", self.lower, self.lower_status, self.lower_reason),
            ("upper", self.upper, self.upper_status, self.upper_reason),
        )
        for k, index in enumerate(self.indices):
            name = self.names[k] if self.names else f"x[{index}]"
            row = [name, f"{self.x[k]:.{self._digits(k)}g}"]
            for side, ends, statuses, reasons in sides:
                row += [f"{ends[k]:.{self._digits(k)}g}", statuses[k] * (statuses[k] != "found")]
                notes += [f"{name}, {side}: {reasons[k]}"] * bool(reasons[k])
            table.append(tuple(row))  # type: ignore[arg-type]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = (
            "  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True) if w) for row in table
        )
        title = f"{100 * self.level:g}% profile-likelihood intervals"
        return "\n".join([title, *map(str.rstrip, lines), *notes])

    def _digits(self, k: int) -> int:
        """Enough to show three of the interval's width."""
        width, size = self.upper[k] - self.lower[k], abs(self.x[k])
        return 4 + int(np.log10(size / width)) if 0 < width < size else 4
