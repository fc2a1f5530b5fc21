"""How the subproblem's optimal value changes with the radius, g and H (thesis §6.4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, NonFinite, as_point, as_vector, dot, norm
from .hessian import as_hessian
from .workspace import Workspace


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of the optimal value of g·p + ½ p·Hp.

    The value is a minimum over p, so along a change (dg, dH) it has the one-sided derivative
    min (dg·x + ½ x·dH x) over all minimisers x. That is a gradient only if x is unique. It is not
    in hard case 2, nor in the interior when H is singular. No solver reports the latter: there
    `grad`, `hess` and `along` give upper bounds.

    Attributes
    ----------
    radius : float
        The derivative in the radius, −multiplier·radius. It exists in every case.
    minimisers : tuple of ndarray
        The solution and, in hard case 2, its mirror image along the lowest eigenvector.
    hard : bool
        Whether this is hard case 2.
    """

    radius: float
    minimisers: tuple[Array, ...]
    hard: bool

    @property
    def grad(self) -> Array:
        """The derivative in g, which is x. Hard case 2 has none."""
        if self.hard:
            raise ValueError(
                "in hard case 2 the value has only directional derivatives in g and H; use along()"
            )
        return self.minimisers[0].copy()

    @property
    def hess(self) -> Array:
        """The derivative in H, ½ xxᵀ, as a dense n × n array. Hard case 2 has none."""
        return 0.5 * np.outer(self.grad, self.grad)

    def along(self, *, hess: Any = None, grad: ArrayLike | None = None, radius: float = 0) -> float:
        """The one-sided derivative as H, g and the radius change at these rates.

        `hess` takes any form that `solve_trs` does. In hard case 2 the answer is exact if the
        lowest eigenvalue is simple, and an upper bound if it is multiple.
        """
        n, points = len(self.minimisers[0]), self.minimisers
        rates = np.full(
            len(points), self.radius * as_vector(as_point(radius, "radius"), 1, "radius")
        )
        if grad is not None:
            rates += np.array(points) @ as_vector(as_point(grad, "grad"), n, "grad")
        if hess is not None:
            change = as_hessian(hess, Workspace(n), "hess")
            rates += [0.5 * dot(x, change.dot(x)) for x in points]
            if not np.isfinite(rates).all():
                raise NonFinite("hess")
        return float(rates.min())


def mirror_image(x: Array, minimum_norm: Array) -> Array:
    """The other minimiser of hard case 2: x, reflected along the eigenvector that was added."""
    v = x - minimum_norm
    v /= norm(v) or 1.0
    return x - 2 * dot(v, x) * v
