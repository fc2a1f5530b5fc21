"""Run each solver once on each instance, however many experiments share the run."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from time import perf_counter
from typing import NamedTuple

from trustrw import solve_trs

from .instances import Family, generate
from .plan import SOLVERS, TOL, Experiment, is_affordable


class Run(NamedTuple):
    """``claimed`` is the solver's own verdict, and ``error`` is measured apart from it."""

    family: Family
    seed: int
    solver: str
    products: int
    factorisations: int
    milliseconds: float
    claimed: bool
    error: float

    @property
    def accurate(self) -> bool:
        return self.error <= TOL


class Mean(NamedTuple):
    """One point of a chart: the mean over all its runs, accurate or not."""

    value: float
    accurate: int
    runs: int


def schedule(experiments: Sequence[Experiment]) -> dict[Family, list[str]]:
    solvers: dict[Family, list[str]] = {}
    for experiment in experiments:
        for family in experiment.families:
            listed = solvers.setdefault(family, [])
            listed += [
                s for s in experiment.solvers if s not in listed and is_affordable(s, family)
            ]
    return solvers


def run_instance(family: Family, seed: int, solvers: Sequence[str]) -> Iterator[Run]:
    instance = generate(family, seed)
    for solver in solvers:
        start = perf_counter()
        result = solve_trs(
            instance.hess, instance.grad, instance.radius, tol=TOL, **SOLVERS[solver]
        )
        milliseconds = 1000 * (perf_counter() - start)
        cost = result.products, result.factorisations, milliseconds
        error = instance.error(result.x, result.multiplier)
        yield Run(family, seed, solver, *cost, result.success, error)


def means(experiment: Experiment, solver: str, runs: Sequence[Run]) -> dict[float, Mean]:
    """The solver's points, by their place on the experiment's axis."""
    points = {}
    for family in experiment.families:
        if found := [run for run in runs if (run.family, run.solver) == (family, solver)]:
            value = fmean(getattr(run, experiment.measure) for run in found)
            accurate = sum(run.accurate for run in found)
            points[getattr(family, experiment.axis)] = Mean(value, accurate, len(found))
    return points
