"""trustrw against the methods that libraries call in their own fits, on the data that they ship."""

import argparse

from .catalogue import SETS, names, run_fit
from .racing import compare
from .report import print_columns, print_fit, print_summary


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.libraries", description=__doc__)
    parser.add_argument("--set", choices=SETS, default="all", help="every third fit is held out")
    parser.add_argument("--fits", nargs="+", choices=names(), metavar="NAME", help="only these")
    arguments = parser.parse_args()
    races = []
    print_columns()
    for name in arguments.fits or names(arguments.set):
        races.append(run_fit(name, compare))
        print_fit(name, races[-1])
    print_summary(races)


if __name__ == "__main__":
    main()
