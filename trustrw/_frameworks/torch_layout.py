"""Parameters as PyTorch tensors: one, a sequence of them, or a dict by name."""

from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import torch

from .._pickles import Reduced, reduced
from .layout import Array, Layout, Slot


class TensorLayout(Layout):
    """The leaves are the user's own tensors. Those that require a gradient are fitted."""

    def __init__(self, params: Any) -> None:
        tensors = _collect(params)
        self._single = isinstance(params, torch.Tensor)
        self._keys = list(tensors)
        self.leaves = list(tensors.values())
        self.slots = [
            Slot(
                index,
                "params" if self._single else f"params[{key!r}]",
                tuple(tensor.shape),
                str(tensor.dtype).removeprefix("torch."),
            )
            for index, (key, tensor) in enumerate(tensors.items())
            if tensor.requires_grad
        ]
        if not self.size:
            raise ValueError("params holds nothing to fit: no entry of it has requires_grad=True")

    def to_host(self, leaf: Any) -> Any:
        return leaf.numpy(force=True) if isinstance(leaf, torch.Tensor) else leaf

    def from_host(self, values: Array, slot: Slot) -> torch.Tensor:
        return self.leaves[slot.index].new_tensor(values)

    def assemble(self, leaves: list[Any]) -> Any:
        leaves = [None if leaf is None else leaf.detach() for leaf in leaves]
        if self._keys != list(range(len(leaves))):
            return dict(zip(self._keys, leaves, strict=True))
        return leaves[0] if self._single else leaves

    def spread(self, bound: Any, side: str) -> list[Any]:
        if isinstance(bound, Mapping):
            if unknown := [key for key in bound if key not in self._keys]:
                raise ValueError(
                    f"the {side} bound names {unknown[0]!r}, which is not a key of params. Those "
                    f"are {self._keys!r:.200}. For names, pass model.named_parameters()"
                )
            return [bound.get(key) for key in self._keys]
        if self._single or not (isinstance(bound, list | tuple) or getattr(bound, "shape", None)):
            return [bound] * len(self._keys)
        if not isinstance(bound, list | tuple) or len(bound) != len(self._keys):
            raise ValueError(
                f"the {side} bound must be None, a number, a dict, or a list with an entry for "
                f"each of the {len(self._keys)} tensors in params, got {bound!r:.60}"
            )
        return list(bound)

    def call(self, function: Callable[..., Any], x: Array) -> Any:
        """It may read the model, as a closure does, or take the parameters as its argument."""
        try:
            signature(function).bind()
            arguments = []
        except (TypeError, ValueError):
            arguments = [self.unflatten(x)]
        with Holding(self, x):
            value = function(*arguments)
            if isinstance(value, list | tuple):
                return [np.array(self.to_host(each)) for each in value]
            return np.array(self.to_host(value))  # it may be a view of a parameter

    def tensors(self, slots: Iterable[Slot]) -> list[torch.Tensor]:
        return [self.leaves[slot.index] for slot in slots]

    def scatter(self, flat: torch.Tensor) -> list[torch.Tensor]:
        """A part of a flat tensor for each fitted one, with its shape, dtype and device."""
        return [part.to(self.leaves[slot.index]) for slot, part in self.split(flat)]

    def write(self, x: Array) -> None:
        """Set the user's tensors. A write spoils their graphs, so equal values are not written."""
        parts = self.scatter(torch.tensor(x))
        with torch.no_grad():
            for tensor, part in zip(self.tensors(self.slots), parts, strict=True):
                if not torch.equal(tensor, part):
                    tensor.copy_(part)

    def __reduce__(self) -> Reduced:
        tensors = dict(zip(self._keys, self.leaves, strict=True))
        slots = self.slot_fields()
        return reduced("torch_layout", tensors=tensors, is_single=self._single, slots=slots)

    @classmethod
    def from_fields(
        cls, tensors: dict[Any, torch.Tensor], is_single: bool, slots: list[tuple[Any, ...]]
    ) -> "TensorLayout":
        layout = cls.__new__(cls)
        layout._single, layout._keys = is_single, list(tensors)
        layout.leaves, layout.slots = list(tensors.values()), [Slot(*fields) for fields in slots]
        return layout


class Holding:
    """A context in which the user's tensors are at x.

    `contextlib.contextmanager` would write to the closure's exception, which may be frozen.
    """

    def __init__(self, layout: TensorLayout, x: Array) -> None:
        self._layout, self._x = layout, x

    def __enter__(self) -> None:
        self._held = self._layout.flatten()
        try:
            self._layout.write(self._x)
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_: Any) -> None:
        self._layout.write(self._held)


def gather(parts: Iterable[torch.Tensor]) -> torch.Tensor:
    """One flat tensor, on the first part's device."""
    flat = [part.reshape(-1) for part in parts]
    return torch.cat([part.to(flat[0].device) for part in flat])


def _collect(params: Any) -> dict[Any, torch.Tensor]:
    """The user's tensors, by name if they have names and otherwise by position."""
    if isinstance(params, torch.nn.Sequential) or not isinstance(params, Iterable):
        raise ValueError(
            f"params must be tensors, such as model.parameters(), got {type(params).__name__}"
        )
    if isinstance(params, torch.Tensor):
        params = [params]
    items = list(params.items() if isinstance(params, Mapping | torch.nn.ParameterDict) else params)
    if not items:
        raise ValueError("params is empty. The iterator model.parameters() can be used only once")
    named = all(isinstance(item, tuple) and len(item) == 2 for item in items)
    tensors = dict(items if named else enumerate(items))
    if len(tensors) < len(items):
        raise ValueError("two tensors in params have the same name")
    first_keys: dict[int, Any] = {}
    for key, tensor in tensors.items():
        if not isinstance(tensor, torch.Tensor):
            raise ValueError(f"params[{key!r}] must be a tensor, got {type(tensor).__name__}")
        if tensor.requires_grad and tensor.layout != torch.strided:
            raise ValueError(
                f"params[{key!r}] is {tensor.layout}, and a sparse parameter cannot be fitted: "
                "pass its values as a dense tensor, and build the sparse one in the closure"
            )
        if not tensor.is_leaf:
            raise ValueError(
                f"params[{key!r}] was computed from other tensors, so it cannot be set: "
                "pass those, or make it a leaf with .detach().requires_grad_()"
            )
        if (first := first_keys.setdefault(id(tensor), key)) != key:
            raise ValueError(f"params[{first!r}] and params[{key!r}] are the same tensor")
    return tensors
