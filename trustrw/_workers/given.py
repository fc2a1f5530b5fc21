"""A map that the user gives.

One of multiprocessing's carries the function and its args as a parcel, a pickle that is made once.
Its own pickler would move tensors into shared memory, where the workers race.
"""

import pickle
from functools import partial
from multiprocessing.reduction import ForkingPickler
from typing import Any

from .._arrays import Array
from .parcel import Parcel
from .task import Answer, Map, Task


def with_parcels(workers: Map) -> Map:
    parcels: dict[int, Parcel] = {}  # by the id of their function
    return lambda task, points: workers(Errand(task, parcels), points)


class Errand:
    """What the map calls. Other picklers, such as Dask's, can send more than pickle can, so they
    see the task as it is."""

    def __init__(self, task: Task, parcels: dict[int, Parcel]) -> None:
        self._task, self._parcels = task, parcels

    def __call__(self, x: Array) -> Answer:
        return self._task(x)

    def reduce_for_multiprocessing(self) -> tuple[Any, ...]:
        task = self._task
        if (key := id(task.function)) not in self._parcels:
            self._parcels[key] = Parcel(pickle.dumps(([task.function], task.args)), {})
        return Errand, (task.calling(partial(self._parcels[key], 0)), {})


ForkingPickler.register(Errand, Errand.reduce_for_multiprocessing)
