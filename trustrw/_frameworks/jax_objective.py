"""A JAX loss and its data, as a function of the flat vector."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .jax_layout import TreeLayout
from .jax_programs import program_for
from .layout import Array
from .objective import Linearisation, Objective


class JaxObjective(Objective):
    def __init__(self, loss: Callable[..., Any], layout: TreeLayout, args: tuple[Any, ...]) -> None:
        leaves, tree = jax.tree.flatten(args)

        def flat_loss(x: jax.Array, arrays: list[Any]) -> jax.Array:
            rest = iter(arrays)
            traced = [next(rest) if _is_data(leaf) else leaf for leaf in leaves]
            return _as_scalar(loss(layout.traced(x), *jax.tree.unflatten(tree, traced)))

        narrowest, self._dtype = min(layout.dtypes()), max(layout.dtypes())
        arrays = jax.device_put([leaf for leaf in leaves if _is_data(leaf)])
        trace = jax.make_jaxpr(flat_loss)(np.zeros(layout.size, self._dtype), arrays)
        self._data = [*jax.device_put(trace.consts), *arrays]
        self._program = program_for(loss, trace.jaxpr, narrowest)

    def linearise(self, x: Array) -> Linearisation:
        program, data, dtype = self._program, self._data, self._dtype
        value, gradient, saved = program.linearise(x.astype(dtype), data)
        return Linearisation(
            x,
            np.asarray(value)[()],
            np.asarray(gradient),
            product=lambda v: np.asarray(program.product(v.astype(dtype), saved, data)),
            hessian=lambda: np.asarray(program.hessian(saved, data)),
            entries=sum(array.size for array in saved),
        )


def _is_data(leaf: Any) -> bool:
    """Arrays and floats are traced. Integers, flags and strings may set shapes and branches."""
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind not in "OSUMm"
    return isinstance(leaf, jax.Array | float | np.floating)


def _as_scalar(value: Any) -> jax.Array:
    if not isinstance(value, jax.Array):
        raise ValueError(
            f"loss must return one number that JAX computed from params, got {value!r:.60}"
        )
    if value.size != 1 or value.dtype not in (jnp.float32, jnp.float64):
        raise ValueError(
            "loss must return one float32 or float64 number, "
            f"got {value.dtype} of shape {value.shape}"
        )
    return value.reshape(())
