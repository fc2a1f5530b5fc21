"""The compiled derivatives of a traced loss, and their cache.

Every fit traces its loss afresh, which is quick, and compiles only a trace that is new. A cache
on the function alone, as `jax.jit` has, would go on using the old value of a variable that the
loss reads from outside.
"""

import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp

TRACES_KEPT = 8
"""For each loss. A sweep over shapes or constants must not fill the memory with programs."""

BATCH_ENTRIES = 2**24
"""Columns of the Hessian are batched only while their intermediate arrays stay within this."""

CHEAP = {
    *("add", "add_any", "sub", "neg", "mul", "square", "integer_pow", "convert_element_type"),
    *(
        "broadcast_in_dim",
        "reshape",
        "squeeze",
        "transpose",
        "slice",
        "split",
        "concatenate",
        "pad",
    ),
}
"""A product repeats these operations, which is quicker than reading their results from memory."""

_cache: dict[int, dict[Any, "Program"]] = {}


class Program:
    """The derivatives in x of a jaxpr, whose constants and other arguments come as `data`."""

    def __init__(self, jaxpr: Any, gradient_dtype: str) -> None:
        self._jaxpr = jaxpr
        self._gradient_dtype = gradient_dtype
        self.linearise = jax.jit(self._linearise)
        self.product = jax.jit(self._product)
        self.hessian = jax.jit(self._hessian)

    def _linearise(self, x: jax.Array, data: list[Any]) -> tuple[Any, Any, list[Any]]:
        """The value, the gradient, and the intermediate arrays that products need."""
        count = len(self._jaxpr.constvars)

        def loss(x: jax.Array) -> jax.Array:
            return jax.core.eval_jaxpr(self._jaxpr, data[:count], x, *data[count:])[0]

        def gradient_and_value(x: jax.Array) -> tuple[Any, Any]:
            return jax.value_and_grad(loss)(x)[::-1]

        function: Any = gradient_and_value
        if not self._jaxpr.effects:  # a checkpoint refuses some, and would repeat the others
            function = jax.checkpoint(function, prevent_cse=False, policy=_is_worth_saving)
        # Forward mode is the quicker, but JAX allows only reverse mode through a custom_vjp.
        differentiate: Any = jax.vjp if "custom_vjp" in str(self._jaxpr) else jax.linearize
        gradient, product, value = differentiate(function, x, has_aux=True)
        # Data that a program returns are copied, so note where they go and return only the rest.
        needed, self._product_tree = jax.tree.flatten(product)
        places = {id(array): place for place, array in enumerate(data)}
        self._places = [places.get(id(array)) for array in needed]
        saved = [array for array in needed if id(array) not in places]
        return value, gradient.astype(self._gradient_dtype), saved

    def _product(self, v: jax.Array, saved: list[Any], data: list[Any]) -> jax.Array:
        rest = iter(saved)
        needed = [next(rest) if place is None else data[place] for place in self._places]
        return jax.tree.leaves(jax.tree.unflatten(self._product_tree, needed)(v))[0]

    def _hessian(self, saved: list[Any], data: list[Any]) -> jax.Array:
        x = self._jaxpr.invars[0].aval
        batch = BATCH_ENTRIES // (1 + sum(array.size for array in saved))
        return jax.lax.map(
            lambda v: self._product(v, saved, data),
            jnp.eye(x.size, dtype=x.dtype),
            batch_size=min(max(batch, 1), x.size),
        )


def program_for(loss: Callable[..., Any], jaxpr: Any, gradient_dtype: str) -> Program:
    programs = _programs_of(loss)
    key = str(jaxpr), tuple(map(id, _inner_constants(jaxpr)))
    program = programs.pop(key, None) or Program(jaxpr, gradient_dtype)
    programs[key] = program
    for oldest in list(programs)[:-TRACES_KEPT]:
        programs.pop(oldest, None)
    return program


def _is_worth_saving(primitive: Any, *inputs: Any, **settings: Any) -> bool:
    return primitive.name not in CHEAP


def _programs_of(loss: Callable[..., Any]) -> dict[Any, Program]:
    """They are dropped with the loss, which need not be hashable and is not kept alive."""
    owner = getattr(loss, "__self__", loss)  # a bound method is a new object at every access
    if id(owner) not in _cache:
        with suppress(TypeError):  # with no weak reference there is no cache
            weakref.finalize(owner, _cache.pop, id(owner), None)
            _cache[id(owner)] = {}
    return _cache.get(id(owner), {})


def _inner_constants(jaxpr: Any) -> Iterator[Any]:
    """Arrays that a jitted function inside the loss closes over. The text does not show them."""
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from getattr(inner, "consts", ())
                yield from _inner_constants(inner)
