"""A problem: the user's function, its box, its start, and the value there."""

from math import inf

from .._arrays import Array, NonFinite, as_caller
from .noise import Noise
from .objective import Objective


class Problem:
    def __init__(self, objective: Objective, x0: Array) -> None:
        self.objective, self.box, self.workspace = objective, objective.box, objective.workspace
        self.x0, self.value = x0, as_caller(objective.value)
        f0 = objective.value(x0, refusals=())
        if f0 == inf:
            raise ValueError(f"at x0, {NonFinite('fun')}")
        self.noise = Noise(objective, f0)
