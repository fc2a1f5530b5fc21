"""The command line."""

import argparse

from . import __doc__ as usage
from .tables import print_table, records


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.faults",
        description=usage,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--cases", type=int, default=1000, help="how many (1000)")
    parser.add_argument("--first-seed", type=int, default=0, help="to get unseen cases (0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="run these cases instead")
    parser.add_argument("--jobs", type=int, default=1, help="processes (1)")
    parser.add_argument("--effort", type=int, default=1, help="multiplies each run's budget (1)")
    parser.add_argument("--misses", action="store_true", help="list them, before the table")
    return parser.parse_args()


def main() -> None:
    flags = parse()
    seeds = flags.seeds or range(flags.first_seed, flags.first_seed + flags.cases)
    found = []
    for each in records(seeds, flags.effort, flags.jobs):
        found.append(each)
        if flags.misses and each.faults:
            print(each.line, flush=True)
    print_table(found)


if __name__ == "__main__":
    main()
