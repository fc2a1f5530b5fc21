"""What only calling a closure tells: what it uses, how large it is, and whether it repeats."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import torch
from numpy.linalg import norm
from torch.autograd.function import BackwardCFunction
from torch.autograd.graph import Node

from .layout import Array, Slot
from .torch_closure import Closure
from .torch_layout import TensorLayout, gather

ROUNDING_UNITS = 1000
"""Two calls may differ by this many, since a GPU or a shuffle changes the order of a sum."""


class FirstCall(NamedTuple):
    value: float
    gradient: Array
    """Of the tensors that the loss uses."""
    unused: list[Slot]
    entries: int
    """The size of the arrays that a backward pass sends through the graph."""
    suspects: list[str]
    """Backward passes that autograd may differentiate wrongly, and without an error."""
    tolerance: float

    def check_start(self, x: Array, value: float, gradient: Array) -> None:
        """Compare a second call. At zero weights, dropout shows only in the gradient."""
        _compare("loss", self.value, value, self.tolerance * abs(self.value))
        if np.isfinite(self.gradient).all():  # or the optimizer will say so
            # At a minimum the gradient is all rounding, so f/|x| stands for the size of its terms.
            size = float(norm(self.gradient)) + abs(self.value) / max(float(norm(x)), 1.0)
            worst = np.argmax(abs(gradient - self.gradient))
            _compare("gradient", self.gradient[worst], gradient[worst], self.tolerance * size)

    def check_end(self, value: float, again: float) -> None:
        """A start of all zeros can hide randomness altogether. A loss that has fallen to zero is
        all rounding, so its first value gives the scale."""
        size = abs(value) + self.tolerance * abs(self.value)
        _compare("loss", value, again, self.tolerance * size)


def first_call(closure: Closure, layout: TensorLayout) -> FirstCall:
    if (loss := closure()) is None:
        raise ValueError("at the start, the loss is NaN or infinite")
    nodes = _graph(loss)
    sizes: list[int] = []

    def count(arrays: tuple[torch.Tensor | None, ...]) -> None:
        sizes.extend(array.numel() for array in arrays if array is not None)

    with ExitStack() as hooks:
        for node in nodes:
            hooks.enter_context(node.register_prehook(count))
        found = torch.autograd.grad(loss, layout.tensors(layout.slots), allow_unused=True)
    used = [gradient.to_dense() for gradient in found if gradient is not None]
    if not sum(gradient.numel() for gradient in used):
        raise ValueError("the loss uses none of params: are they those of another model?")
    return FirstCall(
        loss.item(),
        gather(used).numpy(force=True).astype(float),
        [slot for slot, gradient in zip(layout.slots, found, strict=True) if gradient is None],
        sum(sizes),
        sorted({node.name() for node in nodes if _is_suspect(node)}),
        ROUNDING_UNITS * max(torch.finfo(tensor.dtype).eps for tensor in (loss, *used)),
    )


def _compare(name: str, one: float, other: float, allowed: float) -> None:
    if not abs(one - other) <= allowed:
        raise ValueError(
            f"the {name} differs between two calls with the same parameters ({one:.9g}, then "
            f"{other:.9g}). trustrw needs a deterministic closure: turn dropout off with "
            "model.eval(), use the same data at every call, and draw random numbers outside it"
        )


def _is_suspect(node: Node) -> bool:
    return isinstance(node, BackwardCFunction) or "WeightNorm" in node.name()


def _graph(loss: torch.Tensor) -> set[Node]:
    seen, waiting = set(), [loss.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting.extend(parent for parent, _ in node.next_functions)
    return seen
