"""Race trustrw against other minimisers on CUTEst problems: ``python -m cutest_runs --help``."""

from .errors import InputError
from .problems import Problem, load_problem, problem_names

__all__ = ["InputError", "Problem", "load_problem", "problem_names"]
