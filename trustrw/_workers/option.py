"""The option `workers` as a map that lasts for one run."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from .comparison import Compared
from .task import Map


def as_map(
    workers: int | Map, functions: tuple[Any, ...], args: tuple[Any, ...]
) -> AbstractContextManager[Map | None]:
    """A map for calls of the `functions`, or None for one worker. Most runs need neither import."""
    if callable(workers):
        from .given import with_parcels

        return Compared(with_parcels(workers))
    if workers == 1:
        return nullcontext()
    from .processes import Processes

    processes = Processes(int(workers), functions, args)
    return Compared(processes, processes.close)
