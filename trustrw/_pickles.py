"""Results are pickled as plain data with a kind and a version, and `load` opens them.

Users' files name `load`, so it keeps its name and its module. The classes behind it can move.
"""

from collections.abc import Callable
from pickle import UnpicklingError
from pkgutil import resolve_name
from typing import Any

VERSION = 2
"""A change to any kind's fields needs a new version, and a step in `load` from the one before.
Version 2 needs none: it only adds the soft modes of a matrix, and lets "learned" hold a matrix."""

CONSTRUCTORS = {
    "hess": "_interface.covariance:HessianOperator",
    "hess_inv": "_interface.covariance:InverseHessian.from_fields",
    "combination": "_interface.symmetric:Combination",
    "standard_errors": "_interface.errors:StandardErrors",
    "structured_errors": "_interface.errors:StandardErrors",
    "jax_layout": "_frameworks.jax_layout:TreeLayout.from_fields",
    "torch_layout": "_frameworks.torch_layout:TensorLayout.from_fields",
    "intervals": "_inference.answer:ProfileIntervals",
    "structured_intervals": "_frameworks.intervals:StructuredIntervals",
    "profiler": "_frameworks.intervals:Profiler",
}
"""Each takes its kind's fields as keywords. It is imported when needed, as JAX may be absent."""

Reduced = tuple[Callable[..., Any], tuple[Any, ...]]


def reduced(kind: str, **fields: Any) -> Reduced:
    """The value of `__reduce__`. A field is plain data, the user's own object, or another kind."""
    return load, (VERSION, kind, fields)


def load(version: int, kind: str, fields: dict[str, Any]) -> Any:
    if version > VERSION or kind not in CONSTRUCTORS:
        raise UnpicklingError("a later version of trustrw stored this result: upgrade to open it")
    return resolve_name(f"{__package__}.{CONSTRUCTORS[kind]}")(**fields)
