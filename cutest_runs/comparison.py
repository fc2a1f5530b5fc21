"""The comparisons: ratios between two solvers, final values, and performance profiles."""

import math
from collections.abc import Iterable

from .records import Results, Row

VALUE_GAP = 1e-3
MATRIX_FREE = "trustrw-hessp"
PEERS = {
    MATRIX_FREE: ("trust-krylov", "trust-ncg", "Newton-CG", "L-BFGS-B", "TNC"),
    "trustrw-hess": (
        "trust-exact",
        "galahad-direct",
        "galahad-iterative",
        "galahad-trb-direct",
        "galahad-trb-iterative",
        "L-BFGS-B",
        "TNC",
    ),
    "trustrw-jac": ("L-BFGS-B", "TNC"),
}

Contest = dict[str, Row]  # one problem's rows, by solver


def contests(results: Results) -> list[Contest]:
    """The problems that every solver has run, so that an unfinished comparison is still fair."""
    rows = {(row.problem, row.solver): row for row in results.rows}
    solvers = results.settings.solvers
    return [
        {solver: rows[problem, solver] for solver in solvers}
        for problem in results.settings.problems
        if all((problem, solver) in rows for solver in solvers)
    ]


def pairings(solvers: list[str]) -> list[tuple[str, str]]:
    """Each form of trustrw with each of its peers, among these solvers."""
    every = ((ours, theirs) for ours, peers in PEERS.items() for theirs in peers)
    return [pairing for pairing in every if set(pairing) <= set(solvers)]


def comparable(results: Results, ours: str, theirs: str) -> list[tuple[Row, Row]]:
    """The problems that both solve or, where no tolerance was passed, that both return from."""

    def counts(row: Row) -> bool:
        return row.status == "finished" if results.settings.defaults else row.solved

    pairs = [(contest[ours], contest[theirs]) for contest in contests(results)]
    return [pair for pair in pairs if all(map(counts, pair))]


def ratio(pair: tuple[Row, Row], measure: str) -> float | None:
    """The first cost over the second, or None if either is zero."""
    ours, theirs = (getattr(row, measure) for row in pair)
    return ours / theirs if ours and theirs else None


def mean_ratio(pairs: Iterable[tuple[Row, Row]], measure: str) -> float | None:
    """The geometric mean of the ratios that exist."""
    logs = [math.log(each) for pair in pairs if (each := ratio(pair, measure))]
    return math.exp(sum(logs) / len(logs)) if logs else None


def worst_first(pairs: Iterable[tuple[Row, Row]], measure: str) -> list[tuple[Row, Row]]:
    return sorted(pairs, key=lambda pair: -(ratio(pair, measure) or 0))


def higher_value(row: Row, rivals: Iterable[Row]) -> bool:
    """Whether a solved run ended clearly above the lowest solved run."""
    values = [rival.value for rival in rivals if rival.solved and rival.value is not None]
    if not row.solved or row.value is None:
        return False
    best = min([row.value, *values])
    return row.value - best > VALUE_GAP * max(1, abs(best))


def profile(field: list[Contest], solvers: list[str], measure: str) -> dict[str, list[float]]:
    """Each solver's costs over the best solver's, sorted, on the problems that it solves.

    See Dolan and Moré, Benchmarking optimization software with performance profiles, 2002.
    """
    factors: dict[str, list[float]] = {solver: [] for solver in solvers}
    for contest in field:
        # A count of 0 is taken as 1, so that factors stay finite.
        costs = {s: getattr(contest[s], measure) or 1 for s in solvers if contest[s].solved}
        for solver, cost in costs.items():
            factors[solver].append(cost / min(costs.values()))
    return {solver: sorted(each) for solver, each in factors.items()}
