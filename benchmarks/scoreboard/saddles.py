"""Judging the set `symmetric`, with no code of trustrw's.

A success is at a saddle if the exact Hessian's least eigenvalue is negative, and f falls along its
eigenvector by more than the usual judge allows. Any other ending goes to that judge.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ..case import Case
from ..fits.objective import Array
from ..problems.symmetric import draw
from .judge import Judgement, judge, tolerance

LENGTHS = 2.0 ** np.arange(-20, 10, 0.5)


def make_case(kind: str, seed: str) -> Case:
    model = draw(kind, int(seed))
    case = Case.plain(kind, model, model.x0, None, forms=("jac",), has_peer=False)

    def referee(result: OptimizeResult, slack: float) -> tuple[Judgement, dict[str, object]]:
        if result.success:
            value, vector = least_eigenpair(model.hess(result.x))
            allowed = tolerance(case, result.x) + slack
            descent = max(_fall(case, result.x, way, allowed) for way in (vector, -vector))
            if value < 0 and descent > allowed:
                return Judgement("false", descent=descent), {"saddle": f"eigenvalue {value:.2g}"}
        return judge(case, result, slack=slack), {}

    return replace(case, referee=referee)


def least_eigenpair(hess: Any) -> tuple[float, Array]:
    """A sparse matrix is shifted until it is just definite, and then inverted."""
    if not sparse.issparse(hess):
        values, vectors = eigh(hess, subset_by_index=[0, 0])
        return values[0], vectors[:, 0]
    shift, identity = 1e-14 * abs(hess).max(), sparse.eye_array(hess.shape[0])
    while not (factor := _if_definite(sparse.csc_array(hess + shift * identity))):
        shift *= 4
    start = np.random.default_rng(0).normal(size=hess.shape[0])
    inverse = LinearOperator(hess.shape, factor.solve, dtype=float)
    values, vectors = eigsh(hess, 1, sigma=-shift, OPinv=inverse, v0=start, tol=1e-8)
    return values[0], vectors[:, 0]


def _if_definite(matrix: Any) -> Any:
    with suppress(RuntimeError):
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        if (factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all():
            return factor
    return None


def _fall(case: Case, x: Array, way: Array, noise: float) -> float:
    """How far f falls along a line before it first rises, so that no ridge is crossed."""
    top = lowest = case.height(x)
    for length in LENGTHS:
        if not (height := case.height(x + length * way)) <= lowest + noise:
            break
        lowest = min(lowest, height)
    return top - lowest
