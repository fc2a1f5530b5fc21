"""What follows a fit, on regressions: a bootstrap refit, and all of the 95% intervals."""

from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit

from ..case import Case

FAMILIES: dict[str, Any] = {  # the cumulant and its derivatives, and a draw from the mean
    "linear": (lambda z: z * z / 2, lambda z: z, np.ones_like, lambda rng, m: rng.normal(m)),
    "poisson": (np.exp, np.exp, np.exp, lambda rng, m: rng.poisson(m)),
    "logistic": (lambda z: np.logaddexp(0, z), expit, lambda z: expit(z) * expit(-z),
                 lambda rng, m: rng.random(len(m)) < m),
}  # fmt: skip
ROWS = 200


def fitted(family: str, size: str, columns: str, resample: int = 0) -> tuple[Case, Any]:
    """The case starts at the whole sample's minimum, by Newton's method. Also give H⁻¹ there."""
    n, (total, mean, variance, draw) = int(size), FAMILIES[family]
    rng = np.random.default_rng(n)
    data = np.c_[np.ones(ROWS), rng.normal(size=(ROWS, n - 1))]
    y, x = draw(rng, mean(data @ rng.normal(size=n) / np.sqrt(2 * n))), np.zeros(n)
    if columns == "years":
        data[:, 1] = 2000 + 10 * data[:, 1]
    for _ in range(30):
        inverse = np.linalg.inv(data.T * variance(data @ x) @ data)
        x = x - inverse @ data.T @ (mean(data @ x) - y)
    rows = np.random.default_rng(resample).integers(ROWS, size=ROWS) if resample else slice(None)
    data, y = data[rows], y[rows]
    functions = SimpleNamespace(
        fun=lambda b: np.sum(total(data @ b) - y * (data @ b)),
        jac=lambda b: data.T @ (mean(data @ b) - y),
        hess=lambda b: data.T * variance(data @ b) @ data,
        hessp=lambda b, v: data.T @ (variance(data @ b) * (data @ v)),
    )
    return Case.plain(family, functions, x, None, forms=("jac", "none")), (inverse + inverse.T) / 2


def refit(family: str, size: str, columns: str, resample: str) -> Case:
    """The peer is BFGS, from the same `hess_inv0`."""
    case, inverse = fitted(family, size, columns, int(resample))

    def task(given: Any, has_jac: bool, is_peer: bool) -> OptimizeResult:
        how = {"method": "BFGS" if is_peer else import_module("trustrw").trustrw}
        jac, options = given.jac if has_jac else None, {"hess_inv0": inverse}
        result = minimize(given.fun, case.x0, jac=jac, options=options, **how)
        return OptimizeResult(result, success=result.success or is_peer)  # f judges it

    return replace(case, task=task)


def minos_ends(given: Any, x0: Any, jac: Any, errors: Any) -> Any:
    """A row for each variable, with NaN for an end that is not valid. The fit is not counted."""
    minuit = import_module("iminuit").Minuit(given.fun, x0, grad=jac or False)
    minuit.errordef, minuit.errors = 0.5, errors
    minuit.migrad().hesse()
    given.restart()
    found = minuit.minos(cl=0.95).merrors.values()
    is_valid = [(e.lower_valid, e.upper_valid) for e in found]
    return np.where(is_valid, [e.min + np.r_[e.lower, e.upper] for e in found], np.nan)


def own_ends(given: Any, x0: Any, jac: Any) -> Any:
    library = import_module("trustrw")
    fit = library.trustrw(given.fun, x0, jac=jac)
    given.restart()
    found = library.profile_intervals(given.fun, fit, jac=jac)
    return np.c_[found.lower, found.upper]


def intervals(family: str, size: str, columns: str) -> Case:
    """The peer is iminuit's MINOS. Each side's fit is free, and its ends are checked by Newton."""
    case, inverse = fitted(family, size, columns)
    raw, rise = case.raw, 1.920729

    def profile(i: int, end: float) -> float:
        x, rest = (
            case.x0 + inverse[i] / inverse[i, i] * (end - case.x0[i]),
            np.arange(int(size)) != i,
        )
        for _ in range(6):
            x[rest] -= np.linalg.solve(raw.hess(x)[rest][:, rest], raw.jac(x)[rest])
        return raw.fun(x) - raw.fun(case.x0)

    def task(given: Any, has_jac: bool, is_peer: bool) -> OptimizeResult:
        jac = given.jac if has_jac else None
        if is_peer:
            ends = minos_ends(given, case.x0, jac, np.sqrt(inverse.diagonal()))
        else:
            ends = own_ends(given, case.x0, jac)
        cost = given.cost()
        off = np.max([abs(profile(i, end) - rise) for i, pair in enumerate(ends) for end in pair])
        return OptimizeResult(
            x=case.x0,
            success=off < (0.1 if is_peer else 1e-3),
            message=f"off by {off:.1g}",
            cost=cost,
        )

    return replace(case, task=task)
