"""``python -m cutest_runs``: run, resume, list or report."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from . import environment, store
from .errors import InputError
from .options import parser, settings_from
from .problems.catalogue import CUTEST, OWN, SETS, default_size
from .progress import Progress
from .records import Results
from .report import write_report
from .runner import race, schedule
from .solvers import SOLVERS
from .summary import headline, runs_table, summary_tables
from .tables import Cell, Table

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status. A solver's failure is a result, and leaves the status at 0."""
    options = parser().parse_args(arguments)
    try:
        if options.list:
            print(_catalogue().text(), flush=True)
        else:
            _present(options.report or _compare(options))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`; the final flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    return 0


def _compare(options: Namespace) -> Path:
    """Do the runs that the results folder lacks, and return the folder."""
    settings = settings_from(options)
    folder = options.out or store.new_folder(Path("results"))
    results = store.begin(folder, settings, environment.describe(settings), options.overwrite)
    if results.rows:
        print(f"Keeping the {len(results.rows)} runs saved in {folder}.", file=sys.stderr)
    try:
        _run_remaining(folder, results)
    except KeyboardInterrupt:
        print(f"Interrupted. To resume, repeat the command with --out {folder}", file=sys.stderr)
        raise
    return folder


def _run_remaining(folder: Path, results: Results) -> None:
    runs = schedule(results.settings)
    done = {(row.problem, row.solver) for row in results.rows}
    rows = race(results.settings, [run for run in runs if run not in done])
    with Progress(len(done), len(runs), sys.stderr) as progress, closing(rows):
        for row in rows:
            store.append(folder, row)
            progress.advance(f"{row.problem} {row.solver}")


def _present(folder: Path) -> None:
    results = store.read(folder)
    if not results.rows:
        raise InputError(f"{folder / store.ROWS} holds no runs yet")
    write_report(folder, results)
    tables = [runs_table(results, detailed=False), *summary_tables(results)]
    print(headline(results), *(table.text() for table in tables), sep="\n\n", flush=True)
    print(f"\nReport: {folder / store.REPORT}", file=sys.stderr)


def _catalogue() -> Table:
    rows: list[list[Cell]] = []
    for name in sorted(CUTEST | OWN):
        n = CUTEST[name]["n"] if name in CUTEST else default_size(name) or OWN[name].build().n
        sources = ["pycutest", "s2mpj"] * (name in CUTEST) + ["builtin"] * (name in OWN)
        rows.append([name, n, default_size(name), ", ".join(sources)])
    sets = ", ".join(f"{name} ({len(members)})" for name, members in SETS.items())
    note = f"NAME:SIZE changes the size. Sets: {sets}. Solvers: {', '.join(SOLVERS)}."
    return Table("Problems", note, ["<name", "n", "size", "<sources"], rows)
