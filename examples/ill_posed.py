"""The subproblem alone: deblurring by min |Ax − b| over |x| ≤ radius, for a warm sweep of radii.

The radius regularises. The best one is near where the misfit falls to the size of the noise.
"""

import numpy as np

from trustrw import Subproblem, solve_trs

t = np.linspace(0, 1, 500)
blur = np.exp(-(((t[:, None] - t) / 0.05) ** 2))
blur /= blur.sum(axis=1).max()
truth = np.sin(np.pi * t) ** 2 * (1 + 0.5 * np.sin(6 * np.pi * t))
noise = 0.01 * np.random.default_rng(0).standard_normal(len(t))
observed = blur @ truth + noise
hess, grad = (lambda v: blur.T @ (blur @ v)), -blur.T @ observed

subproblem = Subproblem(hess, grad)
radii = np.linalg.norm(truth) * np.array([1.5, 1.1, 1.02, 1.0, 0.98, 0.9, 0.5])
sweep = [subproblem.solve(radius) for radius in radii]

print("radius  misfit/noise  error  products  products when cold")
for result in sweep:
    misfit = np.linalg.norm(blur @ result.x - observed) / np.linalg.norm(noise)
    error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
    cold = solve_trs(hess, grad, result.radius).products
    print(f"{result.radius:6.2f} {misfit:13.3f} {error:6.3f} {result.products:9} {cold:19}")
