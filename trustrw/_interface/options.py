"""The options of `trustrw`, checked once. Their meaning is in its docstring."""

from collections.abc import Callable
from functools import partial
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, as_array, as_number, as_vector
from .._loop.settings import Options
from .._problem.objective import LeastSteps
from .._warnings import warn_user
from ..subproblem.methods import check_method
from ..subproblem.pattern import Pattern
from .seeding import parse_seed

SCIPYS_STEPS = 1e-8, 1.5e-8
"""SciPy's defaults for `eps` lie in this range. Programs pass them on without meaning them, and as
a least step they would swamp a variable in small units."""


def parse_options(given: dict[str, Any], n: int) -> Options:
    """Check the options. One that is None keeps its default, except that x_scale is then off."""
    options = Options(maxiter=max(200 * n, 10_000))
    if "x_scale" in given:
        options.x_scale = _scale(given["x_scale"], n)
    for name, value in given.items():
        field = _ALIASES.get(name, name)
        if value is None:
            continue
        if name in _STEPS:
            setattr(options, name, _steps(value, name, n))
        elif field in _CHECKS:
            checked = _CHECKS[field](value, name)
            if field == name or given.get(field) is None:
                setattr(options, field, checked)
    if given.get("hess_inv0") is not None:
        options.hess_inv0 = parse_seed(given["hess_inv0"], n, options)
    if given.get("hess_sparsity") is not None:
        options.hess_sparsity = _graph(given["hess_sparsity"], n)
    for message in _complaints(given):
        warn_user(message)

    if (options.initial_trust_radius or 0) > options.max_trust_radius:
        raise ValueError(
            f"initial_trust_radius must not exceed max_trust_radius = "
            f"{options.max_trust_radius}, got {options.initial_trust_radius}"
        )
    if options.preconditioner is not None and options.subproblem not in ("auto", "rw"):
        raise ValueError(
            f"a preconditioner needs subproblem 'auto' or 'rw', got {options.subproblem!r}"
        )
    if options.preconditioner is not None and isinstance(options.x_scale, np.ndarray):
        raise ValueError("give x_scale or preconditioner, not both: each sets the radius's norm")
    return options


def parse_least_steps(options: Options, n: int) -> LeastSteps | None:
    if options.eps is None and options.finite_diff_rel_step is None:
        return None
    absolute, relative = (
        np.zeros(n) if steps is None else steps
        for steps in (options.eps, options.finite_diff_rel_step)
    )
    if ((SCIPYS_STEPS[0] <= absolute) & (absolute <= SCIPYS_STEPS[1])).all():
        absolute = np.zeros(n)
    return LeastSteps(absolute, relative) if absolute.any() or relative.any() else None


def reject_constraints(constraints: Any) -> None:
    if constraints is not None and not (
        isinstance(constraints, (list, tuple, dict)) and not constraints
    ):
        raise ValueError(
            f"constraints must be empty for trustrw, got {constraints!r:.60}. It takes bounds, and "
            '"Weights that sum to one" in docs/fitting.md shows how to do without that constraint'
        )


def _complaints(given: dict[str, Any]) -> list[str]:
    """A message for each of SciPy's options that has no effect, and one for the unknown names."""
    if given.keys() <= _CHECKS.keys():
        return []
    ignored = [name for name, value in given.items() if name in _IGNORED and value is not None]
    if isinstance(given.get("norm"), Real) and given["norm"] >= 2:
        ignored.remove("norm")  # it is within gtol whenever the 2-norm is
    messages = [f"The option {name} is ignored: {_IGNORED[name]}." for name in ignored]
    known = {"x_scale", "hess_inv0", "hess_sparsity", *_STEPS, *_CHECKS, *_ALIASES, *_IGNORED}
    if unknown := [name for name in given if name not in known]:
        messages.append(f"Unknown solver options: {', '.join(unknown)}")
    return messages


