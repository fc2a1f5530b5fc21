"""Turning an operator into a matrix, where a few products hold all of its entries."""

from math import inf, sqrt
from typing import Any

import numpy as np

from .._sizes import STORABLE
from ..subproblem.hessian import Hessian
from ..subproblem.probing import Probes
from .source import Local

TINY_OPERATOR = 10
"""An operator this small is always turned into a matrix, which costs little more than a solve."""

WIDEST_BAND = 127
"""No matrix is recovered that takes more products than this."""

BAND_WORTH = 1.5
"""A matrix is recovered once a solve has gone on for this many times its cost."""

PROBED_COLUMNS = 4
"""The neighbouring columns whose sum shows the band's width. One may be narrower than the rest."""


class Band:
    def __init__(self, n: int, allowed: bool, memory: float) -> None:
        self._most = min(WIDEST_BAND, memory / (32 * n)) if allowed else 0  # four arrays
        self._n, self._memory = n, memory
        self._cost = 0.0 if allowed else inf  # in products, once it has been measured
        self._probes = n if allowed and n <= TINY_OPERATOR else 0
        self._rows: Any = None

    @property
    def gives_matrix(self) -> bool:
        return self._probes > 0

    def form_whole(self) -> None:
        """From now on, spend n products on each operator, if the options and the memory allow."""
        n = self._n
        if self._most and n <= STORABLE and 32 * n * n <= self._memory:
            self._probes = n

    @property
    def is_possible(self) -> bool:
        return self._cost <= self._most

    def best_form(self, local: Local) -> Local:
        """The operator as a matrix, if the last one was turned into one and this one can be."""
        hessian = local.hessian
        if not self._probes or hessian.matrix is not None:
            return local
        if self._probes == hessian.n:
            return Local(local.point, hessian.formed(), *local[2:])
        found = Probes(hessian, self._probes).matrix(sqrt(local.precision))
        if found is None:
            self._cost = min(2 * self._probes + 3, hessian.n)
        hessian, self._probes = found or (hessian, 0)
        return local._replace(hessian=hessian) if found else local

    def recover(self, local: Local, spent: float) -> Local | None:
        """The operator as a matrix, if it is worth that after a solve of `spent` products."""
        self._cost = self._cost or _width(self._middle_rows(local.hessian), self._n)
        if not (self.is_possible and self._cost <= spent / BAND_WORTH):
            return None
        self._probes = int(self._cost)
        better = self.best_form(local)
        return None if better is local else better

    def column_entries(self, hessian: Hessian) -> float:
        """About how many entries a column has. A product costs at least as much for each."""
        rows = len(self._middle_rows(hessian))
        return inf if 2 * rows > hessian.n else rows / PROBED_COLUMNS

    def _middle_rows(self, hessian: Hessian) -> Any:
        """The rows that the middle columns reach. It costs one product, once."""
        if self._rows is None:
            columns, first = np.zeros(hessian.n), max(hessian.n - PROBED_COLUMNS, 0) // 2
            columns[first : first + PROBED_COLUMNS] = hessian.workspace.gaussian[:PROBED_COLUMNS]
            self._rows = np.flatnonzero(hessian.dot(columns))
        return self._rows


def _width(rows: Any, n: int) -> int:
    """The number of diagonals that hold these rows of the middle columns."""
    first = (n - PROBED_COLUMNS) // 2
    half = max(first - rows.min(initial=n), rows.max(initial=0) - (first + PROBED_COLUMNS - 1), 0)
    return n if 2 * half + PROBED_COLUMNS >= n - 1 else min(2 * int(half) + 3, n)
