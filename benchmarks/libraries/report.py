"""The tables: a row for each fit, and the geometric means by what the library passes."""

from ..timing import mean, print_header, print_row
from .problem import KINDS
from .racing import SAME_VALUE, Comparison

ROUNDING = 1e-13


def print_columns() -> None:
    print("Each pair is the library's, then trustrw's.\n")
    print_header(
        "fit", "n", "given", "bounds", "method", "cost", "ms", "success", "status", "lower, by"
    )


def print_fit(name: str, race: Comparison) -> None:
    both = race.theirs, race.ours
    print_row(
        name,
        race.n,
        race.kind,
        yes_or_no(race.bounded),
        race.method + "†" * race.constrained,
        " / ".join(f"{outcome.cost}" for outcome in both),
        " / ".join(f"{1000 * outcome.seconds:.1f}" for outcome in both),
        " / ".join(yes_or_no(outcome.success) for outcome in both),
        race.ours.status,
        who_is_lower(race),
    )


def yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"


def who_is_lower(race: Comparison) -> str:
    if abs(race.gain) <= ROUNDING:
        return "neither"
    return f"{'trustrw' if race.gain > 0 else 'library'}, {abs(race.gain):.0e}"


def print_summary(races: list[Comparison]) -> None:
    if any(race.constrained for race in races):
        print("\n† With constraints, which trustrw is not given. None is active where either ends.")
    print(f"\nDifferences in f are shares of max(1, |f|), and up to {SAME_VALUE:.0e} is the same.")
    print("Cost and time are geometric means of trustrw's over the library's, where f is the same.")
    print()
    print_header(
        "given", "fits", "same f", "cost", "time", "trustrw lower", "library lower", "successes"
    )
    for kind in KINDS:
        if chosen := [race for race in races if race.kind == kind]:
            print_row(kind, *summarise(chosen))


def summarise(races: list[Comparison]) -> list[object]:
    same = [race for race in races if race.same_value]
    lower = sum(race.gain > SAME_VALUE for race in races)
    return [
        len(races),
        len(same),
        mean(race.ours.cost / race.theirs.cost for race in same),
        mean(race.ours.seconds / race.theirs.seconds for race in same),
        lower,
        len(races) - len(same) - lower,
        f"{sum(r.theirs.success for r in races)} / {sum(r.ours.success for r in races)}",
    ]
