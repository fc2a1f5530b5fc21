"""The command line's options, and the settings that they stand for."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from . import thesis
from .problems.catalogue import SETS, SOURCES, choose_all
from .records import Settings
from .solvers import SOLVERS, choose_solvers


def parser() -> ArgumentParser:
    command = ArgumentParser(
        prog="python -m cutest_runs",
        description="Race trustrw against other minimisers on CUTEst problems.",
    )
    add = command.add_argument_group("what to run").add_argument
    add(
        "--problems",
        default="quick",
        metavar="NAMES",
        help=f"such as ARWHEAD,BRYBND:5000, or sets: {', '.join(SETS)} (default: %(default)s)",
    )
    add(
        "--solvers",
        default="trustrw-hess,trustrw-hessp,trust-krylov,trust-exact",
        metavar="NAMES",
        help=f"any of {', '.join(SOLVERS)} (default: the first four)",
    )
    add(
        "--source",
        default="auto",
        type=str.lower,
        choices=SOURCES,
        help="where CUTEst problems come from (default: the first that is there, in this order)",
    )
    add("--perturb", type=_whole(0), metavar="SEED", help="move each start by up to 1%%")

    add = command.add_argument_group("limits").add_argument
    add("--gtol", type=_positive, help="bound on the gradient (default: 1e-5; thesis set: 1e-12)")
    add("--norm", choices=("2", "max"), help="norm that decides 'solved' (default: 2; thesis: max)")
    add(
        "--time-limit",
        type=_positive,
        metavar="SECONDS",
        help="for each run (default: 10; thesis set: 60)",
    )
    add("--jobs", type=_whole(1), default=1, metavar="N", help="runs at a time (default: 1)")
    add("--threads", type=_whole(1), default=1, metavar="N", help="BLAS threads (default: 1)")

    add = command.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="where to save, or what to resume (default: a new folder under results)",
    )
    add("--overwrite", action="store_true", help="replace the results in --out")
    add("--report", type=Path, metavar="DIR", help="run nothing: rebuild the report in DIR")
    add("--list", action="store_true", help="run nothing: list the problems, sets and solvers")
    return command


def settings_from(options: Namespace) -> Settings:
    is_thesis = options.problems.strip(" ,").lower() == "thesis"
    return Settings(
        problems={each.label: each.source for each in choose_all(options.problems, options.source)},
        solvers=choose_solvers(options.solvers),
        gtol=options.gtol or (thesis.GTOL if is_thesis else Settings.gtol),
        norm=options.norm or ("max" if is_thesis else Settings.norm),
        time_limit=options.time_limit or (thesis.TIME_LIMIT if is_thesis else Settings.time_limit),
        perturb=options.perturb,
        jobs=options.jobs,
        threads=options.threads,
    )


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1e6:  # a longer time limit would overflow the system's timers
            return float(text)
    raise ArgumentTypeError(f"{text!r} is not a number above 0 and at most 1e6")


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return parse
