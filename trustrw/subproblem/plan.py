"""The choice of a factorisation, by true fill and memory, and the one factor that is kept."""

from math import ceil, inf
from typing import Any

import numpy as np

from .._arrays import Array, padded, restricted
from .._warnings import warn_user
from .factor import BandCholesky, DenseCholesky, Inverse, Method
from .general import analysis_cost, general_method, least_cost
from .hessian import Hessian
from .pattern import Pattern
from .workspace import Factor

LARGE_FACE = 0.5
"""A face with this share of the variables is factorised as the whole matrix, with the identity for
its other rows. That saves ordering each face afresh."""

GENERAL_GAIN = 2
"""A general factor is looked into only if it might be this many times cheaper than the others."""


def product_cost(hessian: Hessian) -> float:
    """The cost of one Lanczos step."""
    per_entry = 0.2 if isinstance(hessian.matrix, np.ndarray) else 1.2
    return 12_000 + 6 * hessian.n + per_entry * hessian.matrix.size


class Factoriser:
    """Factorises a Hessian for any shift, each factor in place of the run's last."""

    def __init__(self, hessian: Hessian, method: Method) -> None:
        self.hessian, self.method = hessian, method
        self.cost, self.solve_cost = method.cost, method.solve_cost

    def __call__(self, shift: float) -> Inverse | None:
        """The inverse of H + shift·I, or None if that is not positive definite."""
        hessian, ledger = self.hessian, self.hessian.workspace.ledger
        hessian.workspace.check_clock()
        ledger.factorisations, ledger.factor = ledger.factorisations + 1, None
        ledger.factorise_next = max(ledger.factorise_next - 1, 0)
        if inverse := self._inverse(shift):
            ledger.factor = Factor(inverse, shift, hessian.scale, *_origin(hessian))
        return inverse

    def _inverse(self, shift: float) -> Inverse | None:
        hessian, host = self.hessian, _host(self.hessian)
        if host is hessian or not hessian.face:
            return self.method.factorise(hessian.matrix, hessian.scale, shift)
        free, shifts = hessian.face.free, np.ones(host.n)
        shifts[free] = shift
        scale = padded(np.ones(hessian.n) if hessian.scale is None else hessian.scale, free, host.n)
        inverse = self.method.factorise(host.matrix, scale, shifts)
        return inverse and restricted(inverse, free, host.n)


def choose_factoriser(hessian: Hessian, spent: float = inf) -> Factoriser | None:
    """The cheapest way that fits in the memory, of those that are worth knowing after products
    have cost `spent`. The user hears once of a factor that would pay by then, and does not fit."""
    host = _host(hessian)
    matrix, workspace = host.matrix, host.workspace
    room = workspace.factor_memory(matrix.size)
    if isinstance(matrix, np.ndarray):
        methods: list[Method] = [DenseCholesky(host.n)]
    else:
        methods = _sparse_methods(workspace.pattern(matrix), room, spent)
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


def kept_factor(hessian: Hessian) -> Factor | None:
    """The run's factor, in this Hessian's scale, if it is on the same variables.

    It may be of an earlier point's matrix, and in another scale its shift is only a rough guide.
    """
    factor, scale = hessian.workspace.ledger.factor, hessian.scale
    if factor is None or factor.face != _origin(hessian)[1]:
        return None
    if factor.scale is scale:
        return factor
    inverse = factor.inverse
    ratio: Any = (1.0 if factor.scale is None else factor.scale) / (1.0 if scale is None else scale)

    def rescaled(v: Array) -> Array:
        return inverse(v * ratio) * ratio

    return factor._replace(inverse=rescaled, shift=factor.shift / float(ratio.min()) ** 2)


def is_current(factor: Factor, hessian: Hessian) -> bool:
    """Whether `factor` is of this very matrix, as it is at every point of a quadratic."""
    old, new = factor.matrix, _origin(hessian)[0]
    if old is new or isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return old is new
    return old.indices is new.indices and np.array_equal(old.data, new.data)


def _origin(hessian: Hessian) -> tuple[Any, bytes | None]:
    face = hessian.face
    return (face.whole.matrix, face.free.tobytes()) if face else (hessian.matrix, None)


def _host(hessian: Hessian) -> Hessian:
    """The Hessian whose pattern is factorised."""
    face = hessian.face
    if face is None or isinstance(hessian.matrix, np.ndarray):
        return hessian
    return face.whole if hessian.n >= LARGE_FACE * face.whole.n else hessian


def _sparse_methods(pattern: Pattern, room: float, spent: float) -> list[Method]:
    if not pattern.methods:
        pattern.methods = [BandCholesky(pattern), DenseCholesky(pattern.n)]
    band, _, *general = methods = pattern.methods
    known = best.cost if (best := _cheapest(methods, room)) else inf
    is_promising = not general and known > GENERAL_GAIN * least_cost(pattern)
    is_due = analysis_cost(pattern, band) <= min(spent, GENERAL_GAIN * known)
    if is_promising and (is_due or pattern.counts is not None):
        methods.append(general_method(pattern, band))
    return methods


def _cheapest(methods: list[Method], room: float) -> Method | None:
    fitting = (method for method in methods if method.size <= room)
    return min(fitting, key=lambda method: method.cost + 3 * method.solve_cost, default=None)
