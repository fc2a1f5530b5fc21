"""A peak on a falling background, in counts: standard errors, and profile-likelihood intervals."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from trustrw import profile_intervals, trustrw

edges = np.linspace(100, 160, 41)


def expected(signal: float, mass: float, width: float, background: float, slope: float) -> Any:
    peak, tail = np.diff(ndtr((edges - mass) / width)), -np.diff(np.exp(-(edges - 100) / slope))
    return signal * peak + background * tail / tail.sum()


def loss(parameters: Any, counts: Any) -> float:
    mean = expected(*parameters)
    return np.sum(mean - counts * np.log(mean))


rng = np.random.default_rng(1)
counts = rng.poisson(expected(200, 125, 2, 5000, 35))
bounds = [(0, None), (115, 135), (0.5, 6), (1, None), (1, 200)]
fit = minimize(loss, [100, 124, 3, 4000, 30], (counts,), bounds=bounds, method=trustrw)
intervals = profile_intervals(loss, fit, (counts,))
print("standard errors:", fit.standard_errors().round(2))
print(intervals)

# With no peak in the data, the signal ends on its bound, and only a profile gives it a limit.
empty = np.random.default_rng(4).poisson(expected(0, 125, 2, 5000, 35))
bounds[1:3] = (125, 125), (2, 2)
null = minimize(loss, fit.x, (empty,), bounds=bounds, method=trustrw)
limit = profile_intervals(loss, null, (empty,), indices=0)
print(limit)
