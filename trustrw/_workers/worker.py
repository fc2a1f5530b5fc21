"""The life of one process of the pool.

It says that it is ready, and then answers each request with one `Answer`. A request is a parcel
with a function and its args, a call of the function from one of the parcels, or None to end.
"""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from .frameworks import apply_settings
from .parcels import Unpacker
from .task import Answer

PR_SET_PDEATHSIG = 1


class Terminated(BaseException):
    """It unwinds a call, so that the function cleans up its files and its own processes."""


def serve(connection: Connection, settings: dict[str, Any]) -> None:
    try:
        _end_with_parent()
        signal.signal(signal.SIGTERM, _terminate)
        _answer_requests(connection, settings)
    except Terminated:
        sys.exit(128 + signal.SIGTERM)
    except BaseException as error:  # such as KeyboardInterrupt, which is for the caller to raise
        with suppress(OSError, KeyboardInterrupt, Terminated):
            _send(connection, Answer(error=error))


def _answer_requests(connection: Connection, settings: dict[str, Any]) -> None:
    unpacker, opened = Unpacker(), []
    _send(connection, Answer())
    while (request := connection.recv()) is not None:
        if isinstance(request, bytes):
            apply_settings(settings)  # for the arrays in the parcel
            opened.append(unpacker.unpack(request))
            apply_settings(settings)  # for a framework that the parcel has imported
            _send(connection, Answer())
        else:
            index, task, x = request
            _send(connection, task.calling(*opened[index])(x))


def _send(connection: Connection, answer: Answer) -> None:
    try:
        message = pickle.dumps(answer)
    except Exception as error:
        reason = f"workers cannot send back {answer.value!r:.60}, which cannot be pickled ({error})"
        message = pickle.dumps(Answer(error=ValueError(reason)))
    connection.send_bytes(message)


def _terminate(*_: Any) -> None:
    raise Terminated


def _end_with_parent() -> None:
    """A parent that is killed closes nothing. A thread can watch for that anywhere, but Linux also
    ends a worker whose function holds the GIL."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
