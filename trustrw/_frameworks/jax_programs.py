"""The compiled derivatives of a loss, and their cache.

Every fit traces its loss afresh, which is quick, and compiles only a trace that is new. A cache
on the function alone, as `jax.jit` has, would go on using the old value of a variable that the
loss reads from outside.
"""

import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from .jax_traces import zero_outputs

TRACES_KEPT = 8
"""For each loss. A sweep over shapes or constants must not fill the memory with programs."""

MAPPED_ENTRIES = 2**24
"""Columns of the Hessian are batched only while their intermediate arrays stay within this."""

CHEAP = {"add", "add_any", "sub", "neg", "mul", "square", "integer_pow", "convert_element_type"}
CHEAP |= {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "split", "pad"}
CHEAP |= {"concatenate"}
"""A product repeats these operations, which is quicker than reading their results from memory."""

_cache: dict[int, dict[Any, "Program"]] = {}


class Program:
    """The derivatives of a loss in x, which holds the leaves that its gradient reaches.

    The trace maps (leaves, others) to the value and each leaf's gradient. `data` is the leaves that
    are not in x, then the others. To save a transfer, the value follows the gradient in one array.
    """

    def __init__(self, trace: Any, reverse: bool) -> None:
        self._trace, self._reverse = trace, reverse
        self.reached = [not zero for zero in zero_outputs(trace.jaxpr)[1:]]
        self.value_dtype = trace.out_avals[0].dtype
        self.gradient = jax.jit(self._gradient)
        self.linearise = jax.jit(self._linearise)
        self.product = jax.jit(self._product)
        self.hessian = jax.jit(self._hessian)

    def entries(self, x: Any, data: list[Any]) -> int:
        """The size of the intermediate arrays that products need."""
        return sum(array.size for array in self.linearise.eval_shape(x, data)[1])

    def trace_product(self, x: Any, data: list[Any]) -> Any:
        """This runs every rule that the second derivatives depend on."""

        def product(x: jax.Array, data: list[Any]) -> jax.Array:
            return self._differentiate(partial(self._flat, data=data), x)[1](x)

        return jax.make_jaxpr(product)(x, data)

    def _flat(self, x: jax.Array, data: list[Any]) -> tuple[jax.Array, jax.Array]:
        """The gradient and the value."""
        rest, leaves, start = iter(data), [], 0
        for leaf, reached in zip(self._trace.in_avals, self.reached, strict=False):
            if reached:
                leaves.append(x[start : start + leaf.size].reshape(leaf.shape).astype(leaf.dtype))
                start += leaf.size
            else:
                leaves.append(next(rest))
        value, *parts = jaxpr_as_fun(self._trace)(*leaves, *rest)
        return jnp.concatenate([part.ravel() for part in compress(parts, self.reached)]), value

    def _differentiate(self, function: Any, x: jax.Array) -> tuple[Any, Any, Any]:
        # Forward mode is the quicker, but JAX allows only reverse mode through a custom_vjp.
        differentiate: Any = jax.vjp if self._reverse else jax.linearize
        return differentiate(function, x, has_aux=True)

    def _gradient(self, x: jax.Array, data: list[Any]) -> jax.Array:
        return jnp.append(*self._flat(x, data))

    def _linearise(self, x: jax.Array, data: list[Any]) -> tuple[jax.Array, list[Any]]:
        """The gradient, and the intermediate arrays that products need."""
        function: Any = partial(self._flat, data=data)
        if not self._trace.effects:  # a checkpoint refuses some, and would repeat the others
            function = jax.checkpoint(function, prevent_cse=False, policy=_is_worth_saving)
        gradient, product, value = self._differentiate(function, x)
        # Data that a program returns are copied, so note where they go and return only the rest.
        needed, self._product_tree = jax.tree.flatten(product)
        places = {id(array): place for place, array in enumerate(data)}
        self._places = [places.get(id(array)) for array in needed]
        return jnp.append(gradient, value), [array for array in needed if id(array) not in places]

    def _product(self, v: jax.Array, saved: list[Any], data: list[Any]) -> jax.Array:
        rest = iter(saved)
        needed = [next(rest) if place is None else data[place] for place in self._places]
        return jax.tree.leaves(jax.tree.unflatten(self._product_tree, needed)(v))[0]

    def _hessian(self, x: jax.Array, data: list[Any]) -> jax.Array:
        saved = self.linearise(x, data)[1]
        batch = MAPPED_ENTRIES // (1 + sum(array.size for array in saved))
        return jax.lax.map(
            lambda v: self._product(v, saved, data),
            jnp.eye(x.size, dtype=x.dtype),
            batch_size=min(max(batch, 1), x.size),
        )


def cached(loss: Callable[..., Any], key: Any, build: Callable[[], Program]) -> Program:
    programs = _programs_of(loss)
    program = programs[key] = programs.pop(key) if key in programs else build()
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
