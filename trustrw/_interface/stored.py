"""Opening the results that were pickled as private classes, before they became plain data.

Four releases did so: ff30cf2, a01208f, 7473b3d and d8d27fc. Each name that their pickles hold gets
a stand-in, which turns its state into the fields of version 1. A class that still has its old name
cannot be stood in for, so its objects are read only through `vars` or as tuples.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from math import inf
from types import ModuleType
from typing import Any

from .._arrays import EPS, Array
from .._curvature.check import DerivativeReport, Mismatch
from .._pickles import load
from .errors import StandardErrors
from .fields import curvature_fields
from .recipe import RecipeFields

LOST = "it is kept as the functions that give it, so define those at module level"


class Attributes:
    """It only holds them."""


class Items(tuple[Any, ...]):
    """It stands for a named tuple."""

    def __new__(cls, *items: Any) -> "Items":
        return super().__new__(cls, items)


class HessianSource:
    """The first layout holds ``partial(source.at, point)``."""

    def at(self, point: Attributes) -> RecipeFields:
        return _recipe(_problem_items(self), point, None)


class FinalHessian:
    """The later ones hold ``final.evaluate``. The second has a whole problem for its recipe."""

    def evaluate(self) -> RecipeFields:
        state = vars(self)
        items = state.get("recipe") or _problem_items(state["problem"])
        return _recipe(items, state["point"], state["scale"])


class OldStandardErrors(StandardErrors):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """In the second and third layouts, a framework's hold the variances once asked for."""
        hess_inv = state["_hess_inv"]
        if (variances := state.get("_variances")) is not None:
            hess_inv = _inverse(hess_inv.stored_fields, variances=variances)
        super().__init__(hess_inv, state.get("_runaway", ()), layout=state.get("_layout"))


def hessian_operator(
    n: int, evaluate: Callable[[], RecipeFields] | None, matrix: Any, knowledge: Items | None = None
) -> Any:
    box, known, is_cut_short = knowledge or (None, None, False)
    if isinstance(known, tuple):
        known = dict(zip(("diagonal", "steps", "changes"), known, strict=True))
    if matrix is not None:
        form = "matrix"
        contents = {"matrix": curvature_fields(matrix), "flat": None, "variances": None}
    elif is_cut_short:
        form, contents = "learned", {"seed": known}
    else:
        form = "operator"
        contents = {"recipe": evaluate() if evaluate else LOST, "known": curvature_fields(known)}
    fields = {"n": n, "bounds": box and _bounds(box), "form": form, "contents": contents}
    fields |= {"free": None, "precision": EPS, "is_minimum": False}
    hess = load(1, "hess", {"hess_inv": _inverse(fields)})
    hess.stored_fields = fields
    return hess


def inverse_hessian(
    hess: Any,
    precision: float,
    free: Any = None,
    is_minimum: bool = False,
    flat: list[int] | None = None,
    variances: Array | None = None,
) -> Any:
    fields = hess.stored_fields | {"free": free, "precision": precision, "is_minimum": is_minimum}
    return _inverse(fields, flat=flat, variances=variances)


def multiple(hess_inv: Any, factor: float) -> Any:
    return factor * hess_inv


def _inverse(fields: dict[str, Any], **of_matrix: Any) -> Any:
    if fields["form"] == "matrix":
        fields = fields | {"contents": fields["contents"] | of_matrix}
    hess_inv = load(1, "hess_inv", fields)
    hess_inv.stored_fields = fields
    return hess_inv


def _problem_items(problem: Any) -> tuple[Any, ...]:
    """The first two layouts' problem, as the third's recipe."""
    state = vars(problem)
    objective = vars(state["objective"])
    hess = state["hess"] or ("cs" if state["scheme"] == "cs" else None)
    jac = objective["paired"] or objective["jac"]
    functions = objective["fun"], jac, hess, state["hessp"], objective["args"]
    return *functions, state.get("box", Attributes()), objective["precision"]


def _recipe(items: tuple[Any, ...], point: Any, scale: Array | None) -> RecipeFields:
    *functions, box, precision = items[:7]
    least_steps = items[7] if len(items) > 7 else None
    return dict(zip(("fun", "jac", "hess", "hessp", "args"), functions, strict=True)) | {
        "bounds": _bounds(box),
        "precision": precision,
        "least_steps": least_steps and tuple(least_steps),
        "point": (point.x, point.f, point.grad, point.grad_norm),
        "scale": scale,
    }


def _bounds(box: Any) -> tuple[Any, Any]:
    return vars(box).get("lower", -inf), vars(box).get("upper", inf)


OPERATORS = {"HessianOperator": hessian_operator, "InverseHessian": inverse_hessian}
REPORTS = {"DerivativeReport": DerivativeReport, "Mismatch": Mismatch}

OLD_NAMES: dict[str, dict[str, Any]] = {
    "_check": REPORTS,
    "_inverse": OPERATORS,
    "_objective": {"Objective": Attributes, "Point": Attributes},
    "_second_order": {"HessianSource": HessianSource},
    "_interface.covariance": {"Multiple": multiple, "StandardErrors": OldStandardErrors},
    "_interface.final": {"FinalHessian": FinalHessian},
    "_interface.inverse": OPERATORS | {"Knowledge": Items},
    "_interface.recipe": {"Recipe": Items, "StoredPoint": Attributes},
    "_metric.seed": {"Seed": Items},
    "_problem.axes": {"Axes": Attributes},
    "_problem.box": {"Box": Attributes, "Space": Attributes},
    "_problem.check": REPORTS,
    "_problem.noise": {"Noise": Attributes},
    "_problem.objective": {"LeastSteps": Items, "Objective": Attributes, "Point": Attributes},
    "_problem.problem": {"Problem": Attributes},
    "subproblem.pattern": {"Pattern": Attributes, "Renumbered": Attributes},
    "subproblem.workspace": {"Workspace": Attributes},
}


def register_old_names(package: str) -> None:
    """Add each stand-in whose name is free, to a blank module if its own is gone."""
    for path, stand_ins in OLD_NAMES.items():
        name = f"{package}.{path}"
        try:
            module = import_module(name)
        except ModuleNotFoundError:
            module = sys.modules[name] = ModuleType(name)
        vars(module).update(stand_ins | vars(module))
