"""A Poisson model with 10,000 spatial effects, fitted by Laplace's approximation.

The field x has the precision Q = τ(L + κI), for the grid's Laplacian L. For each τ and κ, an inner
fit finds the field's mode, starting from the last one and its factor. The marginal likelihood
then needs only f there, and the log-determinants of Q and of the Hessian.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.optimize import OptimizeResult, minimize

from trustrw import trustrw

Array = NDArray[np.float64]
SIDE, TRUTH = 100, np.array([2.0, 0.05])

line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
laplacian = sparse.csr_array(sparse.kronsum(line, line))
waves = 2 - 2 * np.cos(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))
spectrum = waves + waves[:, None]  # L's eigenvectors are sines

rng = np.random.default_rng(0)
amplitudes = rng.standard_normal((SIDE, SIDE)) / np.sqrt(TRUTH[0] * (spectrum + TRUTH[1]))
field = fft.dstn(amplitudes, type=1, norm="ortho").ravel()
exposure = 5.0
counts = rng.poisson(exposure * np.exp(field))


def mode(tau: float, kappa: float, last: OptimizeResult | None) -> OptimizeResult:
    precision = tau * (laplacian + kappa * sparse.eye_array(SIDE**2))
    return minimize(
        lambda x: exposure * np.exp(x).sum() - counts @ x + x @ (precision @ x) / 2,
        last.x if last else np.zeros(SIDE**2),
        jac=lambda x: exposure * np.exp(x) - counts + precision @ x,
        hess=lambda x: precision + sparse.diags_array(exposure * np.exp(x)),
        method=trustrw,
        options={"hess_inv0": last and last.hess_inv},
    )


inner = mode(1.0, 1.0, None)


def marginal(logs: Array) -> float:
    """Minus the log of the marginal likelihood, but for a constant."""
    global inner
    tau, kappa = np.exp(logs)
    inner = mode(tau, kappa, inner)
    return inner.fun - (np.log(tau * (spectrum + kappa)).sum() + inner.hess_inv.logdet()) / 2


outer = minimize(marginal, [0.0, 0.0], method=trustrw, options={"fatol": 1e-3})
estimates, spreads = np.exp(outer.x), outer.standard_errors()
inner = mode(estimates[0], estimates[1], inner)
errors = inner.standard_errors()
covered = np.mean(abs(inner.x - field) < 1.96 * errors)
print(f"τ and κ are {estimates.round(3)}, with relative errors {spreads.round(2)}; truth {TRUTH}.")
print(f"The field's 95% intervals cover {covered:.1%} of its true values.")
