"""The scoreboard: rows gathered into cells, and what is worse than at another commit."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from statistics import geometric_mean, mean

from ..case import MAIN_FORMS
from ..timing import print_header, print_row
from .lanes import Row
from .runs import Outcome
from .settings import GIVEN

SIZES = {20: "≤ 20", 200: "≤ 200", 29_999: "thousands", 10**12: "≥ 30,000"}
KEYS: dict[str, Callable[[Row], tuple[object, str]]] = {
    "form": lambda row: (MAIN_FORMS.index(form := GIVEN.get(row.form, row.form)), form),
    "size": lambda row: next(size for size in SIZES.items() if row.n <= size[0]),
    "bounds": lambda row: (row.bounded, "bounds" if row.bounded else "none"),
    "options": lambda row: (0, row.option),
    "set": lambda row: (0, row.case.partition("/")[0]),
    "case": lambda row: (0, row.case),
}
"""The ways to tell cells apart. Each gives a place in the order, and a label."""

ENDINGS = {
    "right": ("right",),
    "false successes": ("false",),
    "false failures": ("failed",),
    "unfinished": ("budget", "overtime"),
    "exceptions": ("raised", "outside", "died"),
}
COSTS: dict[str, Callable[[Outcome], float]] = {
    "evaluations": lambda outcome: outcome.cost.evaluations or 1,
    "own ms": lambda outcome: 1e3 * outcome.cost.own_time,
    "all ms": lambda outcome: 1e3 * outcome.cost.time,
}
WORSE, FAR_WORSE = 1.1, 3.0
"""A cell is listed if it has grown by the first factor, and one case if by the second."""

NOISE = {"evaluations": 100, "own ms": 100, "all ms": 100, "MB": 5}
"""A case, or a cell's memory, that has grown by less than this is not listed."""

Cells = list[tuple[list[str], list[Row]]]


def gather(rows: list[Row], by: list[str]) -> Cells:
    def key(row: Row) -> list[tuple[object, str]]:
        return [KEYS[name](row) for name in by]

    groups = groupby(sorted(rows, key=key), key)
    return [([label for _, label in place], list(members)) for place, members in groups]


def print_table(cells: Cells, by: list[str], ours: str) -> None:
    print("A pair is trustrw's and the peer's. A cost is a geometric mean over the runs in which")
    print("both are right, with its ratio to the peer's in brackets. Memory is the cell's most.\n")
    has_shares = any(_errors_share(rows, ours) for _, rows in cells)
    print_header(*by, "runs", *ENDINGS, *COSTS, "peak MB", *["errors' share"] * has_shares)
    for labels, rows in cells:
        sides = [[row.outcomes[s] for row in rows if s in row.outcomes] for s in (ours, "peer")]
        sides = [side for side in sides if side]
        counts = (
            " / ".join(str(sum(each.verdict in verdicts for each in side)) for side in sides)
            for verdicts in ENDINGS.values()
        )
        memory = " / ".join(f"{max(each.memory for each in side):.1f}" for side in sides)
        costs, share = (_cost(rows, ours, name) for name in COSTS), _errors_share(rows, ours)
        print_row(*labels, len(rows), *counts, *costs, memory, *[share] * has_shares)
    for side in (ours, "peer"):
        found = [row.outcomes[side] for _, rows in cells for row in rows if side in row.outcomes]
        faults = Counter(fault for outcome in found for fault in outcome.faults or ["faultless"])
        if faults:
            print(f"\n{side}: " + ", ".join(f"{k} {fault}" for fault, k in faults.most_common()))


def changed_endings(rows: list[Row], ours: str, old: str) -> Iterator[str]:
    """Those that were right come first."""
    for row in sorted(rows, key=lambda row: bool(row.outcomes[old].faults)):
        if (now := row.outcomes[ours]).faults != (then := row.outcomes[old]).faults:
            yield f"{row}: was {'+'.join(then.faults) or 'right'}, is {now}"


def worse_cells(cells: Cells, ours: str, old: str) -> Iterator[str]:
    for labels, rows in cells:
        now, then = (sum(r.outcomes[s].verdict == "right" for r in rows) for s in (ours, old))
        losses = [f"right {then} → {now}"] * (now < then)
        if pairs := _both_right(rows, ours, old):
            for name, cost in COSTS.items():
                if (ratio := geometric_mean(cost(a) / cost(b) for a, b in pairs)) > WORSE:
                    losses.append(f"{name} ×{ratio:.2f}")
            new, before = (max(pair[k].memory for pair in pairs) for k in (0, 1))
            losses += [f"MB {before:.0f} → {new:.0f}"] * (new > WORSE * before + NOISE["MB"])
        if losses:
            yield f"{', '.join(labels)}: {', '.join(losses)}"


def dearer_cases(rows: list[Row], ours: str, old: str) -> Iterator[str]:
    """A mean can hide them."""
    costs = COSTS | {"MB": lambda outcome: outcome.memory}
    for row in rows:
        for now, then in _both_right([row], ours, old):
            grown = [
                n for n, cost in costs.items() if cost(now) > FAR_WORSE * cost(then) + NOISE[n]
            ]
            if losses := [f"{n} {costs[n](then):.0f} → {costs[n](now):.0f}" for n in grown]:
                yield f"{row}: {', '.join(losses)}"


def other_paths(rows: list[Row], ours: str, old: str) -> Iterator[str]:
    """A run that the clock cut short has no fingerprint."""
    for row in rows:
        now, then = row.outcomes[ours], row.outcomes[old]
        if "overtime" not in (now.verdict, then.verdict) and now.fingerprint != then.fingerprint:
            yield f"{row}: {then.cost.evaluations} → {now.cost.evaluations} evaluations"


def _both_right(rows: list[Row], one: str, other: str) -> list[tuple[Outcome, Outcome]]:
    pairs = ((row.outcomes[one], row.outcomes[other]) for row in rows if other in row.outcomes)
    return [(a, b) for a, b in pairs if a.verdict == b.verdict == "right"]


def _errors_share(rows: list[Row], ours: str) -> str:
    shares = [share for row in rows if (share := row.outcomes[ours].errors_share) is not None]
    return f"{mean(shares):.0%}" if shares else ""


def _cost(rows: list[Row], ours: str, name: str) -> str:
    cost, shared = COSTS[name], _both_right(rows, ours, "peer")
    if not (pairs := shared or _both_right(rows, ours, ours)):
        return ""
    mine, theirs = (geometric_mean(cost(pair[k]) for pair in pairs) for k in (0, 1))
    return f"{mine:,.{int(mine < 10)}f}" + f" ({mine / theirs:.2f})" * bool(shared)
