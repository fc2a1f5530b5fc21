"""A PyTorch closure as a function of the flat vector, which it writes into the user's tensors."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from math import inf, nan
from warnings import catch_warnings, filterwarnings

import numpy as np
import torch

from .layout import Array
from .objective import MATRIX_ENTRIES, Objective, Pass, prefers_matrix
from .torch_checks import FirstCall
from .torch_closure import Closure, is_outside_domain
from .torch_layout import Holding, TensorLayout, gather

Product = Callable[[torch.Tensor], torch.Tensor]


class TorchObjective(Objective):
    """Products differentiate the gradient's graph, which is built once a point."""

    def __init__(
        self, closure: Closure, layout: TensorLayout, first: FirstCall, second_derivatives: bool
    ) -> None:
        super().__init__("PyTorch", second_derivatives)
        self.as_matrix = prefers_matrix(layout.size, lambda: first.entries)
        self.suspects = first.suspects
        self._closure, self._layout, self._first = closure, layout, first
        self._fitted = layout.tensors(layout.slots)
        self._narrowest, self._widest = min(layout.dtypes()), max(layout.dtypes())
        self._versions: list[int] = []
        self.is_finished = False
        """Once it is, `hess_inv` may borrow the tensors, but must put them back."""

    def borrowing(self, x: Array) -> AbstractContextManager[None]:
        return Holding(self._layout, x) if self.is_finished else nullcontext()

    def at(self, x: Array, centre: bool = False) -> Pass:
        """After the fit the closure's data may be replaced, which only a new value can show."""
        if self._versions != self._count_writes() or (self.is_finished and not centre):
            self.forget()
        return super().at(x, centre)

    def evaluate(self, x: Array) -> Pass:
        self.forget()  # the write spoils every older graph
        self._layout.write(x)
        self._versions = self._count_writes()
        try:
            loss = self._closure()
        except Exception as error:
            if not is_outside_domain(error):
                raise
            loss = None
        if loss is None:
            return _undefined(x)
        inputs = self._fitted + self._layout.tensors(self._first.unused)
        try:
            found = torch.autograd.grad(
                loss, inputs, create_graph=self.second_derivatives, allow_unused=True
            )
        except RuntimeError as error:
            if not self.second_derivatives:
                raise
            self.give_up(error)  # some backward passes refuse to be recorded
            return self.evaluate(x)
        for slot, gradient in zip(self._first.unused, found[len(self._fitted) :], strict=True):
            if gradient is not None:
                raise ValueError(
                    f"the loss did not use {slot.name} at the start, but now does. Freeze it, or "
                    "make the loss always use it, as torch.where does and `if` does not"
                )
        with torch.enable_grad():
            gradients = list(map(_dense, found, self._fitted))
        product = self._product_of(gradients)
        gradient = gather(part.detach() for part in gradients).to(getattr(torch, self._narrowest))
        return Pass(
            loss.numpy(force=True).flat[0],
            gradient.numpy(force=True),
            product=lambda v: product(torch.from_numpy(v.astype(self._widest))).numpy(force=True),
            hessian=lambda: self._matrix(product, len(x)).numpy(force=True),
        )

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

    def _matrix(self, product: Product, n: int) -> torch.Tensor:
        """In one batch, unless that is too large to be quicker, or an operation refuses."""
        columns = torch.eye(n, dtype=getattr(torch, self._widest))
        if n * self._first.entries <= MATRIX_ENTRIES:
            with suppress(RuntimeError), catch_warnings():
                filterwarnings("ignore", "There is a performance drop")  # the user cannot mend it
                return torch.vmap(product)(columns)
        return torch.stack([product(column) for column in columns])

    def _count_writes(self) -> list[int]:
        """A graph is of no use once a tensor in it has been written to, by us or by the user."""
        return [tensor._version for tensor in self._fitted]


def _dense(derivative: torch.Tensor | None, tensor: torch.Tensor) -> torch.Tensor:
    """Autograd gives None for zero, and a sparse tensor for a sparse embedding."""
    if derivative is None:
        return torch.zeros_like(tensor)
    return derivative.to_dense() if derivative.is_sparse else derivative


def _undefined(x: Array) -> Pass:
    """Outside the loss's domain. The optimizer rejects the step."""
    return Pass(inf, x * nan, lambda v: v * nan, lambda: np.full((len(x),) * 2, nan))
