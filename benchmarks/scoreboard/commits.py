"""Running the library of any git commit in place of the one in the working tree."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType
from zipfile import ZipFile

ROOT = Path(__file__).parents[2]
_LOADED: dict[Path, dict[str, ModuleType]] = {}


def check_out(ref: str, folder: Path) -> Path:
    command = ["git", "archive", "--format=zip", "--end-of-options", ref, "trustrw"]
    git = subprocess.run(command, cwd=ROOT, capture_output=True)
    if git.returncode:
        raise ValueError(f"cannot read the library at {ref!r}: {git.stderr.decode().strip()}")
    ZipFile(BytesIO(git.stdout)).extractall(folder)
    return folder


@contextmanager
def library(folder: Path) -> Iterator[None]:
    """Within this, the name `trustrw` means the package in `folder`."""
    outer = _take_modules()
    sys.modules.update(_LOADED.get(folder, {}))
    sys.path.insert(0, str(folder))
    try:
        import_module("trustrw")
        yield
    finally:
        sys.path.remove(str(folder))
        _LOADED[folder] = _take_modules()
        sys.modules.update(outer)


def _take_modules() -> dict[str, ModuleType]:
    names = [name for name in sys.modules if name.partition(".")[0] == "trustrw"]
    return {name: sys.modules.pop(name) for name in names}
