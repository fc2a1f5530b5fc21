"""What a comparison consists of: its settings and its rows. Their fields are the stored format."""

from dataclasses import dataclass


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

    @property
    def evaluations(self) -> int:
        return (self.functions or 0) + (self.gradients or 0)


STATUSES = ("finished", "timeout", "error", "crash")


@dataclass(frozen=True)
class Results:
    settings: Settings
    environment: dict[str, str]
    started: str
    rows: list[Row]
