"""What a pickled result keeps of a large problem, so that its Hessian can be evaluated again."""

import pickle
from contextvars import ContextVar
from typing import Any

from .._curvature.kinds import Given, choose_curvature
from .._problem.objective import LeastSteps, Objective
from .._problem.point import Noise, Point
from ..subproblem.workspace import Workspace
from .fields import box_fields, box_from
from .final import FittedProblem

RecipeFields = dict[str, Any]
"""The user's functions and args, and plain data."""

_is_on_trial = ContextVar("is_on_trial", default=False)


class LeftBehind(pickle.PicklingError):
    """Raised by functions that are not meant to be pickled. The message tells the user why."""


def recipe_of(problem: FittedProblem) -> RecipeFields:
    source, point = problem.source, problem.point
    objective, hess, hessp = source.problem.objective, None, None
    if isinstance(source, Given):
        hessp = source.user.hessp
        hess = source.user.hess or (None if hessp else "cs")
    return {
        "fun": objective.fun,
        "jac": objective.paired or objective.jac,
        "hess": hess,
        "hessp": hessp,
        "args": objective.args,
        "bounds": box_fields(objective.box),
        "precision": objective.precision,
        "least_steps": objective.least_steps and tuple(objective.least_steps),
        "point": (point.x, point.f, point.grad, point.grad_norm),
        "scale": problem.scale,
    }


def pose(recipe: RecipeFields) -> FittedProblem:
    x, f, grad, grad_norm = recipe["point"]
    box, least_steps = box_from(recipe["bounds"]), recipe["least_steps"]
    objective = Objective(recipe["fun"], recipe["jac"], recipe["args"], box, Workspace(len(x)))
    objective.precision = recipe["precision"]
    objective.least_steps = least_steps and LeastSteps(*least_steps)
    source = choose_curvature(objective, recipe["hess"], recipe["hessp"], x)
    point = Point(x, f, grad, grad_norm, source.problem.levels(f, Noise()))
    return FittedProblem(source, point, recipe["scale"])


def picklable(recipe: RecipeFields) -> RecipeFields | str:
    """The recipe, or else the reason why it cannot be pickled."""
    if _is_on_trial.get():  # `fun` is a method of a model that holds the result
        return "its functions hold it"
    token = _is_on_trial.set(True)
    try:
        pickle.dumps(recipe)
    except LeftBehind as reason:
        return str(reason)
    except Exception as error:  # each class refuses in its own way
        return (
            f"it is kept as the functions that give it, but they or their args cannot be pickled "
            f"({error}); define them at module level"
        )
    finally:
        _is_on_trial.reset(token)
    return recipe
