"""Carrying an exception to another process with its class and its message.

Pickle alone calls the constructor with the exception's own args, which can fail or garble the
message. It drops the traceback, and gives up at a local class or at an attribute such as a lock.
"""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from traceback import format_exception
from typing import Any

Kind = type[BaseException]


class Packed:
    """An exception in parts that always cross a pickle. It comes out as the exception."""

    def __init__(self, error: BaseException) -> None:
        self.whole, self.args = _dumps(error), _dumps(error.args)
        self.attributes = {name: _dumps(value) for name, value in vars(error).items()}
        self.slots = {name: _dumps(value) for name, value in _slots(error).items()}
        self.kinds = [(_name(k), id(k)) for k in type(error).mro() if issubclass(k, BaseException)]
        self.message = _message(error)
        self.note = "Raised in a worker:\n" + "".join(format_exception(error))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (vars(self),)

    def rebuild(self) -> BaseException:
        """The most faithful copy that has the same message."""
        with suppress(Exception):
            if _message(error := self._with_slots(pickle.loads(self.whole))) == self.message:
                return error
        with suppress(Exception):
            if kind := _find(*self.kinds[0]):
                error = self._fill(kind, pickle.loads(self.args))
                if _message(error) == self.message:
                    return error
        return self._stand_in()

    def _stand_in(self) -> BaseException:
        """An exception of a new class, which the handlers of the original catch too."""
        (module, name), message = self.kinds[0][0], self.message
        members = {"__module__": module, "__str__": lambda _: message}
        bases = tuple(kind for known in self.kinds if (kind := _find(*known)))
        for first in range(len(bases)):
            with suppress(Exception):  # a class may refuse to be derived from, or these args
                kind = type(name.rpartition(".")[2], bases[first:], members)
                return self._fill(kind, (message,))
        return RuntimeError(message)

    def _fill(self, kind: Kind, args: tuple[Any, ...]) -> BaseException:
        error = kind.__new__(kind, *args)
        object.__setattr__(error, "args", args)  # it may be a frozen dataclass
        for name, value in self.attributes.items():
            with suppress(Exception):
                vars(error)[name] = pickle.loads(value)
        return self._with_slots(error)

    def _with_slots(self, error: BaseException) -> BaseException:
        for name, value in self.slots.items():
            with suppress(Exception):
                object.__setattr__(error, name, pickle.loads(value))
        return error


def _unpack(parts: dict[str, Any]) -> BaseException:
    packed = Packed.__new__(Packed)
    vars(packed).update(parts)
    error = packed.rebuild()
    add_note(error, packed.note)
    return error


def add_note(error: BaseException, note: str) -> None:
    """As the method of that name, which a frozen dataclass refuses."""
    vars(error).setdefault("__notes__", []).append(note)


def _slots(error: BaseException) -> dict[str, Any]:
    """The attributes in `__slots__`, which an exception's own pickle leaves out."""
    state = object.__getstate__(error)
    return state[1] if isinstance(state, tuple) else {}


def _dumps(value: Any) -> bytes:
    """The pickle, or else bytes that fail to load."""
    try:
        return pickle.dumps(value)
    except Exception:
        return b""


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return object.__repr__(error)


def _name(kind: Kind) -> tuple[str, str]:
    """A process that starts afresh imports the script as __mp_main__."""
    return str(kind.__module__).replace("__mp_main__", "__main__"), kind.__qualname__


def _find(name: tuple[str, str], address: int) -> Kind | None:
    """This process's class of that name, even a local one. A fork's has the same address too."""
    named = {id(kind): kind for kind in _family(BaseException) if _name(kind) == name}
    return named.get(address) or next(iter(named.values()), None)


def _family(kind: Kind) -> Iterator[Kind]:
    yield kind
    for child in type.__subclasses__(kind):
        yield from _family(child)
