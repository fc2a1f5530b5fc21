"""Guards pycutest's cache, which takes any folder that exists for a finished compile."""

import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def compiling(name: str, parameters: dict[str, int] | None) -> Iterator[None]:
    """Within this, the problem's folder is either whole, or absent and ours alone to fill.

    What an interrupted, killed or failed compile left is cleared on the way in, since the process
    that left it may have had no way out.
    """
    import fcntl

    from pycutest.build_interface import get_problem_directory
    from pycutest.system_paths import get_cache_path

    folder, cache = Path(get_problem_directory(name, parameters)), get_cache_path()
    lock = os.open(cache, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_SH)
        if not _is_whole(folder):
            fcntl.flock(lock, fcntl.LOCK_EX)
            if folder.exists() and not _is_whole(folder):  # another process may have gone first
                _discard(folder, cache)
        with chdir(os.curdir):  # an interrupted pycutest stays in the problem's folder
            yield
    finally:
        os.close(lock)


def _is_whole(folder: Path) -> bool:
    last_written = folder / "__init__.py"
    return last_written.is_file() and last_written.stat().st_size > 0


def _discard(folder: Path, cache: str) -> None:
    """Move the folder away first: a compiler that outlived its parent may still write into it."""
    with TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as trash:
        folder.rename(Path(trash, folder.name))
