"""What a comparison consists of: its settings and its rows. Their fields are the stored format."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Settings:
    problems: dict[str, str]  # each problem's source, in running order
    solvers: list[str]
    gtol: float = 1e-5
    norm: str = "2"
    time_limit: float = 10.0
    perturb: int | None = None
    jobs: int = 1
    threads: int = 1
    relative: bool = False  # whether gtol is a multiple of the gradient's norm at the start
    defaults: bool = False  # whether the solvers are told nothing, and gtol only judges them


@dataclass(frozen=True)
class Row:
    """One solver on one problem. None stands for what is not known."""

    problem: str
    solver: str
    source: str
    status: str  # one of STATUSES
    n: int | None = None
    solved: bool = False
    claimed: bool = False
    saddle: bool = False
    iterations: int | None = None
    functions: int | None = None
    gradients: int | None = None
    hessians: int | None = None
    products: int | None = None
    seconds: float | None = None
    problem_seconds: float | None = None
    repeats: int | None = None
    value: float | None = None
    gradient_norm: float | None = None
    gradient_max: float | None = None
    gradient_floor: float | None = None
    lowest_eigenvalue: float | None = None
    hessian_norm: float | None = None
    message: str = ""
    tolerance: float | None = None
    outside: int | None = None

    @property
    def evaluations(self) -> int:
        return (self.functions or 0) + (self.gradients or 0)

    @property
    def work(self) -> int:
        return (self.gradients or 0) + (self.products or 0)


FORMAT_VERSION = 2
INTRODUCED = {"relative": 2, "defaults": 2, "tolerance": 2, "outside": 2}  # all else is from 1


def stored_fields(record: type, version: int) -> dict[str, Any]:
    """The names and types that a format version holds. The other fields keep their defaults."""
    return {f.name: f.type for f in fields(record) if INTRODUCED.get(f.name, 1) <= version}


STATUSES = ("finished", "timeout", "error", "crash")


@dataclass(frozen=True)
class Results:
    settings: Settings
    environment: dict[str, str]
    started: str
    rows: list[Row]
