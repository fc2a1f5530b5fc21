"""The variables that hardly change f, by what the model says of doubling each."""

import numpy as np

from .._arrays import Array
from .._curvature.source import Local
from .._problem.box import Mask
from .._problem.problem import Problem

WEAK_EFFECT = 1e-4
"""A variable is weak if doubling it changes the model by less than this share of f's unit."""

EDGE_CHANGE = 1e-3
"""At a plateau's edge, f has changed by this share of its unit."""

FOLLOWING_SHARE = 0.2
"""A variable runs with a weak one if their line holds this share of its size."""

MIDDLE = 3
"""A start beyond this may itself be on a plateau."""


def sizes(problem: Problem, x: Array) -> Array:
    """An offset is no part of a variable's size, and nor is a far start."""
    return np.maximum(np.minimum(abs(x), abs(x - problem.x0)), 1.0)


def middle(problem: Problem) -> Array:
    """Where each variable is most likely to be off any plateau: at its start, or else at zero."""
    return np.where(abs(problem.x0) > MIDDLE, 0.0, problem.x0)


def effects(problem: Problem, local: Local, lengths: Array) -> Array:
    """About how much the model changes if each variable moves alone by its length."""
    point, hessian = local.point, local.hessian
    if hessian.matrix is not None:
        rows = abs(hessian.matrix.diagonal()) * lengths
    else:
        free = problem.box.interior(point.x)
        rows = abs(hessian.dot(lengths * hessian.workspace.gaussian * free))
    return (rows + abs(point.grad)) * lengths


def are_weak(problem: Problem, local: Local) -> Mask:
    """Where f is noisy the model cannot tell, so any may be."""
    point, levels = local.point, local.point.levels
    is_weak = effects(problem, local, sizes(problem, point.x)) < WEAK_EFFECT * levels.unit
    return is_weak | (levels.is_noisy and levels.has_noise)
