"""The iteration counts published in Table 1 (section 8.8) of the thesis.

Heng Ye, Efficient Trust Region Subproblem Algorithms, MMath thesis, University of Waterloo, 2011.
"""

from typing import NamedTuple

GTOL = 1e-12
TIME_LIMIT = 60.0  # GENROSE at n = 5000 takes thousands of iterations
CAVEAT = (
    "RW and fminunc are the counts published in Heng Ye, Efficient Trust Region Subproblem "
    "Algorithms, MMath thesis, University of Waterloo, 2011. They are context, not a race: the "
    "thesis takes its functions from Andrei's 2008 collection and gives no starting points, while "
    "a CUTEst name here has CUTEst's definition and start. CUTEst's GENROSE needs hundreds of "
    "iterations at n = 500, and its POWER is a quartic where Andrei's is a quadratic."
)


class Published(NamedTuple):
    name: str
    n: int
    rw: int
    fminunc: int
    fminunc_gradient: float | None = None  # where fminunc stopped short of the tolerance


TABLE_1 = (
    Published("ARWHEAD", 500, 9, 11),
    Published("ARWHEAD", 3000, 10, 11),
    Published("BROYDENTRI", 500, 32, 400, 3.87e-7),
    Published("BRYBND", 500, 26, 27),
    Published("BRYBND", 2000, 31, 29),
    Published("DIAGONAL1", 500, 40, 159, 1.25e-6),
    Published("DIAGONAL2", 500, 37, 29),
    Published("DIAGONAL3", 500, 13, 15, 5.45e-10),
    Published("DQDRTIC", 500, 8, 8),
    Published("DQDRTIC", 5000, 11, 12),
    Published("GENROSE", 500, 8, 7),
    Published("GENROSE", 5000, 12, 11),
    Published("NONDIA", 500, 11, 21),
    Published("PERTQUA", 500, 2, 3, 6.26e-12),
    Published("POWER", 500, 5, 2),
    Published("POWER", 5000, 5, 2),
    Published("RAYDAN1", 500, 12, 21, 8.34e-7),
    Published("RAYDAN2", 500, 20, 21, 2.90e-10),
    Published("SENSORS", 500, 2, 2),
    Published("TRIDIA", 500, 5, 5, 7.12e-9),
)
