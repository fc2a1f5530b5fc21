"""What each technique is worth on CUTEst, by turning it off: python -m benchmarks.ablation FORM

FORM is hess or hessp. Each figure is the variant's over the default's, as a geometric mean over the
problems that both solve to 1e-5 within a second. Needs pycutest.
"""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from trustrw._model import Model

from cutest_runs import load_problem, problem_names
from trustrw import trustrw

from .timing import mean, print_header, print_row, race

TOO_SLOW = ("BROWNAL", "INTEQNELS", "KSSLS", "TRIGON1")  # one Hessian takes seconds


def cold_step(model: Model, step: Callable[..., Any] = Model.step) -> Any:
    if model.hessian:
        model._prepare(model.hessian)
    return step(model)


def no_drift(trials: Any, x: Any, f: float, nit: int) -> tuple[Any, float]:
    trials._milestone = nit, x
    return x, f


# Each variant is a dict of options, or a name in the library and what to put in its place.
VARIANTS: dict[str, Any] = {
    "default": {},
    "warm start": ("trustrw._model.Model.step", cold_step),
    "hard-case update": {"hard_case": "boundary"},
    "scaling": {"x_scale": None},
    "extrapolating a step": ("trustrw._trial.EXTRAPOLATE_ABOVE", np.inf),
    "extrapolating the drift": ("trustrw._trial.Trials._follow_drift", no_drift),
    "short step in a flat valley": ("trustrw._trial.Trials.is_trudging", lambda *_: False),
    "inner tolerances (1e-6 instead)": ("trustrw._model.forcing_term", lambda *_: 1e-6),
    "matrix for a tiny operator": ("trustrw._survey.TINY", 0),
    "band recovery": ("trustrw._probing.Probes.matrix", lambda *_: None),
    "factorisations": ("trustrw.subproblem.auto.choose_factoriser", lambda _: None),
    "curvature check": {"check_curvature": False},
}
OPERATORS_ONLY = ("matrix for a tiny operator", "band recovery")


def solve(problem: Any, form: str, variant: Any) -> Any:
    options = {"gtol": 1e-5, "time_limit": 1, **(variant if isinstance(variant, dict) else {})}
    second = {form: getattr(problem, form)}
    return minimize(
        problem.fun, problem.x0, jac=problem.jac, method=trustrw, options=options, **second
    )


def measure(problem: Any, form: str, variant: Any) -> tuple[float, Any] | None:
    with nullcontext() if isinstance(variant, dict) else patch(*variant):
        seconds, result = race({"": partial(solve, problem, form, variant)}, seconds=0.015)[""]
    return (seconds, result) if np.linalg.norm(result.jac) <= 1e-5 else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("form", choices=["hess", "hessp"])
    form = parser.parse_args().form
    names = [name for name in VARIANTS if form == "hessp" or name not in OPERATORS_ONLY]
    runs = []
    for title in problem_names("full"):
        if title not in TOO_SLOW:
            problem = load_problem(title, "pycutest")
            solve(problem, form, {})  # or the first variant would pay for cold caches
            runs.append({name: measure(problem, form, VARIANTS[name]) for name in names})

    calls = "nhessp" if form == "hessp" else "nhev"
    print_header("turned off", f"solved of {len(runs)}", "time", calls, "nit")
    for name in names:
        pairs = [(a, b) for run in runs if (a := run[name]) and (b := run["default"])]
        print_row(
            name,
            sum(run[name] is not None for run in runs),
            mean(a[0] / b[0] for a, b in pairs),
            *(
                mean(a[1][count] / b[1][count] for a, b in pairs if a[1][count] and b[1][count])
                for count in (calls, "nit")
            ),
        )


if __name__ == "__main__":
    main()
