"""The choice of a factorisation, by true fill and memory, and the one factor that is kept."""

from functools import partial
from math import ceil, inf
from typing import Any

import numpy as np

from .._arrays import Array, padded, restricted
from .._warnings import warn_user
from .factor import BandCholesky, DenseCholesky, Inverse, Method
from .general import analysis_cost, general_method, least_cost
from .hessian import Hessian
from .workspace import Factor, Workspace

LARGE_FACE = 0.5
"""A face with this share of the variables is factorised as the whole matrix, with the identity for
its other rows. That saves ordering each face afresh."""

GENERAL_GAIN = 2
"""A general factor is looked into only if it might be this many times cheaper than the others."""


def product_cost(hessian: Hessian) -> float:
    """The cost of one Lanczos step."""
    per_entry = 0.2 if isinstance(hessian.matrix, np.ndarray) else 0.8
    return 12_000 + 3 * hessian.n + per_entry * hessian.matrix.size


class Factoriser:
    """Factorises a Hessian for any shift, each factor in place of the run's last."""

    def __init__(self, hessian: Hessian, method: Method) -> None:
        self.hessian, self.method = hessian, method
        self.cost, self.solve_cost = method.cost, method.solve_cost

    def __call__(self, shift: float) -> Factor | None:
        """The factor of H + shift·I, or None if that is not positive definite."""
        hessian, ledger = self.hessian, self.hessian.workspace.ledger
        hessian.workspace.check_clock()
        if ledger.factor is not None:
            ledger.factor.release()
        ledger.factorisations += 1
        host, (matrix, free) = _host(hessian), origin(hessian)
        part = None if host is hessian else free
        make = partial(_inverse, self.method, host.matrix, part, hessian.scale, shift)
        parts = matrix, free, hessian.scale, shift, self.method
        ledger.factor = Factor(make, *parts, hessian.workspace.shelf) or None
        return ledger.factor


def _inverse(
    method: Method, matrix: Any, free: Any, scale: Array | None, shift: float
) -> Inverse | None:
    """That of SHS + shift·I on the variables `free`. The others get rows of the identity."""
    if free is None:
        return method.factorise(matrix, scale, shift)
    shifts = np.ones(n := matrix.shape[0])
    shifts[free] = shift
    weights = padded(1.0 if scale is None else scale, free, n)
    inverse = method.factorise(matrix, weights, shifts)
    return inverse and inverse._replace(
        solve=restricted(inverse.solve, free, n), diagonal=lambda: inverse.diagonal()[free]
    )


def choose_factoriser(hessian: Hessian, spent: float = inf) -> Factoriser | None:
    """The cheapest way that fits in the memory, of those that are worth knowing after products
    have cost `spent`. The user hears once of a factor that would pay by then, and does not fit."""
    host = _host(hessian)
    matrix, workspace = host.matrix, host.workspace
    room = workspace.factor_memory(matrix.size)
    if isinstance(matrix, np.ndarray):
        methods: list[Method] = [DenseCholesky(host.n)]
    else:
        methods = _sparse_methods(workspace, matrix, room, spent)
    if best := _cheapest(methods, room):
        return Factoriser(hessian, best)
    paying = [method.size for method in methods if method.cost <= spent and method.size < inf]
    if paying and spent < inf and not workspace.ledger.has_warned:
        workspace.ledger.has_warned = True
        warn_user(
            f"Factorising the Hessian would be faster, but needs memory={ceil(min(paying)):_} "
            f"bytes, and the budget is {ceil(room):_}. The solves go on with products alone."
        )
    return None


def origin(hessian: Hessian) -> tuple[Any, Any]:
    """The matrix on all of the variables, and this Hessian's variables unless it has them all."""
    face = hessian.face
    return (face.whole.matrix, face.free) if face else (hessian.matrix, None)


def _host(hessian: Hessian) -> Hessian:
    """The Hessian whose pattern is factorised."""
    face = hessian.face
    if face is None or isinstance(hessian.matrix, np.ndarray):
        return hessian
    return face.whole if hessian.n >= LARGE_FACE * face.whole.n else hessian


def _sparse_methods(workspace: Workspace, matrix: Any, room: float, spent: float) -> list[Method]:
    pattern = workspace.pattern(matrix)
    if not pattern.methods:
        pattern.methods = [BandCholesky(pattern), DenseCholesky(pattern.n)]
    band, _, *general = methods = pattern.methods
    known = best.cost if (best := _cheapest(methods, room)) else inf
    is_promising = not general and known > GENERAL_GAIN * least_cost(pattern)
    if is_promising and (
        pattern.counts is not None
        or analysis_cost(pattern, band, room) < min(spent, GENERAL_GAIN * known)
    ):
        methods = pattern.methods = [*methods, general_method(pattern, band)]
    return methods


def _cheapest(methods: list[Method], room: float) -> Method | None:
    fitting = (method for method in methods if method.size <= room)
    return min(fitting, key=lambda method: method.cost + 3 * method.solve_cost, default=None)
