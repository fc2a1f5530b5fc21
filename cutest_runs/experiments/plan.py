"""Which solvers each experiment compares, on which problems, and by what measure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .instances import Family

TOL = 1e-8

CLASSIC = "rw-classic"
SOLVERS: dict[str, dict[str, Any]] = {
    **{
        method: {"method": method}
        for method in ("rw", CLASSIC, "rotation", "more-sorensen", "grt", "gltr", "steihaug", "ssm")
    },
    "no scaling": {"method": CLASSIC, "scaling": False},
    "no deflation": {"method": CLASSIC, "shift_and_deflation": False},
    "linear interpolation": {"method": CLASSIC, "polynomial_interpolation": False},
    "exact eigenvalues": {"method": CLASSIC, "approximate_eigenvalues": False},
}
DIRECT = ("rotation", "more-sorensen", "grt")
MATRIX_FREE = ("rw", CLASSIC, "gltr", "steihaug", "ssm")

PUBLISHED = {"thesis RW": {100: 228.25, 10_000: 391.70}, "LSTRS": {100: 124.10, 10_000: 498.75}}
"""The mean products in the easy case, by n, that §8.6 gives in its text."""

MAX_DEFLATED = 20
"""The largest multiplicity in the thesis. Deflation pays an eigenvector for each."""

MAX_FACTORISED = 1000


class Experiment(NamedTuple):
    """``axis`` is the field of `Family` that varies, and ``measure`` the field of a run."""

    title: str
    solvers: Sequence[str]
    families: Sequence[Family]
    measure: str = "products"
    axis: str = "n"
    published: Mapping[str, Mapping[int, float]] = {}


def experiments(quick: bool) -> list[Experiment]:
    sizes = (50, 100) if quick else (100, 300, 1000, 3000, 10_000)
    easy, hard = ([Family(kind, n) for n in sizes] for kind in ("easy", "hard"))
    small = [family for family in easy if family.n <= MAX_FACTORISED]
    dense = [small[-1]._replace(density=density) for density in (0.01, 0.1, 0.3, 1.0)]
    multiplicities = (1, 3, 30) if quick else (1, 5, 10, 20, 1000)
    multiple = [Family("multiple", sizes[-1], multiplicity=m) for m in multiplicities]
    rotation, everything = ("rotation", CLASSIC, "rw"), MATRIX_FREE + DIRECT
    return [
        Experiment("8.1 Scaling, easy case", (CLASSIC, "no scaling"), easy),
        Experiment("8.2 Shift and deflation, hard case 2", (CLASSIC, "no deflation"), hard),
        Experiment("8.3 Rotation by size, easy case", rotation, small, "milliseconds"),
        Experiment(
            "8.3 Rotation by density, easy case", rotation, dense, "milliseconds", "density"
        ),
        Experiment(
            "8.4 Polynomial interpolation, easy case", (CLASSIC, "linear interpolation"), easy
        ),
        Experiment("8.5 Approximate eigenvalues, easy case", (CLASSIC, "exact eigenvalues"), easy),
        Experiment("8.6 Products, easy case", MATRIX_FREE, easy, published=PUBLISHED),
        Experiment("8.6 Products, hard case 2", MATRIX_FREE, hard),
        Experiment("8.6 Time, easy case", everything, easy, "milliseconds"),
        Experiment("8.6 Time, hard case 2", everything, hard, "milliseconds"),
        Experiment("8.6 Factorisations, easy case", DIRECT[1:], small, "factorisations"),
        Experiment("8.7 Multiplicity, hard case 2", (CLASSIC, "rw"), multiple, axis="multiplicity"),
    ]


def is_affordable(solver: str, family: Family) -> bool:
    """Whether the run is made. Those left out would take most of the time."""
    if solver in DIRECT:
        return family.n <= MAX_FACTORISED
    return solver != CLASSIC or family.multiplicity <= MAX_DEFLATED


def instance_count(family: Family, quick: bool) -> int:
    """The thesis's 20 a point, and fewer where a matrix has over 100,000 entries."""
    if quick:
        return 2
    return 20 if family.density * family.n**2 <= 100_000 else 5
