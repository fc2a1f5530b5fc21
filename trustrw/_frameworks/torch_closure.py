"""The user's closure, called so that it leaves a graph to differentiate and `.grad` as it was."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from math import isfinite
from traceback import walk_tb
from typing import Any

import torch
from torch.overrides import TorchFunctionMode


class Closure:
    """One written for `torch.optim.LBFGS` calls ``zero_grad()`` and ``backward()``. Both are idle.

    The first finds no `.grad` to clear. The second, which would free the graph, is skipped.
    """

    def __init__(self, function: Callable[[], Any], tensors: Iterable[torch.Tensor]) -> None:
        if not callable(function):
            raise ValueError(
                f"closure must be a function that returns the loss, got {function!r:.60}"
            )
        self._function = function
        self._tensors = list(tensors)
        self._calls_backward = True  # until a call shows otherwise: watching slows every operation

    def __call__(self) -> torch.Tensor | None:
        """The loss, or None if it is not finite."""
        grads = [(tensor, tensor.grad) for tensor in self._tensors]
        watch = _SkipBackward()
        try:
            for tensor in self._tensors:
                tensor.grad = None
            with torch.enable_grad(), watch if self._calls_backward else nullcontext():
                loss = self._function()
        finally:
            for tensor, grad in grads:
                tensor.grad = grad
        if not _is_finite(loss):
            return None
        self._calls_backward = watch.skipped
        return _checked(loss)


def is_outside_domain(error: Exception) -> bool:
    """Whether PyTorch refused the parameters' values. Any other error is a fault of the closure."""
    frame, _ = list(walk_tb(error.__traceback__))[-1]
    from_distribution = frame.f_globals.get("__name__", "").startswith("torch.distributions")
    return isinstance(error, torch.linalg.LinAlgError) or (
        isinstance(error, ValueError) and from_distribution
    )


class _SkipBackward(TorchFunctionMode):
    skipped = False

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (torch.Tensor.backward, torch.autograd.backward):
            self.skipped = True
            return None
        return func(*args, **(kwargs or {}))


def _is_finite(loss: Any) -> bool:
    if isinstance(loss, torch.Tensor) and loss.numel() != 1:
        raise ValueError(f"closure must return one number, got shape {tuple(loss.shape)}")
    if not isinstance(loss, torch.Tensor | float):
        raise ValueError(f"closure must return the loss as a tensor, got {loss!r:.60}")
    return isfinite(abs(loss if isinstance(loss, float) else loss.item()))


def _checked(loss: Any) -> torch.Tensor:
    if not getattr(loss, "requires_grad", False):
        raise ValueError(
            "the loss has no gradient: closure must compute it from params, "
            "without .item(), .detach(), no_grad() or inference_mode()"
        )
    if loss.dtype not in (torch.float32, torch.float64):
        raise ValueError(f"the loss must be float32 or float64, got {loss.dtype}")
    return loss
