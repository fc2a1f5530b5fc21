"""Other solvers, as their manuals say to call them."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any, NamedTuple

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


def _scipy(method: str, case: Case, given: Watched, form: str, **options: float) -> OptimizeResult:
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    result = minimize(
        given.fun, case.x0, method=method, bounds=bounds, options=options, **FORMS[form](given)
    )
    if "hess" in result:
        result.hess_inv = SimpleNamespace(todense=lambda: np.linalg.inv(result.hess))
    return result


def _migrad(careful: bool, case: Case, given: Watched, form: str) -> OptimizeResult:
    """MIGRAD with its retries, and HESSE when errors are asked for.

    It is told the objective's unit but, like the others, not the parameters' sizes. A careful run
    takes the thorough strategy, and aims for a tenth of the gap that is judged negligible.
    """
    from iminuit import Minuit

    def inside(x: Array) -> Array:
        """Minuit's change of variables can round to just outside a bound, which is forgiven."""
        return np.clip(x, case.lower, case.upper)

    def cost(x: Any) -> float:
        return given.fun(inside(x))

    grad: Any = False if form == "none" else lambda x: given.jac(inside(x))
    minuit = Minuit(cost, inside(case.x0), grad=grad)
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
        x=inside(np.array(minuit.values)),
        success=minuit.valid,
        message="valid" if minuit.valid else "not valid",
        hess_inv=SimpleNamespace(todense=hesse),
    )


PEERS = {
    "trust-exact": Peer("dense", partial(_scipy, "trust-exact"), (False,)),
    "BFGS": Peer("jac", partial(_scipy, "BFGS"), (False,)),
    "BFGS-none": Peer("none", partial(_scipy, "BFGS"), (False,)),
    "L-BFGS-B": Peer("jac", partial(_scipy, "L-BFGS-B"), (True,)),
    "L-BFGS-B-careful": Peer("jac", partial(_scipy, "L-BFGS-B", ftol=0, gtol=1e-8), (True,)),
    "L-BFGS-B-none": Peer("none", partial(_scipy, "L-BFGS-B"), (True,)),
}
if find_spec("iminuit"):
    PEERS |= {
        "MIGRAD": Peer("jac", partial(_migrad, False), (False, True)),
        "MIGRAD-none": Peer("none", partial(_migrad, False), (False, True)),
        "MIGRAD-careful": Peer("jac", partial(_migrad, True), (False, True)),
        "MIGRAD-careful-none": Peer("none", partial(_migrad, True), (False, True)),
    }
