"""The command line's options, and the settings that they stand for."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from . import thesis
from .problems.catalogue import SETS, SOURCES, Choice, choose_all
from .records import Settings
from .solvers import SOLVERS, check_take_bounds, choose_solvers

USUAL = Settings({}, ["trustrw-hess", "trustrw-hessp", "trust-krylov", "trust-exact"])
FOR_THESIS = replace(USUAL, gtol=thesis.GTOL, norm="max", time_limit=thesis.TIME_LIMIT)
FOR_MODELS = Settings(
    {}, ["trustrw-hessp", "trust-krylov", "trust-ncg", "L-BFGS-B"], gtol=1e-7, relative=True
)
FOR_BOUNDS = Settings({}, ["trustrw-hess", "trustrw-hessp", "L-BFGS-B", "TNC"])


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
        metavar="NAMES",
        help=f"any of {', '.join(SOLVERS)} (default: four that suit the problems)",
    )
    add(
        "--source",
        default="auto",
        type=str.lower,
        choices=SOURCES,
        help="where CUTEst problems come from (default: the first that is there, in this order)",
    )
    add("--perturb", type=_whole(0), metavar="SEED", help="move each start by up to 1%%")

    limits = command.add_argument_group("limits")
    add = limits.add_mutually_exclusive_group().add_argument
    add("--gtol", type=_positive, help="bound on the gradient (default: 1e-5; thesis set: 1e-12)")
    add("--rtol", type=_positive, help="the same, relative to the start's (models: 1e-7)")
    add = limits.add_argument
    add(
        "--defaults",
        action="store_true",
        help="leave each solver at its default options: the bound then only judges its end point",
    )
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
    choices = choose_all(options.problems, options.source)
    preset = _preset(options.problems, choices)
    solvers = preset.solvers if options.solvers is None else choose_solvers(options.solvers)
    if bounded := [each.label for each in choices if each.has_bounds]:
        check_take_bounds(solvers, bounded[0])
    return Settings(
        problems={each.label: each.source for each in choices},
        solvers=solvers,
        gtol=options.gtol or options.rtol or preset.gtol,
        norm=options.norm or preset.norm,
        time_limit=options.time_limit or preset.time_limit,
        perturb=options.perturb,
        jobs=options.jobs,
        threads=options.threads,
        relative=not options.gtol and (bool(options.rtol) or preset.relative),
        defaults=options.defaults,
    )


def _preset(text: str, choices: list[Choice]) -> Settings:
    """What the options that were left out stand for, which depends on the problems."""
    if text.strip(" ,").lower() == "thesis":
        return FOR_THESIS
    if any(each.has_bounds for each in choices):
        return FOR_BOUNDS
    return FOR_MODELS if all(each.name in SETS["models"] for each in choices) else USUAL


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
