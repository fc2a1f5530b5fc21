"""What the benchmark scripts share."""

from collections.abc import Callable, Iterable
from statistics import geometric_mean
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")


def race(runs: dict[str, Callable[[], T]], seconds: float = 0.5) -> dict[str, tuple[float, T]]:
    """Run the contestants in turn, round after round, and keep each one's fastest time."""
    best: dict[str, tuple[float, T]] = {}
    end = perf_counter() + seconds
    while not best or perf_counter() < end:
        for name, run in runs.items():
            start = perf_counter()
            result = run()
            elapsed = perf_counter() - start
            if name not in best or elapsed < best[name][0]:
                best[name] = elapsed, result
    return best


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|---" * len(cells) + "|")


def mean(ratios: Iterable[float]) -> str:
    values = list(ratios)
    return f"{geometric_mean(values):.2f}" if values else "none"
