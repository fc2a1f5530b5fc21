"""Large convex fits of the kinds that people bring: a loss on Ax, and a quadratic penalty."""

from collections.abc import Callable
from math import isqrt

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds
from scipy.special import expit

from cutest_runs.problems.base import Array, Matrix
from cutest_runs.problems.models.model import Model, Stages
from cutest_runs.problems.models.pieces import grid_differences, indicators, skewed_levels
from cutest_runs.problems.models.regressions import Family, bernoulli

from ..case import Case

LONGEST_ROW = 10
"""With more entries in a row of A, AᵀA is too full to form, and `hess` gives an operator."""


def squares(predictors: Array, outcomes: Array) -> Stages:
    yield (errors := predictors - outcomes) @ errors / 2
    yield errors
    yield np.ones(len(errors))


class Penalised(Model):
    def __init__(self, design: Matrix, outcomes: Array, family: Family, penalty: Matrix) -> None:
        design, transpose, penalty = design.tocsr(), design.T.tocsr(), penalty.tocsr()

        def expand(x: Array) -> Stages:
            loss, pull = family(design @ x, outcomes), penalty @ x
            yield next(loss) + x @ pull / 2
            yield transpose @ next(loss) + pull
            weights = next(loss)
            yield lambda v: transpose @ (weights * (design @ v)) + penalty @ v

        def matrix(x: Array) -> Matrix:
            *_, weights = family(design @ x, outcomes)
            return transpose @ sparse.diags_array(weights) @ design + penalty

        super().__init__(np.zeros(design.shape[1]), expand)
        self._matrix = matrix if design.nnz <= LONGEST_ROW * len(outcomes) else super().hess

    def hess(self, x: Array) -> Matrix:
        return self._matrix(x)


def _word_counts(rng: Generator, n: int) -> Matrix:
    documents = 4 * n // 3
    where = np.repeat(np.arange(documents), 30), skewed_levels(rng, n, 30 * documents, 1.0)
    return sparse.csr_array((np.ones(30 * documents), where), shape=(documents, n))


def _picture(rng: Generator, n: int) -> tuple[Array, Matrix]:
    """Bright discs on a dark square of at least n pixels, and the roughness of a picture."""
    side = isqrt(n - 1) + 1
    pixels = np.indices((side, side)).reshape(2, -1, 1) / side
    inside = np.hypot(*(pixels - rng.random((2, 1, 12)))) < rng.uniform(0.05, 0.2, 12)
    differences = grid_differences(side, periodic=False)
    return inside @ rng.random(12), differences.T @ differences


def text_regression(rng: Generator, n: int) -> Model:
    """Ridge regression on word counts, under Zipf's law."""
    counts = _word_counts(rng, n)
    scores = counts @ rng.standard_normal(n) + rng.standard_normal(counts.shape[0])
    return Penalised(counts, scores, squares, (0.01 if n < 10_000 else 3) * sparse.eye_array(n))


def text_classes(rng: Generator, n: int) -> Model:
    counts = _word_counts(rng, n)
    scores = counts @ rng.normal(0, 0.3, n)
    labels = rng.binomial(1, expit(scores - scores.mean()))
    return Penalised(counts, labels, bernoulli, sparse.eye_array(n))


def ratings(rng: Generator, n: int) -> Model:
    """A bias for each user and each item, some of which have far more ratings than others."""
    sides = n - n // 3, n // 3
    design = sparse.hstack([indicators(skewed_levels(rng, k, 8 * n, 0.7), k) for k in sides])
    stars = design @ rng.normal(0, 0.5, n) + rng.standard_normal(8 * n)
    return Penalised(design, stars, squares, sparse.eye_array(n))


def smoothing(rng: Generator, n: int) -> Model:
    """Whittaker's smoother of a noisy wave, whose Hessian has three diagonals."""
    series = np.sin(np.arange(n) / 50) + rng.normal(0, 0.2, n)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return Penalised(sparse.eye_array(n), series, squares, 100 * (steps.T @ steps))


def inpainting(rng: Generator, n: int) -> Model:
    """One noisy pixel in five is seen."""
    picture, roughness = _picture(rng, n)
    seen = indicators(np.flatnonzero(rng.random(len(picture)) < 0.2), len(picture))
    return Penalised(seen, rng.normal(seen @ picture, 0.05), squares, 0.1 * roughness)


def deconvolution(rng: Generator, n: int) -> Model:
    picture, roughness = _picture(rng, n)
    half = sparse.eye_array(len(picture)) - roughness / 8
    blur = half @ half
    return Penalised(blur, rng.normal(blur @ picture, 0.02), squares, 0.003 * roughness)


SPARSE: dict[str, Callable[[Generator, int], Model]] = {
    build.__name__.replace("_", "-"): build
    for build in (text_regression, text_classes, ratings, smoothing, inpainting, deconvolution)
}


def make_case(kind: str, size: str, bounded: str = "") -> Case:
    model = SPARSE[kind](np.random.default_rng(0), int(size))
    gtol = 1e-7 * float(np.linalg.norm(model.jac(model.x0)))
    return Case.plain(kind, model, model.x0, Bounds(0, np.inf) if bounded else None, gtol=gtol)
