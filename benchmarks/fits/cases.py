"""A case: a model's data, a start, a constant added to f, perhaps a box, and the answer."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import product
from zlib import crc32

import numpy as np
from numpy.random import Generator

from ..case import Case, Problem
from ..frames import Frame
from .coordinates import Coordinates
from .covariates import KINDS
from .models import IMPOSSIBLE, MODELS, Model
from .objective import Array, Function
from .polish import polish

CONSTANTS = [0.0, 0.0, 0.0, -1e4, 1e6, 1e8]

REACH = 3.0
"""Data whose optimum is further than this from the truth may have none, and are drawn again."""

PLAUSIBLE = 20.0
"""A start with a clean parameter beyond this saturates the model, and a user would mend it."""


def case_names(
    seeds: Iterable[int],
    models: Iterable[str] = MODELS,
    kinds: Iterable[str] = KINDS,
    bounded: bool = False,
) -> list[str]:
    return [
        f"{model}/{kind}/{seed}" + "/bounded" * bounded
        for model, kind, seed in product(models, kinds, seeds)
        if (model, kind) not in IMPOSSIBLE
    ]


@cache
def make_case(name: str) -> Case:
    """The case called model/covariates/seed or model/covariates/seed/bounded."""
    rng = np.random.default_rng(crc32(name.encode()))
    if name.endswith("/bounded"):
        return _put_in_box(rng, make_case(name.removesuffix("/bounded")))
    family, kind, _ = name.split("/")
    while True:
        model = MODELS[family](rng, kind)
        endless = np.full(len(model.truth), np.inf)
        optimum = polish(model.clean, model.truth, -endless, endless)
        if abs(optimum - model.truth).max() < REACH:
            break
    raw = replace(model.raw, constant=rng.choice(CONSTANTS))
    x0 = _draw_start(rng, model)
    coordinates, loss = model.coordinates, model.clean.loss
    problem = Problem(
        name, model.clean, coordinates.to_clean(x0), optimum,
        written=raw, coordinates=coordinates, unit=loss.unit, analytic=loss.analytic,
    )  # fmt: skip
    frame, x = Frame.plain(len(x0), coordinates), coordinates.to_raw(optimum)
    gtol = 1e-5 if kind == "standard" else None
    return Case("fit", problem, frame, raw, model.clean, x0, -endless, endless, x, x, gtol=gtol)


def _draw_start(rng: Generator, model: Model) -> Array:
    """The plain start, that start jittered, or a rough guess such as an earlier fit leaves."""
    n = len(model.truth)
    jittered = model.start + 0.1 * rng.standard_normal(n)
    guess = model.coordinates.to_raw(model.truth * rng.uniform(0.3, 1.7, n))
    start = [model.start, model.start, jittered, guess][rng.integers(4)]
    return start if _is_plausible(model.raw, model.coordinates, start) else model.start


def _is_plausible(raw: Function, coordinates: Coordinates, x: Array) -> bool:
    with np.errstate(all="ignore"):
        near = abs(coordinates.to_clean(x)).max() < PLAUSIBLE
    return bool(near and np.isfinite(raw.fun(x)))


def _put_in_box(rng: Generator, case: Case) -> Case:
    """Only variables that are a clean one in other units get bounds, so z has a box too."""
    x, n, best, coordinates = (
        case.typical,
        len(case.x0),
        case.problem.answer,
        case.frame.coordinates,
    )
    assert best is not None
    jacobian = coordinates.jacobian(x)
    separate = np.flatnonzero(np.count_nonzero(jacobian, axis=1) == 1)
    lower, upper = case.lower.copy(), case.upper.copy()
    for i in map(int, rng.choice(separate, rng.integers(len(separate)) + 1, replace=False)):
        shift = rng.uniform(0.05, 0.3) * abs(best[i]) / jacobian[i, i]
        lower[i], upper[i] = _draw_ends(rng, x[i], shift)
    x0, box = case.x0, [best + jacobian.diagonal() * (end - x) for end in (lower, upper)]
    for z in (case.problem.start, best * rng.uniform(0.8, 1.2, n), best):
        if not _is_plausible(case.raw, coordinates, np.clip(x0, lower, upper)):
            x0 = np.clip(coordinates.to_raw(np.clip(z, *box)), lower, upper)
    x = np.clip(coordinates.to_raw(polish(case.clean, best, *box)), lower, upper)
    return replace(case, x0=x0, lower=lower, upper=upper, solution=x, typical=x)


def _draw_ends(rng: Generator, best: float, shift: float) -> tuple[float, float]:
    """Ends that exclude the best value, fix the variable, hold the value, or only give its sign."""
    choices = [
        (best + shift, np.inf),
        (-np.inf, best - shift),
        (best + shift, best + 10 * shift),
        (best - shift, best - shift),
        (best - 3 * shift, best + 2 * shift),
        (0.0, np.inf) if best > 0 else (-np.inf, 0.0),
    ]
    return choices[rng.integers(len(choices))]
