"""Parameters as a JAX pytree."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np

from .._pickles import Reduced, reduced
from .layout import Array, Layout, Slot, refuse_masked


class TreeLayout(Layout):
    """Floating-point arrays and Python floats are fitted. Every other leaf is kept as it is."""

    def __init__(self, params: Any) -> None:
        named, self._tree = jax.tree_util.tree_flatten_with_path(params)
        self.leaves = [leaf for _, leaf in named]
        self.slots = [
            Slot(index, f"params{jax.tree_util.keystr(path)}", np.shape(leaf), _dtype(leaf))
            for index, (path, leaf) in enumerate(named)
            if _is_inexact(leaf)
        ]
        for slot in self.slots:
            refuse_masked(self.leaves[slot.index], slot.name, "use .filled(start)")
        if not self.size:
            raise ValueError(
                "params holds no floating-point number to fit. Integers are held fixed, so write "
                f"1.0 for 1. Got {params!r:.60}"
            )

    def to_host(self, leaf: Any) -> Any:
        return leaf

    def from_host(self, values: Array, slot: Slot) -> jax.Array:
        leaf = self.leaves[slot.index]
        placed = isinstance(leaf, jax.Array) and leaf.committed
        return jax.device_put(values.astype(slot.dtype), leaf.sharding if placed else None)

    def assemble(self, leaves: list[Any]) -> Any:
        return jax.tree.unflatten(self._tree, leaves)

    def spread(self, bound: Any, side: str) -> list[Any]:
        refuse_tracers(bound)
        return _spread(bound, self.assemble(self.leaves), f"the {side} bound of params")

    def call(self, function: Callable[..., Any], x: Array) -> Any:
        with precision("float64" in self.dtypes() or jax.config.jax_enable_x64):
            return jax.device_get(function(self.unflatten(x)))

    def __reduce__(self) -> Reduced:
        return reduced("jax_layout", params=self.assemble(self.leaves), slots=self.slot_fields())

    @classmethod
    def from_fields(cls, params: Any, slots: list[tuple[Any, ...]]) -> "TreeLayout":
        layout = cls.__new__(cls)
        layout.leaves, layout._tree = jax.tree.flatten(params)
        layout.slots = [Slot(*fields) for fields in slots]
        return layout


def precision(x64: bool) -> AbstractContextManager[Any]:
    """A result may be used after the block in which 64 bits were switched on."""
    if jax.config.jax_enable_x64 == x64:
        return nullcontext()
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(x64)


def refuse_tracers(values: Any) -> None:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        raise ValueError(
            "minimize cannot run under jax.jit, jax.vmap, jax.grad or another transformation, "
            "because its loop runs on the host. It compiles the loss by itself, so call it "
            "outside them, and fit a batch in a Python loop, with the data in args"
        )


def _is_inexact(leaf: Any) -> bool:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return jnp.issubdtype(leaf.dtype, jnp.inexact)
    return isinstance(leaf, float | complex)


def _dtype(leaf: Any) -> str:
    """float64 becomes float32 unless the user has switched JAX to 64 bits."""
    return jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", type(leaf))).name


def _spread(bound: Any, params: Any, name: str) -> list[Any]:
    """None or a number covers a whole subtree, and a dict may leave keys out."""
    tree = jax.tree.structure(params)
    if bound is None or jnp.isscalar(bound) or jax.tree_util.treedef_is_leaf(tree):
        return [bound] * tree.num_leaves
    if isinstance(bound, dict) and isinstance(params, dict) and bound.keys() <= params.keys():
        bound = params | dict.fromkeys(params) | bound  # in the type and order of params
    (entries, given), (children, expected) = _children(bound), _children(params)
    if given != expected:
        raise ValueError(f"{name} must be None, a number or shaped like {expected}, got {given}")
    return [
        leaf
        for (_, entry), (key, child) in zip(entries, children, strict=True)
        for leaf in _spread(entry, child, name + jax.tree_util.keystr(key))
    ]


def _children(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
    return jax.tree_util.tree_flatten_with_path(node, is_leaf=lambda child: child is not node)
