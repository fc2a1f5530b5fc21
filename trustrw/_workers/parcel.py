"""The user's functions and args, as they travel to another process."""

import pickle
import sys
from functools import cached_property
from typing import Any

from .._arrays import Array


class Parcel:
    """A pickle of (functions, args). The first call opens it, so that a failure is that call's
    answer. An earlier one would hang a `Pool`."""

    def __init__(self, pickled: bytes, settings: dict[str, Any]) -> None:
        self._pickled, self._settings = pickled, settings

    def __call__(self, index: int, x: Array) -> Any:
        functions, args = self._contents
        return functions[index](x, *args)

    @cached_property
    def _contents(self) -> Any:
        _apply_settings(self._settings)  # for the arrays in the parcel
        contents = pickle.loads(self._pickled)
        _apply_settings(self._settings)  # a module that it imports may have changed them
        return contents


def read_settings() -> dict[str, Any]:
    """Those of JAX and PyTorch that change a value's last bits, and that a new process lacks."""
    settings: dict[str, Any] = {}
    if jax := sys.modules.get("jax"):
        settings["jax"] = jax.config.jax_enable_x64
    if torch := sys.modules.get("torch"):
        threads, has_grad = torch.get_num_threads(), torch.is_grad_enabled()
        settings["torch"] = torch.get_default_dtype(), threads, has_grad
    return settings


def _apply_settings(settings: dict[str, Any]) -> None:
    if "jax" in settings:
        import jax

        jax.config.update("jax_enable_x64", settings["jax"])
    if "torch" in settings:
        import torch

        dtype, threads, has_grad = settings["torch"]
        torch.set_default_dtype(dtype)
        torch.set_num_threads(threads)
        torch.set_grad_enabled(has_grad)
