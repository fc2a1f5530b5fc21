"""Test problems from pycutest, S2MPJ or NumPy formulas, behind one interface."""

import numpy as np

from ..errors import unknown_name
from . import cutest, s2mpj
from .base import Problem
from .catalogue import OWN, SETS, Choice, choose

__all__ = ["Problem", "load", "load_problem", "problem_names"]

PERTURBATION = 0.01


def load_problem(name: str, source: str = "auto", perturb: int | None = None) -> Problem:
    """Load a problem into this process.

    Parameters
    ----------
    name : str
        ``"ARWHEAD"`` or, with a size, ``"ARWHEAD:5000"``, in any letter case.
    source : {"auto", "pycutest", "builtin", "s2mpj"}
        Where a CUTEst name comes from. ``"auto"`` takes the first of the others that has it.
    perturb : int, optional
        A seed. Each entry of the start moves by up to 1% of its size, and a zero by up to 0.01.

    Returns
    -------
    Problem
        With ``x0``, ``n``, ``fun``, ``jac``, ``hess``, ``dense_hess``, ``hessp`` and ``bounds``.
        The last is None or a ``scipy.optimize.Bounds`` that holds ``x0``.
    """
    return load(choose(name, source), perturb)


def problem_names(group: str = "full") -> list[str]:
    """The members of a set, such as "full", "models" or "bounded". ``--list`` names them all."""
    if group not in SETS:
        raise unknown_name("set", group, SETS)
    return list(SETS[group])


def load(choice: Choice, perturb: int | None) -> Problem:
    """Load a problem whose name, size and source are settled."""
    if choice.source == "builtin":
        build = OWN[choice.name].build
        problem = build() if choice.size is None else build(choice.size)
    else:
        source = cutest if choice.source == "pycutest" else s2mpj
        problem = source.load(choice.name, choice.parameters)
    if perturb is not None:
        noise = np.random.default_rng(perturb).uniform(-PERTURBATION, PERTURBATION, problem.n)
        sizes = np.where(problem.x0 == 0, 1, np.abs(problem.x0))
        problem.x0 = problem.project(problem.x0 + noise * sizes)
    return problem
