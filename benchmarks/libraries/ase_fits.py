"""ASE's relaxations of shaken metal clusters in the EMT potential, by its SciPy optimizers."""

from typing import Any

from ase.calculators.emt import EMT
from ase.cluster import Icosahedron, Octahedron
from ase.optimize.sciopt import SciPyFminBFGS, SciPyFminCG

from .catching import Fit


def relaxation(cluster: Any, optimizer: Any) -> Fit:
    def run() -> None:
        atoms = cluster.copy()
        atoms.rattle(0.1, seed=0)
        atoms.calc = EMT()
        optimizer(atoms, logfile=None).run()

    return Fit(run)


FITS = {
    "copper-13": relaxation(Icosahedron("Cu", 2), SciPyFminBFGS),
    "gold-6": relaxation(Octahedron("Au", 2), SciPyFminCG),
    "silver-38": relaxation(Octahedron("Ag", 4, cutoff=1), SciPyFminBFGS),
}
