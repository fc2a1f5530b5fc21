"""A mesh's energy, minimised from its gradient alone: the least area that spans a wire.

Nothing tells trustrw that the Hessian is sparse. It finds that out, recovers the matrix from a few
gradients at each point, and factorises it. The wire lies on Scherk's surface, which is the answer.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import minimize

from trustrw import trustrw

SIDE = 200
axis, spacing = np.linspace(-1.2, 1.2, SIDE, retstep=True)
scherk = np.log(np.cos(axis) / np.cos(axis[:, None])).ravel()
nodes = np.arange(SIDE**2).reshape(SIDE, SIDE)
inner = nodes[1:-1, 1:-1].ravel()

# Each square is cut into two triangles, whose slopes are differences along their short sides.
corner = np.r_[nodes[:-1, :-1].ravel(), nodes[1:, 1:].ravel()]
way = np.repeat([1, -1], len(corner) // 2)
pick = sparse.eye_array(SIDE**2, format="csr")
slopes = sparse.vstack([pick[corner + way * step] - pick[corner] for step in (1, SIDE)]) / spacing


def area(free: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    heights = scherk.copy()
    heights[inner] = free
    tilt = (slopes @ heights).reshape(2, -1)
    stretch = np.sqrt(1 + (tilt**2).sum(axis=0))
    gradient = slopes.T @ (tilt / stretch).ravel()
    return spacing**2 / 2 * stretch.sum(), spacing**2 / 2 * gradient[inner]


result = minimize(area, 0.9 * scherk[inner], jac=True, method=trustrw, options={"disp": True})
print(f"{len(inner):,} unknowns, {result.njev} gradients.")
print(f"The largest distance from Scherk's surface is {abs(result.x - scherk[inner]).max():.1e}.")
