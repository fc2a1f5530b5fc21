"""A JAX loss and its data, as a function of the flat vector."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .jax_layout import TreeLayout, precision, refuse_tracers
from .jax_programs import Program, cached
from .jax_traces import key_of, open_key_of, open_rules
from .layout import Array, refuse_masked
from .objective import Objective, Pass, prefers_matrix

UNMASK = "use .compressed(), or .filled(0) with the mask as another array"


class JaxObjective(Objective):
    """It takes the leaves that the gradient cannot reach out of the layout's slots."""

    def __init__(
        self,
        loss: Callable[..., Any],
        layout: TreeLayout,
        args: tuple[Any, ...],
        second_derivatives: bool,
    ) -> None:
        super().__init__("JAX", second_derivatives)
        program, data = _prepare(loss, layout, args, self.second_derivatives)
        layout.slots = list(compress(layout.slots, program.reached))
        self._program, self._data = program, data
        self._narrowest, self._widest = min(layout.dtypes()), max(layout.dtypes())
        self._x64 = jax.config.jax_enable_x64
        if self.second_derivatives:
            x = np.zeros(layout.size, self._widest)
            try:
                self.as_matrix = prefers_matrix(len(x), lambda: program.entries(x, data))
            except Exception as error:
                self.give_up(error)

    def borrowing(self, x: Array) -> AbstractContextManager[Any]:
        return precision(self._x64)

    def evaluate(self, x: Array) -> Pass:
        program, data, dtype = self._program, self._data, self._widest
        x, saved = x.astype(dtype), None
        if self.second_derivatives and not self.as_matrix:
            try:
                both, saved = program.linearise(x, data)
            except Exception as error:  # if the gradient is at fault, it fails again below
                self.give_up(error)
        both = np.asarray(program.gradient(x, data) if saved is None else both)
        return Pass(
            program.value_dtype.type(both[-1]),
            both[:-1].astype(self._narrowest, copy=False),
            product=lambda v: np.asarray(program.product(v.astype(dtype), saved, data)),
            hessian=lambda: np.asarray(program.hessian(x, data)),
        )


def _prepare(
    loss: Callable[..., Any], layout: TreeLayout, args: tuple[Any, ...], second: bool
) -> tuple[Program, list[Any]]:
    """The program and its data.

    A trace of the loss settles its derivatives, unless it holds custom rules, which are Python.
    Then the key comes from traces of the derivatives, up to the `second` if they are wanted.
    """
    given, tree = jax.tree.flatten(args)
    for path, leaf in jax.tree_util.tree_leaves_with_path(args):
        if _is_data(leaf):
            refuse_masked(leaf, f"args{jax.tree_util.keystr(path)}", UNMASK)

    def of_leaves(leaves: list[Any], arrays: list[Any]) -> jax.Array:
        rest = iter(arrays)
        traced = [next(rest) if _is_data(leaf) else leaf for leaf in given]
        return _as_scalar(loss(layout.around(leaves), *jax.tree.unflatten(tree, traced)))

    leaves = [np.asarray(layout.leaves[slot.index], slot.dtype) for slot in layout.slots]
    arrays = _on_device([leaf for leaf in given if _is_data(leaf)])
    trace = jax.make_jaxpr(of_leaves)(leaves, arrays)
    if rules := open_rules(trace):
        trace = jax.make_jaxpr(jax.value_and_grad(of_leaves))(leaves, arrays)
    consts = _on_device(trace.consts)

    def replay(leaves: list[Any], consts: list[Any], arrays: list[Any]) -> Any:
        outputs = jax.core.eval_jaxpr(trace.jaxpr, consts, *leaves, *arrays)
        return outputs if rules else outputs[0]

    def build() -> Program:
        function = replay if rules else jax.value_and_grad(replay)
        gradients = jax.make_jaxpr(function)(leaves, consts, arrays)
        program = Program(gradients, reverse="custom_vjp" in rules | open_rules(gradients))
        if not sum(leaf.size for leaf in compress(leaves, program.reached)):
            raise ValueError("the gradient of loss reaches none of params, so none can be fitted")
        return program

    def data_of(program: Program) -> list[Any]:
        held = [leaf for leaf, reached in zip(leaves, program.reached, strict=True) if not reached]
        return [*_on_device(held), *consts, *arrays]

    key: Any = open_key_of(trace), len(leaves), frozenset(rules), second
    if second and rules and open_rules(trace):
        program = build()
        x = np.concatenate([leaf.ravel() for leaf in compress(leaves, program.reached)])
        with suppress(Exception):  # the fit will find that they are missing
            key = key, key_of(program.trace_product(x, data_of(program)))
    program = cached(loss, key, build)
    return program, data_of(program)


def _on_device(arrays: list[Any]) -> list[Any]:
    """NumPy's arrays are copied, so that a later write to one cannot change `hess_inv`."""
    refuse_tracers(arrays)
    return [
        a if isinstance(a, jax.Array) else jax.device_put(a if np.isscalar(a) else np.array(a))
        for a in arrays
    ]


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
