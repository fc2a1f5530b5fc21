"""What the user may choose about a run. The meanings are in the docstring of `trustrw`."""

from dataclasses import dataclass
from math import inf
from typing import Any

from .._arrays import Array
from .._curvature.algebra import Kept
from .._metric.seed import Seed


@dataclass(slots=True)
class Options:
    maxiter: float
    gtol: float | None = None
    fatol: float = 0.0
    frtol: float = 0.0
    maxfev: float = inf
    time_limit: float = inf
    initial_trust_radius: float | None = None
    max_trust_radius: float = inf
    eta: float = 1e-3
    inexact: bool = True
    check_curvature: bool = True
    hard_case: str = "minimum-norm"
    subproblem: str = "auto"
    x_scale: Array | str | None = "auto"
    preconditioner: Any = None
    hess_inv0: Seed | None = None
    kept: Kept | None = None
    """The linear algebra of the result that `hess_inv0` came from."""
    hess_sparsity: Any = None
    memory: float | None = None
    eps: Array | None = None
    finite_diff_rel_step: Array | None = None
    workers: Any = 1
    disp: bool = False
    return_all: bool = False
