"""The option `workers` as a map that lasts for one run."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from .comparison import Compared
from .task import Map


def as_map(
    workers: int | Map, functions: tuple[Any, ...], args: tuple[Any, ...]
) -> AbstractContextManager[Map | None]:
    """The option as a map, or None for one worker. A pool that is started here is closed here."""
    return _Opened(workers) if callable(workers) or workers != 1 else nullcontext()


class _Opened:
    """`contextlib.contextmanager` would write to the user's exception, which may be frozen."""

    def __init__(self, workers: int | Map) -> None:
        from .given import GivenMap  # both import multiprocessing, which most runs do not need
        from .pool import Pool

        opened = GivenMap(workers) if callable(workers) else Pool(int(workers))
        self._pool = opened if isinstance(opened, Pool) else None
        self._compared = Compared(opened)

    def __enter__(self) -> Map:
        return self._compared

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        if self._pool:
            self._pool.close()
        if kind is None:
            self._compared.finish()
