"""The forms in which derivatives are given, and the sets of options."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import BFGS, SR1
from scipy.sparse.linalg import LinearOperator

from ..case import Case
from ..fits.objective import Array
from ..fits.polish import FLAT
from .watched import Watched

Keywords = dict[str, Any]


def _operator(given: Watched, x: Array) -> LinearOperator:
    at = x.copy()
    return LinearOperator((len(x),) * 2, lambda v: given.hessp(at, np.ravel(v)), dtype=float)


FORMS: dict[str, Callable[[Watched], Keywords]] = {
    "hess": lambda given: {"jac": given.jac, "hess": given.hess},
    "sparse": lambda given: {"jac": given.jac, "hess": lambda x: sparse.csr_array(given.hess(x))},
    "operator": lambda given: {"jac": given.jac, "hess": lambda x: _operator(given, x)},
    "hessp": lambda given: {"jac": given.jac, "hessp": given.hessp},
    "cs": lambda given: {"jac": given.jac, "hess": "cs"},
    "jac": lambda given: {"jac": given.jac},
    "2-point": lambda given: {"jac": given.jac, "hess": "2-point"},
    "3-point": lambda given: {"jac": given.jac, "hess": "3-point"},
    "bfgs": lambda given: {"jac": given.jac, "hess": BFGS()},
    "sr1": lambda given: {"jac": given.jac, "hess": SR1()},
    "paired": lambda given: {"fun": given.paired, "jac": True},
    "none": lambda given: {},
    "jax": lambda given: {},
}
GIVEN = {"sparse": "hess", "operator": "hess", "cs": "hessp", "jax": "hessp"}
GIVEN |= dict.fromkeys(["2-point", "3-point", "bfgs", "sr1", "paired"], "jac")
"""The main form that each of the others counts as."""

MOST_WITHOUT_JAC = 250

FATOL, FRTOL = 1e-4, 1e-12
"""The first is in units of log-likelihood."""


def applies(case: Case, form: str, option: str = "defaults") -> bool:
    if (option == "gtol" and case.gtol is None) or (option == "fatol" and case.task):
        return False
    if form == "none":
        return len(case.x0) <= MOST_WITHOUT_JAC or case.forms == ("none",)
    return form != "cs" or (case.problem.analytic and case.is_generated)


def sizes(case: Case) -> Array:
    """Each variable's scale to a power of ten, as someone who knows the model would give it."""
    curvature = abs(case.clean.hess(case.frame.to_clean(case.typical)).diagonal())
    curvature[curvature < FLAT * curvature.max()] = 1
    jacobian = case.frame.jacobian(case.typical)
    return 10 ** np.round(-0.5 * np.log10(curvature @ jacobian**2))


OPTIONS: dict[str, Callable[[Case], Keywords]] = {
    "defaults": lambda case: {},
    "gtol": lambda case: {"gtol": case.gtol},
    "fatol": lambda case: {"fatol": FATOL * case.scale * case.problem.unit, "frtol": FRTOL},
    "unscaled": lambda case: {"x_scale": None},
    "x-scale": lambda case: {"x_scale": sizes(case)},
    "x-scale-ones": lambda case: {"x_scale": np.ones(len(case.x0))},
    "cap": lambda case: {"max_trust_radius": 1e3 * max(1, *abs(case.typical - case.x0))},
    # Under a cap that binds, a coefficient of 1e9 is out of reach, and the run must say so.
    "tight-cap": lambda case: {"max_trust_radius": 10.0, "maxiter": 300},
    "small-radius": lambda case: {"initial_trust_radius": 1e-10},
    "large-radius": lambda case: {"initial_trust_radius": 1e6},
    "eta": lambda case: {"eta": 0.2},
    "exact": lambda case: {"inexact": False},
    "boundary": lambda case: {"hard_case": "boundary", "inexact": False},
    "unchecked": lambda case: {"check_curvature": False},
    "preconditioner": lambda case: {"preconditioner": np.diag(sizes(case) ** 2)},
    "small-memory": lambda case: {"memory": 8 * 3 * len(case.x0), "subproblem": "rw"},
    "rw": lambda case: {"subproblem": "rw"},
    "rotation": lambda case: {"subproblem": "rotation"},
    "more-sorensen": lambda case: {"subproblem": "more-sorensen"},
    "gltr": lambda case: {"subproblem": "gltr"},
    "steihaug": lambda case: {"subproblem": "steihaug"},
}
