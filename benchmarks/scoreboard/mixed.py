"""All the 95% intervals of a logistic mixed model by Laplace's approximation, with no gradient."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit

from ..case import Case
from ..fits.objective import Array
from ..problems.regressions import minos_ends, own_ends
from .judge import Judgement

GROUPS, ROWS, RISE = 20, 12, 1.920729


def laplace(seed: int) -> Any:
    """Four coefficients, and the Cholesky factor of a random intercept and slope: the logarithms
    of its diagonal, and the entry below that."""
    rng = np.random.default_rng(seed)
    data = np.concatenate([np.ones((GROUPS, ROWS, 1)), rng.normal(size=(GROUPS, ROWS, 3))], axis=2)
    effects = np.einsum("grk,gk->gr", data[..., :2], rng.normal(size=(GROUPS, 2)) * [1, 0.7])
    y = rng.random((GROUPS, ROWS)) < expit(data @ [0.3, 0.8, -0.5, 0.2] + effects)

    def loss(p: Array) -> float:
        design = data[..., :2] @ [[np.exp(p[4]), 0], [p[6], np.exp(p[5])]]
        modes = np.zeros((GROUPS, 2))
        for _ in range(50):
            mean = expit(logits := data @ p[:4] + np.einsum("grk,gk->gr", design, modes))
            hess = np.eye(2) + np.einsum("grk,gr,grl->gkl", design, mean * (1 - mean), design)
            grad = modes + np.einsum("grk,gr->gk", design, mean - y)
            if abs(step := np.linalg.solve(hess, grad[..., None])[..., 0]).max() < 1e-8:
                break
            modes -= step / np.maximum(abs(step).max(axis=1, keepdims=True), 1)
        misfit = np.sum(np.logaddexp(0, logits) - y * logits)
        return misfit + (np.sum(modes**2) + np.linalg.slogdet(hess)[1].sum()) / 2

    return loss


def intervals(seed: str) -> Case:
    """The peer is MINOS, which is not judged. BFGS tries to lower f at each finite end of ours."""
    loss, x0 = laplace(int(seed)), np.zeros(7)
    case = Case.plain("mixed", SimpleNamespace(fun=loss), x0, None, forms=("none",))

    def task(given: Any, has_jac: bool, is_peer: bool) -> OptimizeResult:
        ends = minos_ends(given, x0, None, 0.1) if is_peer else own_ends(given, x0, None)
        cost, fit, off = given.cost(), minimize(loss, x0), 0.0
        for (i, _), end in np.ndenumerate(ends[:0] if is_peer else ends):
            if not np.isinf(end):
                start = np.delete(np.maximum(fit.x, -2), i)
                held = minimize(lambda rest, i, end: loss(np.insert(rest, i, end)), start, (i, end))
                off = np.max([off, RISE - (held.fun - fit.fun)])
        return OptimizeResult(success=off < 3e-3, message=f"short by {off:.1g}", cost=cost)

    return replace(case, task=task, referee=_referee)


def _referee(result: OptimizeResult, slack: float = 0) -> tuple[Judgement, dict[str, object]]:
    return Judgement("right" if result.success else "false"), {}
