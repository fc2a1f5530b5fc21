"""Running many cases, and counting their faults."""

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import median
from typing import NamedTuple

from ..fits.judge import CLOSE
from ..timing import print_header, print_row
from .draws import FAMILY_ODDS, FORM_ODDS
from .runs import survive

FAULTS = {
    "false": "false successes", "far": f"false by over {CLOSE:g}", "raised": "exceptions",
    "outside": "calls outside", "failed": "failures", "budget": "out of budget",
    "short": "short of the infimum", "unnamed": "runaways not named", "runaway": "false runaways",
    "errors": "wrong standard errors", "warned": "warnings",
}  # fmt: skip


class Record(NamedTuple):
    """What the tables need of an outcome, which cannot itself be pickled."""

    family: str
    form: str
    has_minimum: bool
    right: bool
    faults: list[str]
    calls: int
    line: str


def record(seed: int, effort: int) -> Record:
    outcome = survive(seed, effort)
    case, right = outcome.case, outcome.verdict == "right"
    far = outcome.verdict == "false" and outcome.judgement.descent > CLOSE
    faults = outcome.faults + ["far"] * far
    return Record(
        case.family, case.form, case.has_minimum, right, faults, outcome.calls, str(outcome)
    )


def records(seeds: Iterable[int], effort: int, jobs: int) -> Iterator[Record]:
    work = partial(record, effort=effort)
    if jobs == 1:
        yield from map(work, seeds)
        return
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        yield from pool.map(work, seeds, chunksize=20)


def print_group(label: str, group: list[Record]) -> None:
    if not group:
        return
    counts = Counter(fault for each in group for fault in each.faults)
    solvable = [each.right for each in group if each.has_minimum]
    share = f"{sum(solvable)} of {len(solvable)} ({sum(solvable) / max(len(solvable), 1):.2%})"
    calls = round(median(each.calls for each in group))
    print_row(label, len(group), share if solvable else "", *(counts[k] for k in FAULTS), calls)


def print_table(found: list[Record]) -> None:
    print_header("", "cases", "right where a minimum exists", *FAULTS.values(), "median calls")
    for family in FAMILY_ODDS:
        print_group(family, [each for each in found if each.family == family])
    for form in FORM_ODDS:
        print_group(form, [each for each in found if each.form == form])
    print_group("all", found)
