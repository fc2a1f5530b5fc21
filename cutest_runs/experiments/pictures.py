"""The experiments' charts, and k(t) in the easy and the hard case."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trustrw import solve_trs

from ..errors import InputError
from .plan import Experiment
from .runs import Run, means

# Okabe and Ito's colours and a marker each. The variants of rw-classic share the last.
STYLES = {
    "rw": ("#0072b2", "o"),
    "rw-classic": ("#d55e00", "s"),
    "rotation": ("#009e73", "^"),
    "more-sorensen": ("#000000", "v"),
    "grt": ("#999999", "<"),
    "gltr": ("#56b4e9", "D"),
    "steihaug": ("#e69f00", ">"),
    "ssm": ("#cc79a7", "p"),
}
VARIANT = "#555555", "d"


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("the charts need matplotlib: pip install 'trustrw[bench]'") from None
    return Figure(figsize=(width, height), dpi=80, layout="constrained")


def draw_experiments(experiments: Sequence[Experiment], runs: Sequence[Run], path: Path) -> None:
    rows = -(-len(experiments) // 3)
    figure = new_figure(13, 3.3 * rows)
    for place, experiment in enumerate(experiments, 1):
        _draw_experiment(figure.add_subplot(rows, 3, place), experiment, runs)
    figure.supxlabel("Means over the instances. A hollow marker: some run missed the tolerance.")
    figure.savefig(path)


def _draw_experiment(axes: Any, experiment: Experiment, runs: Sequence[Run]) -> None:
    for solver in experiment.solvers:
        points, (colour, marker) = means(experiment, solver, runs), STYLES.get(solver, VARIANT)
        values = [mean.value for mean in points.values()]
        axes.plot(list(points), values, color=colour, marker=marker, label=solver)
        missed = {x: mean.value for x, mean in points.items() if mean.accurate < mean.runs}
        axes.plot(list(missed), list(missed.values()), marker, color=colour, mfc="white")
    for (name, counts), marker in zip(experiment.published.items(), "x+", strict=False):
        axes.plot(list(counts), list(counts.values()), f"k{marker}", label=f"{name}, published")
    axes.set(
        title=experiment.title, xlabel=experiment.axis, ylabel=experiment.measure, xscale="log"
    )
    places = [getattr(family, experiment.axis) for family in experiment.families]
    axes.set_xticks(places, map(str, places))
    axes.set_xticks([], minor=True)
    if len(experiment.solvers) > 2:
        axes.set_yscale("log")
        bottom, top = axes.get_ylim()
        axes.set_ylim(top=top * (top / bottom) ** 0.35)  # room for the legend
        axes.legend(fontsize=8, ncols=3, loc="upper left", columnspacing=0.6, handlelength=1.2)
    else:
        axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
        axes.legend(fontsize=8, ncols=2, loc="upper left")
    axes.grid(color="#e2e2e2")


def draw_k(path: Path) -> None:
    """k(t) for s = 1 and one A, with an a that has a part along A's lowest eigenvector or none."""
    figure = new_figure(9, 3.2)
    matrix, grid = np.diag([-1.0, 1.0, 2.0]), np.linspace(-3, 2, 501)
    for place, (title, first) in enumerate([("Easy case", 0.8), ("Hard case 2", 0.0)], 1):
        a = np.array([first, 0.8, 0.8])
        bordered = np.array([np.block([[t, -a], [-a[:, None], matrix]]) for t in grid])
        result = solve_trs(matrix, -a, 1.0)
        best = a @ result.x - result.multiplier, 2 * result.fun
        axes = figure.add_subplot(1, 2, place)
        axes.plot(grid, 2 * np.linalg.eigvalsh(bordered)[:, 0] - grid, color=STYLES["rw"][0])
        axes.plot(*best, "ko")
        axes.annotate("(t*, q*)", best, (0, 7), textcoords="offset points", ha="center")
        axes.text(0.03, 0.95, "bad side\n|x| < s", transform=axes.transAxes, va="top")
        axes.text(0.97, 0.95, "good side\n|x| > s", transform=axes.transAxes, va="top", ha="right")
        axes.set(
            title=f"{title}: a = ({first:g}, 0.8, 0.8)", xlabel="t", ylabel="k(t)", ylim=(-4.5, -1)
        )
    figure.savefig(path)
