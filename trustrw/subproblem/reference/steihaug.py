"""The Steihaug-Toint method (thesis §3.2): conjugate gradients, stopped at the boundary."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ..._arrays import EPS, Array, dot, norm
from ..step import Accuracy, Step, distance_to_boundary
from .base import Reference


def truncated_cg(
    product: Callable[[Array], Array], grad: Array, radius: float, tol: float, limit: int
) -> tuple[Array, bool]:
    """Follow CG on Hx = −g until the residual is `tol`. Also return whether x stayed inside."""
    x, size = np.zeros_like(grad), norm(grad)
    if size == 0:
        return x, True
    residual = grad / size  # so that no square overflows
    direction, rr = -residual, 1.0
    for _ in range(limit):
        image = product(direction)
        curvature = dot(direction, image)
        unit = x / radius
        along = abs(dot(unit, direction))  # in CG it is negative only by rounding
        reach = radius * distance_to_boundary(dot(unit, unit), along, dot(direction, direction), 1)
        if size * rr >= reach * curvature:
            return x + reach * direction, False
        x += size * rr / curvature * direction
        residual += rr / curvature * image
        previous, rr = rr, dot(residual, residual)
        if sqrt(rr) <= max(tol / size, EPS):
            break
        direction = rr / previous * direction - residual
    return x, True


class Method(Reference):
    """It solves interior problems. On the boundary it stops at a point that is rarely optimal."""

    def attempt(self, radius: float, accuracy: Accuracy) -> Step:
        tol = 0.5 * accuracy.residual
        x, inside = truncated_cg(self.product, self.grad, radius, tol, self.limit)
        image = self.product(x)
        multiplier = 0.0 if inside else max(-dot(x / radius, image + self.grad) / radius, 0.0)
        step = self.measure(x, multiplier, "interior" if inside else "easy", image)
        return self.certify(step, radius, accuracy)
