"""The option `workers` as a map that lasts for one run."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext

from .comparison import Compared
from .task import Map


def as_map(workers: int | Map) -> AbstractContextManager[Map | None]:
    """The option as a map, or None for one worker. A pool that is started here is closed here."""
    return _opened(workers) if callable(workers) or workers != 1 else nullcontext()


@contextmanager
def _opened(workers: int | Map) -> Iterator[Map]:
    from .given import GivenMap  # both import multiprocessing, which most runs do not need
    from .pool import Pool

    with ExitStack() as stack:
        if callable(workers):
            compared = Compared(GivenMap(workers))
        else:
            compared = Compared(stack.enter_context(closing(Pool(int(workers)))))
        yield compared
    compared.finish()
