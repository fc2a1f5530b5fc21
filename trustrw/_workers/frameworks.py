"""The settings of JAX and PyTorch that change a value's last bits, and that a new process lacks."""

import sys
from typing import Any


def read_settings() -> dict[str, Any]:
    """Those of each framework that the user has imported."""
    settings: dict[str, Any] = {}
    if jax := sys.modules.get("jax"):
        settings["jax"] = jax.config.jax_enable_x64
    if torch := sys.modules.get("torch"):
        threads, has_grad = torch.get_num_threads(), torch.is_grad_enabled()
        settings["torch"] = torch.get_default_dtype(), threads, has_grad
    return settings


def apply_settings(settings: dict[str, Any]) -> None:
    if "jax" in settings:
        import jax

        jax.config.update("jax_enable_x64", settings["jax"])
    if "torch" in settings:
        import torch

        dtype, threads, has_grad = settings["torch"]
        torch.set_default_dtype(dtype)
        torch.set_num_threads(threads)
        torch.set_grad_enabled(has_grad)
