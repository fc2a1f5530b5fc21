"""What one of our processes keeps between calls, and how it ends with its parent."""

import ctypes
import os
import signal
import sys
from multiprocessing.connection import wait
from threading import Thread
from typing import Any

from .._arrays import Array
from .parcel import Parcel

PR_SET_PDEATHSIG = 1
"""Linux's request for a signal when the parent ends."""


class Worker:
    """This process, in its role as a worker."""

    parcel: Parcel

    @classmethod
    def start(cls, pickled: bytes, settings: dict[str, Any], lifeline: Any) -> None:
        cls.parcel = Parcel(pickled, settings)
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent to act on
        Thread(target=_end_with, args=(lifeline,), daemon=True).start()
        if sys.platform == "linux":  # that thread cannot run while a call holds the GIL
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    @classmethod
    def call(cls, index: int, x: Array) -> Any:
        return cls.parcel(index, x)


def _end_with(lifeline: Any) -> None:
    """Nothing is sent on this pipe. It closes when the parent does, even if that is killed."""
    wait([lifeline])
    os._exit(1)
