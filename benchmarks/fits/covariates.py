"""Covariates as people have them, each with its clean counterpart."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .objective import Array

DAY = 86400.0
KINDS = {
    "standard": (0.0, 1.0),
    "years": (1995.0, 15.0),
    "days": (18700.0, 60.0),
    "unix-day": (1.7e9, DAY / 4),
    "unix-years": (1.6e9, 1000 * DAY),
    "nano": (0.0, 1e-9),
    "giga": (3e9, 1e9),
    "repeated": (0.0, 1.0),
}
"""The centre and spread of the first covariate. "repeated" also enters the design twice."""

ORDINARY = [(0.0, 1.0), (45.0, 12.0), (0.3, 0.1), (5e4, 2e4)]
"""The other covariates: a score, an age, a share or an income."""


class Columns(NamedTuple):
    """Design matrices with an intercept first, such that raw = clean @ change."""

    raw: Array
    clean: Array
    change: Array

    def first(self, count: int) -> "Columns":
        return Columns(self.raw[:, :count], self.clean[:, :count], self.change[:count, :count])


def draw_columns(rng: np.random.Generator, kind: str, rows: int, count: int) -> Columns:
    """An intercept and `count` correlated covariates, the first of the given kind."""
    others = rng.choice(ORDINARY, count - 1) if kind != "standard" else [(0, 1)] * (count - 1)
    centre, spread = np.array([KINDS[kind], *others]).T
    scores = rng.uniform(-1.7, 1.7, (rows, count))
    scores[:, 1:] = 0.5 * scores[:, :1] + 0.85 * rng.standard_normal((rows, count - 1))
    raw = centre + spread * scores
    if kind == "repeated":
        order = [0, *range(count)]
        raw, centre, spread = raw[:, order], centre[order], spread[order]
    change = block_diag(1.0, np.diag(spread))
    change[0, 1:] = centre
    ones = np.ones(rows)
    return Columns(np.c_[ones, raw], np.c_[ones, (raw - centre) / spread], change)
