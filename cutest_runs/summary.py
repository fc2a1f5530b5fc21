"""The tables that the terminal and the report share."""

from collections import Counter
from collections.abc import Iterable

from . import thesis
from .comparison import (
    MATRIX_FREE,
    PEERS,
    VALUE_GAP,
    Contest,
    comparable,
    contests,
    higher_value,
    mean_ratio,
    pairings,
    ratio,
    worst_first,
)
from .endpoint import SADDLE_CURVATURE
from .problems.base import SMALL
from .records import Results, Row, Settings
from .tables import Cell, Table

WORST = 5


def headline(results: Results) -> str:
    """What was run, in a sentence or two."""
    settings = results.settings
    sources = Counter(settings.problems.values())
    start = "" if settings.perturb is None else f", starts perturbed with seed {settings.perturb}"
    text = (
        f"Problems: {', '.join(f'{count} from {source}' for source, count in sources.items())}. "
        f"gtol {_tolerance(settings)}, limit {settings.time_limit:g} s, jobs {settings.jobs}, "
        f"BLAS threads {settings.threads}{start}."
    )
    if settings.defaults:
        text += " Each solver ran at its default options, and was not given gtol."
    planned = len(settings.problems) * len(settings.solvers)
    if 0 < len(results.rows) < planned:
        text += f" Unfinished: {len(results.rows)} of {planned} runs are saved."
    return text


def summary_tables(results: Results) -> list[Table]:
    field, settings = contests(results), results.settings
    tables = [
        _solved(field, settings),
        _outside(results),
        _work(results),
        _ratios(results),
        _worst(results),
    ]
    return [table for table in [*tables, _table_1(field, settings)] if table.rows]


def runs_table(results: Results, detailed: bool) -> Table:
    """A line per run. The report has room for the details, and a terminal has not."""
    by_problem: dict[str, list[Row]] = {problem: [] for problem in results.settings.problems}
    for row in sorted(results.rows, key=lambda row: results.settings.solvers.index(row.solver)):
        by_problem[row.problem].append(row)
    lines = [_run(row, rivals, detailed) for rivals in by_problem.values() for row in rivals]
    note = (
        "Work is gradients plus products. ms is the fastest of the repeats, and 'in problem' is "
        "the part of it spent in the problem's functions. 'higher f' marks a solved run that ends "
        f"above another by more than {VALUE_GAP:g} max(1, |f|)."
    )
    return Table("Runs", note, list(lines[0]) if lines else [], [[*x.values()] for x in lines])


def _run(row: Row, rivals: list[Row], detailed: bool) -> dict[str, Cell]:
    line: dict[str, Cell] = {
        "<problem": row.problem,
        "n": row.n,
        "<solver": row.solver,
        "iter": row.iterations,
        "products": row.products,
        "work": None if row.gradients is None else row.work,
        "|g|": _scientific(row.gradient_norm),
        "f": None if row.value is None else f"{row.value:.6g}",
        "ms": _milliseconds(row.seconds),
        "in problem": _milliseconds(row.problem_seconds),
        "<result": _result(row, rivals),
    }
    if not detailed:
        failed = row.status in ("error", "crash")
        return line | ({"<result": f"{row.status}: {row.message}"} if failed else {})
    return line | {
        "f calls": row.functions,
        "g calls": row.gradients,
        "H calls": row.hessians,
        "lowest eigenvalue": _scientific(row.lowest_eigenvalue),
        "<source": row.source,
        "<message": row.message,
    }


def _result(row: Row, rivals: Iterable[Row]) -> str:
    if not row.solved:
        flags = {"not solved" if row.status == "finished" else row.status: True}
    else:
        flags = {"solved": True, "saddle": row.saddle, "higher f": higher_value(row, rivals)}
    flags["left the box"] = bool(row.outside)
    return ", ".join(flag for flag, raised in flags.items() if raised)


def _solved(field: list[Contest], settings: Settings) -> Table:
    lines: list[list[Cell]] = []
    for solver in settings.solvers:
        rows = [contest[solver] for contest in field]
        saddles = [row.problem for row in rows if row.claimed and row.saddle]
        counts = [
            sum(row.solved for row in rows),
            sum(row.solved and _is_small(row) for row in rows),
            sum(row.solved and not _is_small(row) for row in rows),
            sum(row.status == "timeout" for row in rows),
            sum(row.status in ("error", "crash") for row in rows),
            sum(higher_value(contest[solver], contest.values()) for contest in field),
        ]
        named = f"{len(saddles)}: {', '.join(saddles)}" if saddles else "none"
        lines.append([solver, *counts, named])
    note = (
        f"Solved: the solver returned in time, and the recomputed gradient's {settings.norm}-norm "
        f"is at most {_tolerance(settings)}. Saddle: the Hessian's lowest eigenvalue is below "
        f"-{SADDLE_CURVATURE:g} times its 2-norm. With bounds, the gradient is projected, and the "
        "Hessian is that of the free variables."
    )
    headings = ["<solver", "solved", f"n <= {SMALL}", f"n > {SMALL}", "timeouts", "errors"]
    headings += ["higher f", "<success claimed at a saddle"]
    return Table(f"Solved, of {len(field)}", note, headings, lines)


