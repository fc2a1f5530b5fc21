"""The hardware and versions behind a result. Nothing here names a host, a user or a folder."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import scipy

from .records import Settings


def describe(settings: Settings) -> dict[str, str]:
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    machine = {
        "processor": _processor(),
        "cores": str(os.cpu_count()),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "blas": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
    }
    return machine | {package: _version(package) for package in _packages(settings)}


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def _packages(settings: Settings) -> list[str]:
    used = {
        "pycutest": "pycutest" in settings.problems.values(),
        "optiprofiler": "s2mpj" in settings.problems.values(),
        "galahad-optrove": any(solver.startswith("galahad") for solver in settings.solvers),
    }
    return ["trustrw", "numpy", "scipy", *filter(used.get, used)]


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed as a package"
