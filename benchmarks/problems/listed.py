"""The problems of `cutest_runs`: CUTEst's, the built-in ones, and the models."""

import numpy as np

from cutest_runs import load_problem, problem_names

from ..case import Case


def make_case(source: str, name: str, seed: str = "") -> Case:
    """With a `seed`, each variable's start moves by up to 0.1 (1 + |x|)."""
    problem = load_problem(name, source)
    x0, gtol = problem.x0, 1e-5
    if name in problem_names("models"):
        gtol = 1e-7 * float(np.linalg.norm(problem.jac(x0)))
    if seed:
        x0 = x0 + np.random.default_rng(int(seed)).uniform(-0.1, 0.1, len(x0)) * (1 + abs(x0))
    return Case.plain(name, problem, x0, problem.bounds, gtol=gtol)
