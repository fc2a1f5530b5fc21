"""What can be read from a jaxpr: a key that settles what it computes, and its zero outputs."""

from collections.abc import Hashable, Iterator
from hashlib import blake2b
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

RULES = "custom_jvp", "custom_vjp"
"""These primitives hold Python functions, which run only when they are differentiated."""

CLOSED_RULES = tuple(
    str(Path(jax.__path__[0], "_src", place))
    for place in ("lax/other.py", "numpy", "scipy/special.py")
)
"""JAX's own rules for functions such as softplus and xlogy see nothing of the user's."""

KEEPS_ZERO = {"add_any", "broadcast_in_dim", "convert_element_type", "copy", "reshape", "transpose"}


def key_of(jaxpr: Any) -> Hashable:
    """Equal keys mean equal outputs for equal inputs, though not equal derivatives.

    The jaxpr's text would not do: it shows neither the values of inner constants, nor what a
    function closes over. A jaxpr that may call Python gets a key that equals no other.
    """
    return open_key_of(jaxpr), _key(getattr(jaxpr, "consts", ()))


def open_key_of(jaxpr: Any) -> Hashable:
    """The key without the values of the outermost constants, for a caller that passes them in."""
    # From JAX 0.11 the two classes are one, and `.jaxpr` is the same object with its constants.
    jaxpr = jaxpr.jaxpr if isinstance(jaxpr, ClosedJaxpr) else jaxpr
    places = {var: -place for place, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def named(atoms: list[Any]) -> tuple[Any, ...]:
        return tuple((a.aval, _key(a.val)) if isinstance(a, Literal) else places[a] for a in atoms)

    key: list[Any] = [len(jaxpr.constvars), tuple(var.aval for var in places)]
    for equation in jaxpr.eqns:
        settings = equation.params
        if equation.primitive.name.startswith(RULES):
            settings = {"rule": _rule_file(equation), "value": list(_inner(equation))}
        elif "policy" in settings:  # a checkpoint's decides what is stored, and changes no value
            settings = settings | {"policy": None}
        elif equation.primitive.name in ("random_seed", "random_wrap"):
            settings = settings | {"impl": settings["impl"].name}
        key += equation.primitive, named(equation.invars), _key(settings)
        for var in equation.outvars:
            places[var] = len(key)
            key.append(var.aval)
    return *key, named(jaxpr.outvars)


def _key(value: Any) -> Hashable:
    if value is None or isinstance(value, int | str | np.dtype | type | jax.sharding.Mesh):
        return value
    if isinstance(value, dict):
        return tuple((name, _key(entry)) for name, entry in value.items())
    if isinstance(value, tuple | list):
        return tuple(map(_key, value))
    if isinstance(value, Jaxpr | ClosedJaxpr):
        return key_of(value)
    if isinstance(value, float | complex) or hasattr(value, "__array__"):
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        return array.dtype, array.shape, blake2b(array.tobytes()).digest()
    is_function = callable(value) or hasattr(value, "call_wrapped")
    try:
        hash(value)
    except TypeError:
        return object()
    return object() if is_function else value


def open_rules(jaxpr: Any) -> set[str]:
    """The kinds of `RULES` in it, at any depth, that may read something outside their arguments."""
    found = set()
    for equation in jaxpr.eqns:
        if not _rule_file(equation).startswith(CLOSED_RULES):
            found |= {kind for kind in RULES if equation.primitive.name.startswith(kind)}
        found.update(*map(open_rules, _inner(equation)))
    return found


def zero_outputs(jaxpr: Any) -> list[bool]:
    """Which outputs are zero whatever the inputs. JAX writes a gradient it cannot reach so."""
    zeros: set[Any] = set()

    def is_zero(atom: Any) -> bool:
        return not np.any(atom.val) if isinstance(atom, Literal) else atom in zeros

    for equation in jaxpr.eqns:
        if equation.primitive.name in KEEPS_ZERO and all(map(is_zero, equation.invars)):
            zeros.update(equation.outvars)
        elif equation.primitive.name in ("jit", "pjit"):
            found = zero_outputs(equation.params["jaxpr"].jaxpr)
            zeros.update(var for var, zero in zip(equation.outvars, found, strict=True) if zero)
    return list(map(is_zero, jaxpr.outvars))


def _rule_file(equation: Any) -> str:
    """Where a custom_jvp's rule is defined, with its line, if JAX says."""
    info = getattr(equation.params.get("jvp_jaxpr_fun"), "debug_info", None)
    return getattr(info, "func_src_info", "").partition(" at ")[2]


def _inner(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for entry in value if isinstance(value, tuple) else (value,):
            if isinstance(entry, Jaxpr | ClosedJaxpr):
                yield entry
