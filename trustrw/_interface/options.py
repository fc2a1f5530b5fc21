"""The options of `trustrw`, checked once. Their meaning is in its docstring."""

from math import inf
from numbers import Real
from typing import Any
from warnings import warn

import numpy as np
from scipy.optimize import OptimizeWarning

from .._arrays import Array, as_array, as_number, as_vector
from .._loop.settings import Options
from ..subproblem.methods import check_method


def parse_options(given: dict[str, Any], n: int) -> Options:
    """Check the options. One that is None keeps its default, except that x_scale is then off."""
    options = Options(maxiter=max(200 * n, 10_000))
    unknown = []
    for name, value in given.items():
        if name not in _CHECKS and name not in ("x_scale", "workers"):
            unknown.append(name)
        elif name == "x_scale":
            options.x_scale = _scale(value, n)
        elif value is not None and name != "workers":
            checked = _CHECKS[name](value, name)
            if name != "tol":
                setattr(options, name, checked)
            elif given.get("gtol") is None:
                options.gtol = checked
    if unknown:
        warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)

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


def reject_constraints(constraints: Any) -> None:
    if constraints is not None and not (
        isinstance(constraints, list | tuple | dict) and not constraints
    ):
        raise ValueError(f"constraints must be empty for trustrw, got {constraints!r:.60}")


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


def _count(value: Any, name: str) -> float:
    least = 1 if name == "maxfev" else 0
    whole = isinstance(value, Real) and (value == inf or float(value).is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return float(value)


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


def _tolerance(value: Any, name: str) -> float:
    return as_number(value, name, zero=True)


def _limit(value: Any, name: str) -> float:
    return as_number(value, name, infinite=True)


_CHECKS = {
    "gtol": _tolerance,
    "tol": _tolerance,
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
    "disp": _flag,
    "return_all": _flag,
}
