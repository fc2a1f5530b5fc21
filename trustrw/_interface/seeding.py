"""The option `hess_inv0`, in each of its forms. One that cannot be used is only a warning."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse.linalg import aslinearoperator

from .._arrays import NonFinite, as_array
from .._curvature.algebra import Kept
from .._loop.settings import Options
from .._metric.learned import Learned
from .._metric.metric import Metric
from .._metric.seed import Seed
from .._sizes import STORABLE
from .._warnings import warn_user
from .covariance import InverseHessian
from .symmetric import Combination


def parse_seed(given: Any, n: int, options: Options) -> Seed | None:
    """An earlier result's also sets `options.kept`."""
    has_metric = options.preconditioner is not None or not isinstance(options.x_scale, str)
    try:
        if has_metric or options.subproblem not in ("auto", "rw"):
            raise _Unusable("your x_scale, preconditioner or subproblem decides the metric")
        with np.errstate(all="ignore"):
            seed = _seed(given, n, options)
        if seed and not (all(np.isfinite(part).all() for part in seed) and seed.diagonal.all()):
            raise NonFinite("hess_inv0")
        return seed
    except NonFinite:
        warn_user("The option hess_inv0 is ignored: it must be finite.")
    except _Unusable as reason:
        warn_user(f"The option hess_inv0 is ignored: {reason}.")
    return None


class _Unusable(Exception):
    pass


def _seed(given: Any, n: int, options: Options) -> Seed | None:
    if not (hasattr(given, "matvec") or sparse.issparse(given)):
        try:
            given = as_array(given, "it")
        except ValueError as error:
            raise _Unusable(error) from None
    if (shape := getattr(given, "shape", None)) != (n, n):
        raise _Unusable(f"it must have shape ({n}, {n}), got shape {shape}")
    if isinstance(given, InverseHessian):
        known = given.best_known()
        options.kept = given.kept or (Kept.of(known) if sparse.issparse(known) else None)
        if known is None or (options.kept and options.kept.metric):
            return None
        if isinstance(known, Seed):
            return known if len(known.steps) else None
        return Seed.from_hessian(known)
    if isinstance(given, Combination) and len(given.terms) == 1:
        ((weight, term),) = given.terms
        seed = _seed(term, n, options)
        return seed and seed.times(weight)
    if isinstance(given, LbfgsInvHessProduct) and n > STORABLE:
        pairs = list(zip(given.sk, given.yk, strict=True))
        return Seed.of(Learned.starting_from(Metric(), n).updated(pairs, len(pairs)), n)
    if not isinstance(given, np.ndarray):
        operator = aslinearoperator(given)
        if n > STORABLE:
            diagonal = given.diagonal() if sparse.issparse(given) else None
            return Seed.from_operator(operator.matvec, n, diagonal)
        given = np.array([operator.matvec(unit) for unit in np.eye(n)], dtype=float)
    if not np.isfinite(given).all():
        raise NonFinite("hess_inv0")
    return Seed.from_inverse(given) if given.any() else None
