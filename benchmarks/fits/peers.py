"""Other solvers, as their manuals say to call them."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from .cases import Case
from .objective import Array
from .settings import FORMS
from .watched import Watched


class Peer(NamedTuple):
    form: str
    solve: Callable[[Case, Watched, str], OptimizeResult]
    bounded: tuple[bool, ...]
    """Whether it is raced without bounds, with them, or both."""


def _scipy(method: str, case: Case, given: Watched, form: str) -> OptimizeResult:
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    result = minimize(given.fun, case.x0, method=method, bounds=bounds, **FORMS[form](given))
    if "hess" in result:
        result.hess_inv = SimpleNamespace(todense=lambda: np.linalg.inv(result.hess))
    return result


def _migrad(careful: bool, case: Case, given: Watched, form: str) -> OptimizeResult:
    """MIGRAD with its retries, and HESSE when errors are asked for.

    It is told the objective's unit. A careful run takes the thorough strategy, and a tolerance
    that puts its goal for the distance to the minimum at a tenth of the gap judged negligible.
    """
    from iminuit import Minuit

    start = np.clip(case.x0, case.lower, case.upper)
    minuit = Minuit(given.fun, start, grad=FORMS[form](given).get("jac"))
    minuit.errordef = case.raw.loss.unit / 2
    minuit.limits = list(zip(case.lower, case.upper, strict=True))
    if careful:
        minuit.strategy, minuit.tol = 2, 1e-6
    minuit.migrad()

    def hesse() -> Array:
        minuit.hesse()
        if not minuit.accurate:
            raise np.linalg.LinAlgError("HESSE failed, or forced its matrix to be definite")
        return np.array(minuit.covariance) / case.raw.loss.unit

    return OptimizeResult(
        x=np.array(minuit.values),
        success=minuit.valid,
        message="valid" if minuit.valid else "not valid",
        hess_inv=SimpleNamespace(todense=hesse),
    )


PEERS = {
    "trust-exact": Peer("dense", partial(_scipy, "trust-exact"), (False,)),
    "BFGS": Peer("jac", partial(_scipy, "BFGS"), (False,)),
    "BFGS-none": Peer("none", partial(_scipy, "BFGS"), (False,)),
    "L-BFGS-B": Peer("jac", partial(_scipy, "L-BFGS-B"), (True,)),
    "L-BFGS-B-none": Peer("none", partial(_scipy, "L-BFGS-B"), (True,)),
}
if find_spec("iminuit"):
    PEERS |= {
        "MIGRAD": Peer("jac", partial(_migrad, False), (False, True)),
        "MIGRAD-none": Peer("none", partial(_migrad, False), (False, True)),
        "MIGRAD-careful": Peer("jac", partial(_migrad, True), (False, True)),
        "MIGRAD-careful-none": Peer("none", partial(_migrad, True), (False, True)),
    }
