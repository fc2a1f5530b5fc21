"""What workers must know of JAX and PyTorch, if the user has imported them."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

LOST_IN_A_FORK = ("tf_", "pt_thread_pool", "PTThreadPool", "pt_autograd", "cuda")
"""How the names begin of threads that a forked process would wait for in vain: those of XLA, of
PyTorch's tasks and devices, and of CUDA."""


def has_started_threads() -> bool:
    """Whether a fork could deadlock. OpenMP's threads do not count: `starting` avoids them."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    if "jax" in sys.modules and getattr(bridge, "backends_are_initialized", lambda: True)():
        return True
    for path in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # the thread has just ended
            if path.read_text(errors="replace").startswith(LOST_IN_A_FORK):
                return True
    return False


def read_settings() -> dict[str, Any]:
    """The settings that change a value's last bits, and that a new process or thread lacks."""
    settings: dict[str, Any] = {}
    if jax := sys.modules.get("jax"):
        settings["jax"] = jax.config.jax_enable_x64
    if torch := sys.modules.get("torch"):
        dtype = str(torch.get_default_dtype()).removeprefix("torch.")
        settings["torch"] = dtype, torch.get_num_threads(), torch.is_grad_enabled()
    return settings


def apply_settings(settings: dict[str, Any]) -> None:
    if "jax" in settings and (jax := sys.modules.get("jax")):
        jax.config.update("jax_enable_x64", settings["jax"])
    if "torch" in settings and (torch := sys.modules.get("torch")):
        dtype, threads, has_grad = settings["torch"]
        torch.set_default_dtype(getattr(torch, dtype))
        torch.set_grad_enabled(has_grad)
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)
