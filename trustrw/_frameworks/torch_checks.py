"""What only calling a closure tells: what it uses, and if it repeats and has second derivatives."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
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
    tolerance: float

    def gradient_rounding(self, x: Array) -> float:
        """At a minimum the gradient is all rounding, so f/|x| stands for the size of its terms."""
        size = norm(self.gradient) + abs(self.value) / max(float(norm(x)), 1.0)
        return self.tolerance * float(size)


def first_call(closure: Closure, layout: TensorLayout) -> FirstCall:
    if (loss := closure()) is None:
        raise ValueError("at the start, the loss is NaN or infinite")
    tensors, nodes = layout.tensors(layout.slots), _graph(loss)
    with _counting(nodes) as sizes:
        found = torch.autograd.grad(loss, tensors, allow_unused=True, retain_graph=True)
    used = [gradient.to_dense() for gradient in found if gradient is not None]
    if not sum(gradient.numel() for gradient in used):
        raise ValueError("the loss uses none of params: are they those of another model?")
    first = FirstCall(
        loss.item(),
        gather(used).numpy(force=True).astype(float),
        [slot for slot, gradient in zip(layout.slots, found, strict=True) if gradient is None],
        sum(sizes),
        ROUNDING_UNITS * max(torch.finfo(tensor.dtype).eps for tensor in (loss, *used)),
    )
    if custom := {node.name() for node in nodes if isinstance(node, BackwardCFunction)}:
        _check_backward(first, loss, layout, sorted(custom))
    return first


def check_start(first: FirstCall, x: Array, value: float, gradient: Array) -> None:
    """Compare a second call. Where weights start at zero, dropout shows only in the gradient."""
    _compare("loss", first.value, value, first.tolerance * abs(first.value))
    if np.isfinite(first.gradient).all():  # or the optimizer will say so
        worst = np.argmax(abs(gradient - first.gradient))
        _compare("gradient", first.gradient[worst], gradient[worst], first.gradient_rounding(x))


def check_end(first: FirstCall, closure: Closure, value: float) -> None:
    """Call it once more, because a start of all zeros can hide randomness altogether."""
    loss = closure()
    # A loss that has fallen to zero is all rounding, so its first value gives the scale there.
    size = abs(value) + first.tolerance * abs(first.value)
    _compare("loss", value, inf if loss is None else loss.item(), first.tolerance * size)


def _compare(name: str, one: float, other: float, allowed: float) -> None:
    if not abs(one - other) <= allowed:
        raise ValueError(
            f"the {name} differs between two calls with the same parameters ({one:.9g}, then "
            f"{other:.9g}). trustrw needs a deterministic closure: turn dropout off with "
            "model.eval(), use the same data at every call, and draw random numbers outside it"
        )


def _graph(loss: torch.Tensor) -> set[Node]:
    seen, waiting = set(), [loss.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting.extend(parent for parent, _ in node.next_functions)
    return seen


@contextmanager
def _counting(nodes: set[Node]) -> Iterator[list[int]]:
    """Collect the sizes of the arrays that a backward pass sends through the nodes."""
    sizes: list[int] = []

    def count(arrays: tuple[torch.Tensor | None, ...]) -> None:
        sizes.extend(array.numel() for array in arrays if array is not None)

    with ExitStack() as hooks:
        for node in nodes:
            hooks.enter_context(node.register_prehook(count))
        yield sizes


@torch.enable_grad()
def _check_backward(
    first: FirstCall, loss: torch.Tensor, layout: TensorLayout, names: list[str]
) -> None:
    """Autograd silently leaves a backward that it cannot see into out of the Hessian.

    The gradient of s·loss is linear in s, so autograd finds its slope in s only if it sees it all.
    """
    s = torch.ones_like(loss, requires_grad=True)
    tensors = layout.tensors(layout.slots)
    found = torch.autograd.grad(loss, tensors, s, create_graph=True, allow_unused=True)
    gradient = gather(part.to_dense() for part in found if part is not None)
    length = gradient.norm() + 0 * s.sum()
    slope = torch.autograd.grad(length, s)[0]
    if abs(length - slope) > first.gradient_rounding(layout.flatten()):
        raise ValueError(
            f"the loss has no second derivative: autograd cannot differentiate one of {names}. "
            "Write that backward in PyTorch's operations, without once_differentiable or detach()"
        )
