"""A model in a framework, as a function of the flat vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from .._interface.recipe import LeftBehind
from .layout import Array

ALWAYS_MATRIX, NEVER_MATRIX, MATRIX_ENTRIES = 32, 128, 10**6
"""Between these sizes, the Hessian is formed if its batch has at most that many entries."""

LEFT_BEHIND = (
    "the model was left behind when this result was pickled or copied, so call "
    "result.standard_errors() first"
)


class Pass(NamedTuple):
    """What one pass through the model gives. The gradient is float32 if any parameter is."""

    value: Any
    gradient: Array
    product: Callable[[Array], Array]
    hessian: Callable[[], Array]


class Objective(ABC):
    """Keeps the passes that a run may go back to.

    They are the last two, since a longer step may be tried after a good one, and the one that last
    gave second derivatives, since steps may be rejected.
    """

    def __init__(self, framework: str, second_derivatives: bool) -> None:
        if second_derivatives not in (True, False):
            raise ValueError(
                f"second_derivatives must be True or False, got {second_derivatives!r:.60}"
            )
        self.framework = framework
        self.second_derivatives = bool(second_derivatives)
        """Whether a pass prepares for them."""
        self.as_matrix = False
        self.fault = ""
        """Why they were given up, if they were."""
        self.suspects: list[str] = []
        """The model's operations that are likeliest to have wrong ones."""
        self._trials: list[tuple[bytes, Pass]] = []
        self._centre: list[tuple[bytes, Pass]] = []

    @abstractmethod
    def evaluate(self, x: Array) -> Pass: ...

    def borrowing(self, x: Array) -> AbstractContextManager[None]:
        """Passes are made and used inside this, so that it is safe to do so after the fit."""
        return nullcontext()

    def at(self, x: Array, centre: bool = False) -> Pass:
        if not (found := self.kept(x)):
            del self._trials[1:]  # frees the older one's arrays first
            found = self.evaluate(x)
            self._trials.insert(0, (x.tobytes(), found))
        if centre:
            self._centre = [(x.tobytes(), found)]
        return found

    def kept(self, x: Array) -> Pass | None:
        key = x.tobytes()
        return next((found for seen, found in self._centre + self._trials if seen == key), None)

    def forget(self) -> None:
        self._trials, self._centre = [], []

    def give_up(self, cause: str | Exception) -> None:
        """Do without second derivatives from now on."""
        if isinstance(cause, Exception):
            said = f"{type(cause).__name__}: {cause}".splitlines()[0][:300].rstrip(". ")
            cause = f"{self.framework} cannot differentiate the loss twice ({said})"
        self.fault, self.second_derivatives = self.fault or cause, False


def prefers_matrix(n: int, entries: Callable[[], int]) -> bool:
    """On a light model a product costs little but its call, so n in one batch are quicker.

    `entries` gives the size of the model's intermediate arrays, which stands for a product's cost.
    """
    return n <= ALWAYS_MATRIX or (n <= NEVER_MATRIX and n * entries() <= MATRIX_ENTRIES)


class _LeftBehind:
    """It took the model's place in the pickles of earlier releases, which name its methods."""

    def fun(self, *arguments: Array) -> Any:
        raise RuntimeError(f"the Hessian was lost in pickling: {LEFT_BEHIND}")

    hess = hessp = fun

    def __reduce__(self) -> tuple[Any, ...]:
        raise LeftBehind(LEFT_BEHIND)
