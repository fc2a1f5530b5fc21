"""``python -m cutest_runs.experiments``: run, check, tabulate and draw."""

import csv
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from ..cli import BAD_INPUT, INTERRUPTED
from ..errors import InputError
from ..progress import Progress
from ..tables import Cell, Table
from .instances import Family
from .pictures import draw_experiments, draw_k
from .plan import TOL, Experiment, experiments, instance_count
from .runs import Mean, Run, means, run_instance, schedule

FALSE_CLAIM = 1


def parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="python -m cutest_runs.experiments",
        description="Rerun sections 8.1 to 8.7 of the thesis on seeded instances.",
    )
    parser.add_argument("--quick", action="store_true", help="small instances, in a few seconds")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/experiments"),
        help="the folder for runs.csv, experiments.png and k.png (default: %(default)s)",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status. A miss is a result, unless the solver claimed success."""
    options = parser().parse_args(arguments)
    plan, folder = experiments(options.quick), options.out
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draw_k(folder / "k.png")  # first, so that nothing is run without matplotlib or the folder
        runs = _run(plan, options.quick)
        _save(runs, folder / "runs.csv")
        draw_experiments(plan, runs, folder / "experiments.png")
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    false_claims = sum(run.claimed and not run.accurate for run in runs)
    print(*(_table(experiment, runs).text() for experiment in plan), sep="\n\n")
    print(f"\n(k/m) marks a point where only k of m runs found the global minimiser to {TOL:g}.")
    print(f"Of {len(runs)} runs, {false_claims} claimed a success that the check denies.")
    print(f"Charts and runs: {folder}", file=sys.stderr)
    return FALSE_CLAIM if false_claims else 0


def _run(plan: Sequence[Experiment], quick: bool) -> list[Run]:
    solvers = schedule(plan)
    jobs = [(family, seed) for family in solvers for seed in range(instance_count(family, quick))]
    runs: list[Run] = []
    with Progress(0, len(jobs), sys.stderr) as progress:
        for family, seed in jobs:
            runs += run_instance(family, seed, solvers[family])
            progress.advance(f"{family.kind} n={family.n}")
    return runs


def _save(runs: Sequence[Run], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*Family._fields, *Run._fields[1:]])
        writer.writerows([*run.family, *run[1:]] for run in runs)


def _table(experiment: Experiment, runs: Sequence[Run]) -> Table:
    places = [getattr(family, experiment.axis) for family in experiment.families]
    rows: list[list[Cell]] = []
    for solver in experiment.solvers:
        points = means(experiment, solver, runs)
        rows.append([solver, *(_cell(points.get(place)) for place in places)])
    for name, counts in experiment.published.items():
        rows.append(
            [f"{name}, published", *(f"{counts[n]:.1f}" if n in counts else None for n in places)]
        )
    headings = [f"<{experiment.axis}", *map(str, places)]
    return Table(f"{experiment.title}: mean {experiment.measure}", "", headings, rows)


def _cell(mean: Mean | None) -> Cell:
    if mean is None:
        return None
    return f"{mean.value:.1f}" + f" ({mean.accurate}/{mean.runs})" * (mean.accurate < mean.runs)
