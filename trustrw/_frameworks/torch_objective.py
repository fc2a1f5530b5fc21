"""A PyTorch closure as a function of the flat vector, which it writes into the user's tensors."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from math import inf, nan

import numpy as np
import torch

from .layout import Array
from .objective import Linearisation, Objective
from .torch_checks import FirstCall
from .torch_closure import Closure
from .torch_layout import TensorLayout, gather

Product = Callable[[torch.Tensor], torch.Tensor]


class TorchObjective(Objective):
    """Products differentiate the gradient's graph, which is built once a point."""

    def __init__(self, closure: Closure, layout: TensorLayout, first: FirstCall) -> None:
        self._closure = closure
        self._layout = layout
        self._fitted = layout.tensors(layout.slots)
        self._unused, self._entries = first.unused, first.entries
        self._narrowest, self._widest = min(layout.dtypes()), max(layout.dtypes())
        self._versions: list[int] = []
        self.finished = False
        """Once the run is over, `hess_inv` may borrow the tensors, but must put them back."""

    def hessp(self, x: Array, v: Array) -> Array:
        with self._borrowing(x):
            return super().hessp(x, v)

    def hess(self, x: Array) -> Array:
        with self._borrowing(x):
            return super().hess(x)

    def at(self, x: Array) -> Linearisation:
        if self._versions != self._count_writes():
            self.forget()
        return super().at(x)

    def linearise(self, x: Array) -> Linearisation:
        self.forget()  # the write spoils every older graph
        self._layout.write(x)
        self._versions = self._count_writes()
        try:
            loss = self._closure()
        except torch.linalg.LinAlgError:
            loss = None
        if loss is None:
            return _undefined(x)
        gradients = self._gradients(loss)
        product = self._product_of(gradients)
        gradient = gather(part.detach() for part in gradients).to(getattr(torch, self._narrowest))
        return Linearisation(
            x,
            loss.numpy(force=True).flat[0],
            gradient.numpy(force=True),
            product=lambda v: product(torch.from_numpy(v.astype(self._widest))).numpy(force=True),
            hessian=lambda: _matrix(product, len(x), self._widest).numpy(force=True),
            entries=self._entries,
        )

    def _gradients(self, loss: torch.Tensor) -> list[torch.Tensor]:
        inputs = self._fitted + self._layout.tensors(self._unused)
        found = torch.autograd.grad(loss, inputs, create_graph=True, allow_unused=True)
        for slot, gradient in zip(self._unused, found[len(self._fitted) :], strict=True):
            if gradient is not None:
                raise ValueError(
                    f"the loss did not use {slot.name} at the start, but now does. Freeze it, or "
                    "make the loss always use it, as torch.where does and `if` does not"
                )
        with torch.enable_grad():
            return list(map(_dense, found, self._fitted))

    def _product_of(self, gradients: list[torch.Tensor]) -> Product:
        varying = [i for i, gradient in enumerate(gradients) if gradient.requires_grad]
        if not varying:  # the loss is linear
            return torch.zeros_like

        def product(v: torch.Tensor) -> torch.Tensor:
            parts = self._layout.scatter(v)
            found = torch.autograd.grad(
                [gradients[i] for i in varying],
                self._fitted,
                [parts[i] for i in varying],
                retain_graph=True,
                allow_unused=True,
            )
            return gather(map(_dense, found, self._fitted))

        return product

    def _count_writes(self) -> list[int]:
        """A graph is of no use once a tensor in it has been written to, by us or by the user."""
        return [tensor._version for tensor in self._fitted]

    def _borrowing(self, x: Array) -> AbstractContextManager[None]:
        return self._layout.holding(x) if self.finished else nullcontext()


def _dense(derivative: torch.Tensor | None, tensor: torch.Tensor) -> torch.Tensor:
    """Autograd gives None for zero, and a sparse tensor for a sparse embedding."""
    if derivative is None:
        return torch.zeros_like(tensor)
    return derivative.to_dense() if derivative.is_sparse else derivative


def _matrix(product: Product, n: int, dtype: str) -> torch.Tensor:
    columns = torch.eye(n, dtype=getattr(torch, dtype))
    try:
        return torch.vmap(product)(columns)
    except RuntimeError:  # an operation cannot be batched, or the batch does not fit in memory
        return torch.stack([product(column) for column in columns])


def _undefined(x: Array) -> Linearisation:
    """Outside the loss's domain. The optimizer rejects the step."""
    return Linearisation(x, inf, x * nan, lambda v: v * nan, lambda: np.outer(x, x) * nan, 0)
