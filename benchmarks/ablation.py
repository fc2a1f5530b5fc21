"""What each technique is worth on CUTEst, by turning it off: python -m benchmarks.ablation FORM

FORM is hess or hessp. Work is gradients, products and Hessians.
Each figure is the variant's over the default's, as a geometric mean over the
problems that both solve to 1e-5 within a second. Needs pycutest, unless --models is given: those
are solved to 1e-7 of the first gradient.
"""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from cutest_runs import load_problem, problem_names
from trustrw import trustrw
from trustrw._loop.metric_source import Automatic
from trustrw._loop.newton import NewtonStepper
from trustrw._loop.region import Region

from .timing import mean, print_header, print_row, race

TOO_SLOW = ("BROWNAL", "INTEQNELS", "KSSLS", "TRIGON1")  # one Hessian takes seconds
RESCALE = Automatic._rescale


def cold_step(newton: Any, radius: float, step: Callable[..., Any] = NewtonStepper.step) -> Any:
    newton.model._quadratic = None
    return step(newton, radius)


def no_drift(trials: Any, x: Any, f: float, room: float, nit: int) -> Any:
    trials._milestone = nit, trials._point(x, f)
    return trials._milestone[1]


def no_valley(region: Any, step: Any, trial: Any, update: Any = Region.update) -> None:
    update(region, step, trial._replace(in_flat_valley=False))


def no_probes(source: Any, local: Any, *rest: Any) -> None:
    if local.hessian.matrix is not None:
        RESCALE(source, local, *rest)


# Each variant is a dict of options, or a name in the library and what to put in its place.
VARIANTS: dict[str, Any] = {
    "default": {},
    "warm start": ("trustrw._loop.newton.NewtonStepper.step", cold_step),
    "hard-case update": {"hard_case": "boundary"},
    "the automatic metric": {"x_scale": None},
    "learning it": ("trustrw._loop.metric_source.FEWEST_PAIRS", np.inf),
    "probes before learning": ("trustrw._loop.metric_source.Automatic._rescale", no_probes),
    "extrapolating a step": ("trustrw._loop.trial.EXTRAPOLATE_ABOVE", np.inf),
    "extrapolating the drift": ("trustrw._loop.trial.Trials._follow_drift", no_drift),
    "short step in a flat valley": ("trustrw._loop.region.Region.update", no_valley),
    "inner tolerances (1e-6 instead)": ("trustrw._loop.newton.forcing_term", lambda *_: 1e-6),
    "matrix for a tiny operator": ("trustrw._curvature.band.TINY_OPERATOR", 0),
    "band recovery": ("trustrw._curvature.band.Band.recover", lambda *_: None),
    "factorisations": ("trustrw.subproblem.auto.choose_factoriser", lambda _: None),
    "curvature check": {"check_curvature": False},
    "hessp, for differences of jac": {"hessp": None},
}
OPERATORS_ONLY = (
    "learning it",
    "probes before learning",
    "matrix for a tiny operator",
    "band recovery",
    "hessp, for differences of jac",
)


def solve(problem: Any, form: str, gtol: float, variant: Any) -> Any:
    options = {"gtol": gtol, "time_limit": 1, **(variant if isinstance(variant, dict) else {})}
    second = {form: options.pop(form, getattr(problem, form))}
    return minimize(
        problem.fun, problem.x0, jac=problem.jac, method=trustrw, options=options, **second
    )


def measure(problem: Any, form: str, gtol: float, variant: Any) -> tuple[float, ...] | None:
    with nullcontext() if isinstance(variant, dict) else patch(*variant):
        seconds, result = race({"": partial(solve, problem, form, gtol, variant)}, seconds=0.015)[
            ""
        ]
    work = result.njev + result.nhessp + result.nhev
    return (seconds, work, max(result.nit, 1)) if np.linalg.norm(result.jac) <= gtol else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("form", choices=["hess", "hessp"])
    parser.add_argument("--models", action="store_true", help="use the models in place of CUTEst")
    flags = parser.parse_args()
    form = flags.form
    names = [name for name in VARIANTS if form == "hessp" or name not in OPERATORS_ONLY]
    runs = []
    for title in problem_names("models" if flags.models else "full"):
        if title not in TOO_SLOW:
            problem = load_problem(title, "builtin" if flags.models else "pycutest")
            gtol = 1e-7 * np.linalg.norm(problem.jac(problem.x0)) if flags.models else 1e-5
            solve(problem, form, gtol, {})  # or the first variant would pay for cold caches
            runs.append({name: measure(problem, form, gtol, VARIANTS[name]) for name in names})

    print_header("turned off", f"solved of {len(runs)}", "time", "work", "iterations")
    for name in names:
        pairs = [(a, b) for run in runs if (a := run[name]) and (b := run["default"])]
        ratios = (mean(a[k] / b[k] for a, b in pairs) for k in range(3))
        print_row(name, sum(run[name] is not None for run in runs), *ratios)


if __name__ == "__main__":
    main()
