"""Pickles of the user's functions and args, from which each worker makes a copy of its own.

Multiprocessing's pickler would move tensors into shared memory, where the workers race.
"""

import pickle
import sys
from io import BytesIO
from typing import Any


class Packer(pickle.Pickler):
    """A later parcel refers to what is in an earlier one, so `fun` and `jac` share their data."""

    def __init__(self) -> None:
        self._stream = BytesIO()
        self._storages: dict[tuple[Any, ...], Any] = {}
        super().__init__(self._stream)

    def pack(self, contents: Any) -> bytes:
        self.dump(contents)
        parcel = self._stream.getvalue()
        _refill(self._stream, b"")
        return parcel

    def reducer_override(self, part: Any) -> Any:
        """Keep tensors that are views of one storage so. Pickle would give each its own."""
        if type(part) is getattr(sys.modules.get("torch"), "TypedStorage", None):
            first = self._storages.setdefault((part._cdata, part.dtype), part)
            if first is not part:
                return _same, (first,)
        return NotImplemented


class Unpacker(pickle.Unpickler):
    """It opens one packer's parcels, in the order in which they were packed."""

    def __init__(self) -> None:
        self._stream = BytesIO()
        super().__init__(self._stream)

    def unpack(self, parcel: bytes) -> Any:
        _refill(self._stream, parcel)
        contents = self.load()
        _refill(self._stream, b"")
        return contents


def _refill(stream: BytesIO, contents: bytes) -> None:
    stream.seek(0)
    stream.truncate()
    stream.write(contents)
    stream.seek(0)


def _same(value: Any) -> Any:
    return value