def _scale(value: Any, n: int) -> Array | str | None:
    if value is None or value is False:
        return None
    if isinstance(value, str):
        if value not in ("auto", "jac"):  # "jac" is what least_squares calls it
            raise ValueError(f"x_scale must be 'auto', None or positive numbers, got {value!r}")
        return "auto"
    scale = as_array(value, "x_scale")
    scale = np.full(n, scale) if scale.ndim == 0 else as_vector(scale, n, "x_scale").copy()
    if not ((scale > 0) & (scale < inf)).all():
        raise ValueError(f"x_scale must be positive and finite, got {value!r:.60}")
    return scale


def _graph(value: Any, n: int) -> Any:
    """The pattern with its mirror image and the diagonal. A zero that is stored is an entry."""
    given = value if sparse.issparse(value) else as_array(value, "hess_sparsity")
    if given.shape != (n, n):
        raise ValueError(f"hess_sparsity must have shape ({n}, {n}), got shape {given.shape}")
    return Pattern(sparse.csr_array(given)).graph()


def _steps(value: Any, name: str, n: int) -> Array:
    steps = as_array(value, name)
    steps = np.full(n, steps) if steps.size == 1 else as_vector(steps, n, name)
    if not np.isfinite(steps).all():
        raise ValueError(f"{name} must be finite, got {value!r:.60}")
    return abs(steps)


def _count(value: Any, name: str) -> float:
    """A `maxiter` that is not whole is rounded up, as in SciPy. Calls never exceed their limit."""
    least = 0 if name == "maxiter" else 1
    if not (isinstance(value, Real) and float(value) >= least) or isinstance(value, bool):
        raise ValueError(f"{name} must be a number of at least {least}, got {value!r}")
    return float((np.ceil if name == "maxiter" else np.floor)(float(value)))


def _disp(value: Any, name: str) -> bool:
    return _flag(value, name) and bool(value > 0)


def _workers(value: Any, name: str) -> Any:
    is_count = isinstance(value, int | np.integer) and (value >= 1 or value == -1)
    if not (is_count or callable(value)):
        raise ValueError(f"{name} must be a positive integer, -1 or a map, got {value!r:.60}")
    return value


def _eta(value: Any, name: str) -> float:
    if as_number(value, name, zero=True) >= 0.25:
        raise ValueError(f"{name} must be at least 0 and below 0.25, got {value!r}")
    return float(value)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | np.integer | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _hard_case(value: Any, name: str) -> Any:
    if value not in ("minimum-norm", "boundary"):
        raise ValueError(f"{name} must be 'minimum-norm' or 'boundary', got {value!r}")
    return value


_tolerance = partial(as_number, zero=True)
_limit = partial(as_number, infinite=True)

_ALIASES = {
    "tol": "gtol",
    "maxfun": "maxfev",
    "initial_tr_radius": "initial_trust_radius",
    "iprint": "disp",
    "verbose": "disp",
}
"""Other names for an option, which count unless it is given by its own."""

_STEPS = "eps", "finite_diff_rel_step"

_IGNORED = {
    name: reason
    for names, reason in {
        "ftol xtol xrtol": "the run seeks a local minimum; set fatol, frtol or gtol to stop sooner",
        "c1 c2 maxls": "there is no line search; eta decides which steps are accepted",
        "norm": "gtol bounds the gradient's 2-norm",
        "maxcor": "the number of secant pairs is chosen automatically; memory limits it",
        "subproblem_maxiter": "each subproblem is solved as far as its step needs; see inexact",
        "barrier_tol initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty "
        "sparse_jacobian factorization_method": "it serves constraints; bounds do not need it",
    }.items()
    for name in names.split()
}
"""The options of SciPy's gradient methods that mean nothing here, and why."""

_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "gtol": _tolerance,
    "fatol": _tolerance,
    "frtol": _tolerance,
    "maxiter": _count,
    "maxfev": _count,
    "time_limit": _limit,
    "initial_trust_radius": as_number,
    "max_trust_radius": _limit,
    "eta": _eta,
    "inexact": _flag,
    "check_curvature": _flag,
    "hard_case": _hard_case,
    "subproblem": check_method,
    "preconditioner": lambda value, _: value,
    "memory": _limit,
    "disp": _disp,
    "workers": _workers,
    "return_all": _flag,
}
