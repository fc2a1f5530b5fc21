"""The Gould-Robinson-Thorne method (thesis §3.4): Moré-Sorensen with cubic Taylor models.

They model powers of π(μ) = |x(μ)|². The thesis's recurrence for its derivatives holds for H + μI,
as here. For the thesis's own A − λI it has the wrong sign.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, dot, norm
from . import more_sorensen


def secular_derivatives(inverse: Callable[[Array], Array], x: Array) -> tuple[float, float, float]:
    """π′, π″ and π‴, from (H + μI) x⁽ᵏ⁺¹⁾ = −(k + 1) x⁽ᵏ⁾."""
    first = -inverse(x)
    second = -2 * inverse(first)
    return 2 * dot(x, first), 6 * dot(first, first), 12 * dot(first, second)


def taylor_root(derivatives: tuple[float, float, float], length: float, beta: float) -> float:
    """The δ at which the cubic model of |x(μ + δ)|^β is 1. `derivatives` are relative to π(μ)."""
    (d1, d2, d3), p = derivatives, beta / 2
    cubic = [
        p * (d3 + (p - 1) * (3 * d1 * d2 + (p - 2) * d1**3)) / 6,
        p * (d2 + (p - 1) * d1 * d1) / 2,
        p * d1,
        1 - length**-beta,
    ]
    roots = np.roots(cubic)
    return float(min(roots[roots.imag == 0].real, key=abs, default=-np.inf))


class Method(more_sorensen.Method):
    name = "grt"

    def estimate(self, inverse: Callable[[Array], Array], x: Array) -> float:
        """The largest of Newton's step and the cubics' roots, each of which falls short of μ*."""
        length = norm(x)
        if not 1e-50 < length < 1e50:
            return super().estimate(inverse, x)
        unit = 1 / norm(inverse(x / length))  # of μ, so that the cubics' coefficients are near 1
        derivatives = secular_derivatives(lambda v: unit * inverse(v), x / length)
        newton = 2 * (1 - length) / derivatives[0]
        powers = (2.0, -0.4) if length > 1 else (2.0,)
        return unit * max(newton, *(taylor_root(derivatives, length, beta) for beta in powers))
