"""Problems whose Hessian has no zeros."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import expit

from ..case import Case

Problem = dict[str, Any]


def quartic(matrix: Any, rng: np.random.Generator) -> Problem:
    """½ x·Ax − b·x + Σ x⁴/4."""
    b = rng.standard_normal(len(matrix))

    def hess(x: Any) -> Any:
        hessian = matrix.copy()
        hessian.flat[:: len(x) + 1] += 3 * x**2
        return hessian

    return {
        "fun": lambda x: x @ (0.5 * (matrix @ x) - b) + np.sum(x**4) / 4,
        "jac": lambda x: matrix @ x - b + x**3,
        "hess": hess,
        "hessp": lambda x, v: matrix @ v + 3 * x**2 * v,
    }


def indefinite(n: int, rng: np.random.Generator) -> Problem:
    half = rng.standard_normal((n, n)) / np.sqrt(n)
    return quartic(half + half.T, rng)


def ill_conditioned(n: int, rng: np.random.Generator) -> Problem:
    q, _ = np.linalg.qr(rng.standard_normal((n, n)))
    return quartic((q * np.logspace(-3, 4, n)) @ q.T, rng)


def logistic(n: int, rows: int = 1000, size: float = 1.0, ridge: float = 0.0) -> Problem:
    """A logistic regression on independent normal covariates of this `size`."""
    rng = np.random.default_rng(n)
    data = rng.standard_normal((rows, n))
    labels = rng.random(rows) < expit(data @ rng.standard_normal(n) / np.sqrt(n))
    data *= size

    def weights(x: Any) -> Any:
        return (p := expit(data @ x)) * (1 - p)

    def loss(x: Any, numpy: Any = np) -> Any:
        return (numpy.logaddexp(0, z := data @ x) - labels * z).sum() + ridge * (x @ x) / 2

    return {
        "fun": loss,
        "jac": lambda x: data.T @ (expit(data @ x) - labels) + ridge * x,
        "hess": lambda x: (data.T * weights(x)) @ data + ridge * np.eye(n),
        "hessp": lambda x, v: data.T @ (weights(x) * (data @ v)) + ridge * v,
    }


DENSE: dict[str, Any] = {
    "indefinite": lambda n: indefinite(n, np.random.default_rng(n)),
    "ill-conditioned": lambda n: ill_conditioned(n, np.random.default_rng(n)),
    "ridge": lambda n: logistic(n, 2 * n, n**-0.5, 0.01),
    "logistic": logistic,
}


def make_case(kind: str, size: str, **rest: Any) -> Case:
    functions = SimpleNamespace(**DENSE[kind](int(size)))
    return Case.plain(kind, functions, np.zeros(int(size)), None, **{"gtol": 1e-5} | rest)
