"""The subproblem methods by name, and the choice that "auto" makes."""

from importlib import import_module
from typing import Any

from .._arrays import Array
from .auto import ProductsOrFactor
from .hessian import Hessian
from .rotation import Rotation
from .rw import RW
from .step import GlobalSolver, Solver

ROTATION_SIZE = 80
"""The measured crossover: up to this size a matrix is diagonalised."""

DEFAULT_METHODS = ("auto", "rw", "rotation")
REFERENCE_METHODS = ("rw-classic", "more-sorensen", "grt", "gltr", "steihaug", "ssm")


def check_method(method: Any, name: str) -> str:
    known = DEFAULT_METHODS + REFERENCE_METHODS
    if not isinstance(method, str) or method.lower() not in known:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, got {method!r}")
    return method.lower()


def default_solver(
    method: str, hessian: Hessian, grad: Array, equality: bool = False
) -> GlobalSolver:
    explicit = hessian.matrix is not None
    if method == "rotation":
        hessian.require_matrix("rotation")
    if method == "rotation" or (method == "auto" and explicit and hessian.n <= ROTATION_SIZE):
        return Rotation(hessian.dense(), grad, hessian.workspace, equality=equality)
    if method == "auto" and explicit and not equality:
        return ProductsOrFactor(hessian, grad)
    return RW(hessian, grad, equality=equality)


def reference_solver(method: str, hessian: Hessian, grad: Array, **switches: Any) -> Solver:
    """Each reference method is a module with a class `Method`, imported only when asked for."""
    module = import_module(f"{__package__}.reference.{method.replace('-', '_')}")
    solver: Solver = module.Method(hessian, grad, **switches)
    return solver
