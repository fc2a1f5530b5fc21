"""The command line, and its tables."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from statistics import median

from ..timing import print_header, print_row
from . import __doc__ as usage
from .cases import case_names, make_case
from .covariates import KINDS
from .judge import CLOSE, Outcome
from .models import MODELS
from .peers import PEERS
from .runs import run, run_peer, survive
from .settings import FORMS, OPTIONS, applies

ROUGH = 0.01
"""The accuracy of standard errors that is enough for most reports."""

COLUMNS = [
    "fits", "right", f"success within {CLOSE:g}", f"failure within {CLOSE:g}",
    "false successes", f"false by over {CLOSE:g}",
    "standard errors right", f"within {ROUGH:.0%}", "median calls", "with errors",
]  # fmt: skip
GROUPS = ["model", "covariates"]

Row = tuple[str, dict[str, Outcome]]
"""A label, and the outcomes by the calls that repeat them."""


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.fits",
        description=usage,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    lists = {
        "forms": list(FORMS), "options": list(OPTIONS), "peers": list(PEERS),
        "models": list(MODELS), "covariates": list(KINDS),
    }  # fmt: skip
    for flag, names in lists.items():
        parser.add_argument(
            f"--{flag}", nargs="*", choices=names, default=names, metavar="", help=", ".join(names)
        )
    parser.add_argument("--seeds", type=int, default=2, help="for each model and covariate (2)")
    parser.add_argument("--first-seed", type=int, default=0, help="to get unseen cases (0)")
    parser.add_argument("--bounded", action="store_true", help="put each fit in a box")
    parser.add_argument("--cross", action="store_true", help="run each option with each form")
    parser.add_argument("--by", choices=GROUPS, help="split each row")
    parser.add_argument("--misses", action="store_true", help="list them after the table")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for a fit (10)")
    return parser.parse_args()


def trustrw_rows(names: list[str], flags: argparse.Namespace) -> Iterator[Row]:
    pairs = [(form, "defaults") for form in flags.forms]
    pairs += product(flags.forms if flags.cross else ["dense"], flags.options)
    for form, option in dict.fromkeys(pairs):
        outcomes = {
            f"run{name, form, option}": survive(
                run, name, form, option, time_limit=flags.time_limit
            )
            for name in names
            if applies(form, make_case(name))
        }
        yield f"trustrw, {form}, {option}", outcomes


def peer_rows(names: list[str], flags: argparse.Namespace) -> Iterator[Row]:
    for peer in flags.peers:
        if flags.bounded in PEERS[peer].bounded:
            yield peer, {f"run_peer{name, peer}": survive(run_peer, name, peer) for name in names}


def summarise(outcomes: list[Outcome]) -> list[object]:
    right = sum(outcome.verdict == "right" for outcome in outcomes)
    ended = [outcome for outcome in outcomes if outcome.verdict != "raised"] or outcomes
    return [
        len(outcomes),
        f"{right} ({right / len(outcomes):.1%})",
        sum(outcome.close for outcome in outcomes),
        sum(outcome.verdict == "failed" and outcome.gap <= CLOSE for outcome in outcomes),
        sum(outcome.verdict == "false" for outcome in outcomes),
        sum(outcome.far_from_true for outcome in outcomes),
        sum(outcome.errors_right for outcome in outcomes),
        sum(outcome.errors_off <= ROUGH for outcome in outcomes),
        round(median(outcome.calls for outcome in ended)),
        round(median(outcome.calls_with_errors for outcome in ended)),
    ]


def print_rows(label: str, outcomes: dict[str, Outcome], by: str | None) -> None:
    groups = defaultdict(list)
    for outcome in outcomes.values():
        group = f", {outcome.case.name.split('/')[GROUPS.index(by)]}" if by else ""
        groups[label + group].append(outcome)
    for title, members in groups.items():
        print_row(title, *summarise(members))


def main() -> None:
    flags = parse()
    seeds = range(flags.first_seed, flags.first_seed + flags.seeds)
    names = case_names(seeds, flags.models, flags.covariates, flags.bounded)
    misses = []
    print_header("solver", *COLUMNS)
    for rows in (trustrw_rows, peer_rows):
        for label, outcomes in rows(names, flags):
            print_rows(label, outcomes, flags.by)
            misses += [
                f"{call}  # {outcome}"
                for call, outcome in outcomes.items()
                if outcome.verdict != "right" or not outcome.errors_right
            ]
    if flags.misses:
        print("", *misses, sep="\n")


if __name__ == "__main__":
    main()
