"""A map that the user gives. If it is one of multiprocessing's, it carries parcels."""

import pickle
from collections.abc import Iterable
from functools import cached_property
from multiprocessing.reduction import ForkingPickler
from typing import Any

from .._arrays import Array
from .parcels import Packer
from .task import Answer, Map, Task


class GivenMap:
    def __init__(self, workers: Map) -> None:
        self._workers = workers
        self._parcels: dict[int, bytes] = {}

    def __call__(self, task: Task, points: list[Array]) -> Iterable[Any]:
        return self._workers(Errand(task, self._parcels), points)


class Errand:
    """What the map calls. Other picklers, such as Dask's, can send more than pickle can, so they
    see the task as it is."""

    def __init__(self, task: Task, parcels: dict[int, bytes]) -> None:
        self._task, self._parcels = task, parcels

    def __call__(self, x: Array) -> Answer:
        return self._task(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return Errand, (self._task, {})

    def reduce_for_multiprocessing(self) -> tuple[Any, ...]:
        task = self._task
        if (key := id(task.function)) not in self._parcels:
            try:
                self._parcels[key] = Packer().pack((task.function, task.args))
            except Exception:  # the pool's pickler may manage, or else it will say why not
                return self.__reduce__()
        return Errand, (task.calling(Unopened(self._parcels[key])), {})


class Unopened:
    """A parcel that is opened by its first call. A failure before that would hang a `Pool`."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel

    @cached_property
    def _contents(self) -> Any:
        return pickle.loads(self._parcel)

    def __call__(self, x: Array) -> Any:
        function, args = self._contents
        return function(x, *args)


ForkingPickler.register(Errand, Errand.reduce_for_multiprocessing)