def _outside(results: Results) -> Table:
    lines: list[list[Cell]] = []
    for solver in results.settings.solvers:
        if rows := [row for row in results.rows if row.solver == solver and row.outside]:
            calls = sum(row.outside or 0 for row in rows)
            names = ", ".join(row.problem for row in rows[:WORST]) + ", ..." * (len(rows) > WORST)
            lines.append([solver, len(rows), calls, names])
    note = "Calls at a point that breaks a bound, by however little. The other solvers made none."
    return Table("Calls outside the box", note, ["<solver", "problems", "calls", "<on"], lines)


def _ratios(results: Results) -> Table:
    lines: list[list[Cell]] = []
    for ours, theirs in pairings(results.settings.solvers):
        shared = comparable(results, ours, theirs)
        for small, group in (True, f"n <= {SMALL}"), (False, f"n > {SMALL}"):
            if pairs := [pair for pair in shared if _is_small(pair[0]) == small]:
                means = [mean_ratio(pairs, cost) for cost in ("seconds", "products", "evaluations")]
                lines.append([ours, theirs, group, len(pairs), *means])
    note = (
        f"Geometric means over {_shared(results.settings)}. Below 1, trustrw is ahead. "
        "Evaluations are those of the function and the gradient."
    )
    headings = ["<solver", "<against", "<size", "problems", "time", "products", "evaluations"]
    return Table("Ratios", note, headings, lines)


def _work(results: Results) -> Table:
    """Only for the solvers that take no matrix, since work does not count Hessians."""
    lines: list[list[Cell]] = []
    for ours, theirs in pairings(results.settings.solvers):
        if ours == MATRIX_FREE and (pairs := comparable(results, ours, theirs)):
            line: list[Cell] = [theirs, len(pairs)]
            for cost in "work", "seconds":
                worst = worst_first(pairs, cost)[0]
                line += [mean_ratio(pairs, cost), ratio(worst, cost), worst[0].problem]
            lines.append(line)
    note = (
        "Work is gradients plus products. Geometric means of the ratios, and the highest ratio, "
        f"over {_shared(results.settings)}. Below 1, trustrw is ahead."
    )
    headings = ["<against", "problems", "work", "worst", "<on", "time", "worst", "<on"]
    return Table(f"Work and time of {MATRIX_FREE}", note, headings, lines)


def _worst(results: Results) -> Table:
    lines: list[list[Cell]] = []
    for ours, theirs in pairings(results.settings.solvers):
        for pair in worst_first(comparable(results, ours, theirs), "seconds")[:WORST]:
            ratios = ratio(pair, "seconds"), ratio(pair, "products")
            outcomes = (_result(row, pair) for row in pair)
            lines.append([ours, theirs, pair[0].problem, pair[0].n, *ratios, *outcomes])
    note = f"For each pairing, the {WORST} highest time ratios on {_shared(results.settings)}."
    headings = ["<solver", "<against", "<problem", "n", "time", "products", "<ours", "<theirs"]
    return Table("Worst ratios", note, headings, lines)


def _shared(settings: Settings) -> str:
    return (
        f"the problems that both {'return from, solved or not' if settings.defaults else 'solve'}"
    )


def _tolerance(settings: Settings) -> str:
    return f"{settings.gtol:g}" + " of the start's" * settings.relative


def _table_1(field: list[Contest], settings: Settings) -> Table:
    """Shown for the rows of the thesis's table, when they were run at its tolerance."""
    found = {
        (row.problem.partition(":")[0], row.n): contest
        for contest in field
        for row in contest.values()
    }
    lines: list[list[Cell]] = []
    for name, n, rw, fminunc, short in thesis.TABLE_1:
        if settings.gtol == thesis.GTOL and (contest := found.get((name, n))):
            published = f"{fminunc} ({short:.1e})" if short else fminunc
            reached = map(_reached, contest.values())
            lines.append([name, n, rw, published, *reached, _floor(contest.values())])
    note = (
        "Iterations, and in brackets the gradient's max-norm at the end (for fminunc, the "
        "published norm where it fell short). The floor estimates the max-norm that rounding x to "
        f"float64 can leave at trustrw's worse end; a lucky rounding does better. {thesis.CAVEAT}"
    )
    headings = ["<problem", "n", "RW", "fminunc", *settings.solvers, "floor"]
    return Table("Table 1 of the thesis", note, headings, lines)


def _reached(row: Row) -> str:
    count = row.status if row.iterations is None else row.iterations
    return f"{count} ({_scientific(row.gradient_max) or '-'})"


def _floor(rows: Iterable[Row]) -> str | None:
    """The floor where trustrw ended worst: another solver may have found another minimum."""
    ours = [row for row in rows if row.solver in PEERS and row.gradient_floor is not None]
    worst = max(ours, key=lambda row: row.gradient_max or 0, default=None)
    return _scientific(worst.gradient_floor) if worst else None


def _is_small(row: Row) -> bool:
    return row.n is not None and row.n <= SMALL


def _scientific(number: float | None) -> str | None:
    return None if number is None else f"{number:.1e}"


def _milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else 1000.0 * seconds
