"""The library's method, as it was called, against trustrw at its defaults."""

from dataclasses import dataclass
from functools import partial

from numpy.typing import NDArray
from scipy.optimize import minimize

from trustrw import trustrw

from .. import timing
from .counting import Counter
from .problem import Problem

SAME_VALUE = 1e-4
"""As a share of max(1, |f|). The libraries' own tolerances leave errors of nearly this much."""

Run = tuple[NDArray, int, bool, int | None]


@dataclass(frozen=True)
class Outcome:
    value: float
    seconds: float
    cost: int
    success: bool
    status: int | None


@dataclass(frozen=True)
class Comparison:
    n: int
    kind: str
    bounded: bool
    constrained: bool
    method: str
    theirs: Outcome
    ours: Outcome

    @property
    def gain(self) -> float:
        """How much lower trustrw ends, as a share of max(1, |f|)."""
        return (self.theirs.value - self.ours.value) / max(1.0, abs(self.ours.value))

    @property
    def same_value(self) -> bool:
        return abs(self.gain) <= SAME_VALUE


def run_theirs(problem: Problem) -> Run:
    counter = Counter(problem)
    x, success = counter.problem.solve_as_called()
    return x, counter.cost, success, None


def run_ours(problem: Problem) -> Run:
    counter = Counter(problem)
    result = minimize(**counter.problem.arguments(), method=trustrw)
    return result.x, counter.cost, bool(result.success), int(result.status)


def compare(problem: Problem, seconds: float = 0.3) -> Comparison:
    """Each time is the fastest of the runs that fit in `seconds`, and there is at least one."""
    fastest = timing.race(
        {"theirs": partial(run_theirs, problem), "ours": partial(run_ours, problem)}, seconds
    )
    outcomes = {}
    for name, (elapsed, (x, cost, success, status)) in fastest.items():
        if not problem.is_unconstrained_at(x):
            raise ValueError(f"a constraint binds where {name} ends, so the race is not fair")
        outcomes[name] = Outcome(problem.value(x), elapsed, cost, success, status)
    bounded, constrained = problem.bounds is not None, bool(problem.constraints)
    return Comparison(
        len(problem.x0), problem.kind, bounded, constrained, problem.method, **outcomes
    )
