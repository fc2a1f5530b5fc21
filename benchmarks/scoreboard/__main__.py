"""The command line."""

import argparse
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from time import monotonic

from . import __doc__ as usage
from . import table
from .catalogue import QUICK, SETS, Entry, entries, missing
from .commits import ROOT, check_out
from .lanes import Lane, Race, Row
from .runs import REPEATS
from .settings import FORMS, OPTIONS


def parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    found = argparse.ArgumentParser("make bench", description=usage, formatter_class=layout)
    add, peers = found.add_argument, ["usual", "none", "BFGS", "MIGRAD", "MIGRAD-careful"]
    add("--full", action="store_true", help="every set that is installed, and all of each")
    for flag, names in {"sets": SETS, "forms": FORMS, "options": OPTIONS, "by": table.KEYS}.items():
        add(f"--{flag}", nargs="+", choices=list(names), metavar="NAME", help=", ".join(names))
    add("--cases", nargs="+", metavar="NAME", help="these in place of sets")
    add("--first-seed", type=int, default=0, help="of the generated sets (0)")
    add("--count", type=int, help="how many seeds of those")
    add("--library", metavar="REF", help="the commit to score (the working tree)")
    add("--against", metavar="REF", nargs="+", default=[], help="list what is worse than there")
    add("--fingerprint", action="store_true", help="only compare the points that they call at")
    add("--peer", choices=peers, default="usual", help="(usual)")
    add("--misses", action="store_true", help="list each run with a fault")
    add("--once", action="store_true", help="do not repeat brief runs to time them")
    add("--seconds", type=float, default=8, help="for one run (8)")
    add("--jobs", type=int, default=2, help="processes (2)")
    return found


def plan(flags: argparse.Namespace) -> list[Entry]:
    """A set that is named is run whole."""
    chosen, is_whole = [Entry(name) for name in flags.cases or ()], flags.full or bool(flags.sets)
    for group in flags.sets or (() if flags.cases else SETS if flags.full else QUICK):
        if not (reason := missing(group)):
            chosen += entries(group, is_whole, flags.first_seed, flags.count)
        elif flags.sets:
            raise ValueError(f"cannot run the set {group}, as {reason}")
        else:
            print(f"Left out the set {group}, as {reason}", file=sys.stderr)
    asked = (
        Entry(e.name, (*(flags.forms or e.forms),), (*(flags.options or e.options),))
        for e in chosen
    )
    return list(dict.fromkeys(asked))


def run_all(chosen: list[Entry], race: Race, jobs: int) -> list[Row]:
    """After Ctrl-C, the rows so far."""
    lanes, rows, started = [Lane(race) for _ in range(jobs)], [], monotonic()
    idle: SimpleQueue[Lane] = SimpleQueue()

    def work(entry: Entry) -> list[Row]:
        lane = idle.get()
        try:
            return list(lane.rows(entry))
        except ValueError as error:
            print(f"Left out, as we {error}", file=sys.stderr)
            return []
        finally:
            idle.put(lane)

    for lane in lanes:
        idle.put(lane)
    pool, shown = ThreadPoolExecutor(jobs), started
    try:
        for done, found in enumerate(pool.map(work, chosen), 1):
            rows += found
            if monotonic() > shown + (0.2 if sys.stderr.isatty() else 10) or done == len(chosen):
                shown, end = monotonic(), "\r" if sys.stderr.isatty() else "\n"
                print(f"{done} of {len(chosen)}, {shown - started:.0f} s", end=end, file=sys.stderr)
    except KeyboardInterrupt:
        print("Interrupted: the table is of the cases that had ended.", file=sys.stderr)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for lane in lanes:
            lane.is_closed = True
            lane.kill()
    return rows


def show(title: str, lines: Iterable[str]) -> int:
    found = list(lines)
    print(f"\n{title}: {len(found) or 'none'}", *found, sep="\n- ")
    return len(found)


def report(rows: list[Row], flags: argparse.Namespace, ours: str) -> int:
    if flags.fingerprint:
        paths = {old: table.other_paths(rows, ours, old) for old in flags.against}
        return sum(show(f"Of {len(rows)} runs, unlike {old}", paths[old]) for old in paths) > 0
    by = flags.by or ["form", "size", "bounds", "options"]
    table.print_table(cells := table.gather(rows, by), by, ours)
    if flags.misses:
        show(
            "Misses", (f"{row}: {row.outcomes[ours]}" for row in rows if row.outcomes[ours].faults)
        )
    for old in flags.against:
        show(f"Endings that differ from {old}'s", table.changed_endings(rows, ours, old))
        show(f"Cells that are worse than {old}'s", table.worse_cells(cells, ours, old))
        show(f"Cases that are far dearer than {old}'s", table.dearer_cases(rows, ours, old))
    return 0


def main(words: list[str] | None = None) -> int:
    flags = (reader := parser()).parse_args(words)
    if flags.fingerprint and not flags.against:
        reader.error("--fingerprint needs --against")
    if min(flags.jobs, flags.seconds, 1 if flags.count is None else flags.count) <= 0:
        reader.error("--jobs, --seconds and --count must be positive")
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    ours, repeats = flags.library or "trustrw", 1 if flags.once or flags.fingerprint else REPEATS
    with TemporaryDirectory() as folder:
        try:
            refs = enumerate([*filter(None, [flags.library]), *flags.against])
            libraries = {ours: ROOT} | {
                ref: check_out(ref, Path(folder, str(k))) for k, ref in refs
            }
            race = Race(
                libraries, "none" if flags.fingerprint else flags.peer, flags.seconds, repeats
            )
            rows = run_all(plan(flags), race, flags.jobs)
        except ValueError as error:
            reader.error(str(error))
    return report(rows, flags, ours) if rows else reader.error("no case could be run so")


if __name__ == "__main__":
    sys.exit(main())
