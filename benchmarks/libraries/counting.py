"""A method's cost: the distinct points at which it takes f or g, plus its Hessians."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .problem import Problem


class Counter:
    """Counts the calls of `self.problem`. A Hessian-vector product counts as a Hessian."""

    def __init__(self, problem: Problem) -> None:
        self.points: set[bytes] = set()
        self.hessians = 0
        self.problem = replace(
            problem,
            fun=self.noting_points(problem.fun),
            jac=self.noting_points(problem.jac) if callable(problem.jac) else problem.jac,
            hess=problem.hess and self.noting_calls(problem.hess),
            hessp=problem.hessp and self.noting_calls(problem.hessp),
        )

    @property
    def cost(self) -> int:
        return len(self.points) + self.hessians

    def noting_points(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def noted(x: NDArray) -> Any:
            self.points.add(np.asarray(x).tobytes())
            return function(x)

        return noted

    def noting_calls(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*vectors: NDArray) -> Any:
            self.hessians += 1
            return function(*vectors)

        return noted
