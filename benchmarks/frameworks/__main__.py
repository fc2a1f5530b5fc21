"""Time every solver to the same gradient norm, and print the tables as Markdown."""

import argparse
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter
from types import ModuleType

from numpy.linalg import norm
from numpy.typing import NDArray

from ..timing import mean, print_header, print_row, race
from . import jax_solvers, torch_solvers
from .models import MODELS, Model
from .torch_solvers import value_and_gradient

OURS, BY_HAND = "**trustrw's module**", "trustrw, wrapped by hand"
SECANT = "trustrw's module, secant steps"


@dataclass
class Outcome:
    failure: str = ""
    loss: float = inf
    first: float = inf
    """The seconds of a fit that has to compile."""
    seconds: float = inf


@contextmanager
def time_limit(seconds: int) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise TimeoutError(f"over {seconds} s")

    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def first_fit(fit: Callable[[], NDArray], model: Model, gtol: float, limit: int) -> Outcome:
    start = perf_counter()
    try:
        with time_limit(limit):
            x = fit()
    except TimeoutError as error:
        return Outcome(str(error))
    except (RuntimeError, ValueError) as error:
        return Outcome(f"raises `{type(error).__name__.lstrip('_')}`")
    seconds = perf_counter() - start
    loss, gradient = value_and_gradient(model, x)
    if not norm(gradient) <= 1.001 * gtol:  # the judge rounds differently
        return Outcome(f"ends at {norm(gradient) / gtol:.1e} gtol")
    return Outcome(loss=loss, first=seconds)


def measure(
    framework: ModuleType, model: Model, reduction: float, seconds: float
) -> dict[str, Outcome]:
    gtol = reduction * float(norm(value_and_gradient(model, model.flatten(model.start))[1]))
    solvers = {
        OURS: framework.module,
        SECANT: partial(framework.module, second_derivatives=False),
        BY_HAND: framework.by_hand,
    } | framework.PEERS
    outcomes = {name: Outcome() for name in solvers}
    fits = {}
    for _ in range(3 if framework is jax_solvers else 1):
        jax_solvers.forget()
        for name, solver in solvers.items():
            if not outcomes[name].failure:
                fits[name] = solver(model, gtol)
                outcome = first_fit(fits[name], model, gtol, framework.TIME_LIMIT)
                outcomes[name] = min(outcome, outcomes[name], key=lambda each: each.first)
    solved = {name: fit for name, fit in fits.items() if not outcomes[name].failure}
    for name, (best, _) in race(solved, seconds).items():
        outcomes[name].seconds = best
    return outcomes


def print_times(title: str, columns: dict[str, dict[str, Outcome]], compiles: bool) -> None:
    def cell(outcome: Outcome) -> str:
        compiling = f" (+ {1e3 * (outcome.first - outcome.seconds):,.0f})" if compiles else ""
        return outcome.failure or f"{1e3 * outcome.seconds:,.1f}{compiling}"

    print_header(title, *columns, "Mean")
    for name in next(iter(columns.values())):
        print_row(name, *(cell(outcomes[name]) for outcomes in columns.values()), "")
    for label, names in (("the wrapper", {BY_HAND}), ("the fastest peer", None)):
        print_ratios(f"**Ratio to {label}**", columns, names, "seconds")
        if compiles:
            print_ratios(f"Ratio to {label}, first fit", columns, names, "first")
    print_ratios("Secant steps' ratio to the fastest peer", columns, None, "seconds", SECANT)
    print_row(
        "Loss: the module's / secant steps' / the peers' least", *map(losses, columns.values()), ""
    )
    print()


def print_ratios(
    label: str,
    columns: dict[str, dict[str, Outcome]],
    names: set[str] | None,
    field: str,
    ours: str = OURS,
) -> None:
    """Over the fastest of `names`, or of the peers. A model that none solves is left out."""
    ratios = []
    for outcomes in columns.values():
        best = min(getattr(outcomes[name], field) for name in names or peers(outcomes))
        own = getattr(outcomes[ours], field)
        ratios.append(own / best if best < inf else None)
    cells = ["none solves it" if ratio is None else f"{ratio:.2f}" for ratio in ratios]
    print_row(label, *cells, mean(ratio for ratio in ratios if ratio is not None))


def peers(outcomes: dict[str, Outcome]) -> set[str]:
    return set(outcomes) - {OURS, SECANT, BY_HAND}


def losses(outcomes: dict[str, Outcome]) -> str:
    least = min(outcomes[name].loss for name in peers(outcomes))
    return f"{outcomes[OURS].loss:.5g} / {outcomes[SECANT].loss:.5g} / {least:.5g}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.frameworks", description=__doc__)
    parser.add_argument("--only", choices=["jax", "torch"], help="run one framework")
    parser.add_argument("--reduction", type=float, default=1e-5, help="gtol over |g(x0)|")
    parser.add_argument("--seconds", type=float, default=7.0, help="of repeats for each model")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # XLA starts a thread for each core that it may use
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    for key, title, framework in (
        ("jax", "JAX, ms (+ compiling)", jax_solvers),
        ("torch", "PyTorch, ms", torch_solvers),
    ):
        if arguments.only in (None, key):
            columns = {
                f"{model.name}, n = {len(model.flatten(model.start))}": measure(
                    framework, model, arguments.reduction, arguments.seconds
                )
                for model in (build() for build in MODELS)
            }
            print_times(title, columns, compiles=framework is jax_solvers)


if __name__ == "__main__":
    main()
