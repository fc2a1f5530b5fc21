"""Stop a library's fit at its call of SciPy's optimizers, and hand the problem to a hook."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from unittest.mock import patch

from .calls import OPTIMIZERS, Optimizer, as_problem
from .problem import Problem

T = TypeVar("T")
LIBRARIES = ("scipy.optimize", "statsmodels", "sklearn", "arch", "ase")


@dataclass(frozen=True)
class Fit:
    run: Callable[[], object]
    preliminary: int = 0
    """The calls that the library makes first, to find a start. They are let through."""


class Caught(BaseException):
    """Ends the fit. It is no `Exception`, because libraries retry after those."""


def catch(fit: Fit, race: Callable[[Problem], T]) -> T:
    """Return ``race(problem)``, called inside the fit: some objectives work only while it runs."""
    answers: list[T] = []
    calls = 0

    def stand_in(optimizer: Optimizer, *args: Any, **kwargs: Any) -> Any:
        nonlocal calls
        calls += 1
        if calls != fit.preliminary + 1:
            return optimizer.function(*args, **kwargs)
        answers.append(race(as_problem(optimizer, *args, **kwargs)))
        raise Caught

    with warnings.catch_warnings(action="ignore"), replaced_by(stand_in):
        try:
            fit.run()
        except Caught:
            return answers[0]
    raise LookupError(f"the fit ended after {calls} calls of SciPy's optimizers")


@contextmanager
def replaced_by(stand_in: Callable[..., Any]) -> Iterator[None]:
    """Also in each of the libraries' modules that has imported an optimizer by name."""
    modules = [module for name, module in sys.modules.items() if name.startswith(LIBRARIES)]
    with ExitStack() as stack:
        for optimizer in OPTIMIZERS:
            name = optimizer.function.__name__
            for module in modules:
                if vars(module).get(name) is optimizer.function:
                    stack.enter_context(patch.object(module, name, partial(stand_in, optimizer)))
        yield
