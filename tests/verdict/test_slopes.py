"""Only f can excuse a slope, and a failure names its true cause."""

import re
from dataclasses import replace

import numpy as np
import pytest
from families import (
    assert_reaches,
    every_form,
    fit,
    generators,
    may_drop_the_hessian,
    poisson_regression,
)
from functions import (
    BOTH,
    quadratic,
    rosenbrock,
    solve,
)
from likelihoods import (
    alarms,
    lowest,
    may_overflow,
    population,
)
from scipy.optimize import (
    rosen,
    rosen_der,
)
from scipy.special import xlogy

from benchmarks.faults.functions import Smooth


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("gtol", [None, 1e-6])
@pytest.mark.parametrize(
    "spoil", [lambda g: -g, lambda g: g + 1, lambda g: g[::-1], lambda g: g * ([1] * 11 + [-1])]
)
def test_a_wrong_gradient_ends_soon(form, gtol, spoil):
    result = solve(rosenbrock(12), form, jac=lambda x: spoil(rosen_der(x)), gtol=gtol)
    assert (result.success, result.status) == (False, 2)
    assert "check_derivatives" in result.message and result.nit < 200
    assert result.fun <= rosen(np.full(12, 0.5)) * (1 + 1e-11)


@pytest.mark.parametrize(
    ("corner", "start"), [(0.0, 2.7), (1 / 3, 2.7), (-80193.14252534474, -80193.14252534474 + 2.7)]
)
def test_a_kink_ends_cleanly(corner, start):
    problem = {
        "fun": lambda x: abs(x[0] - corner) + (x[1] - 1) ** 2,
        "jac": lambda x: np.array([np.copysign(1, x[0] - corner), 2 * (x[1] - 1)]),
        "hess": lambda x: np.diag([0, 2]),
    }
    result = solve(problem, x0=[start, 3.1])
    assert result.status == 2 and result.nit < 200
    assert result.x[0] == pytest.approx(corner, abs=1e-9, rel=1e-9)


OPTIONS = [
    {"x_scale": None},
    {"x_scale": [1e-3, 10.0]},
    {"max_trust_radius": 1e5},
    {"max_trust_radius": 1e-9},
    {"initial_trust_radius": 1e-13},
    {"preconditioner": np.diag([1.0, 1e-6])},
    {"subproblem": "rw"},
    {"subproblem": "steihaug"},
    {"inexact": False},
    {"check_curvature": False},
]


@may_overflow
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("raw", "clean"),
    [(alarms(1.65e9, 4e4), alarms(0, 1)), (population(1960), population(0))],
    ids=["alarms", "population"],
)
def test_no_option_changes_what_success_means(raw, clean, options):
    is_capped = options == {"max_trust_radius": 1e-9}  # too small ever to arrive
    result = solve(raw, maxiter=300 if is_capped else 1000, **options)
    assert not result.success or result.fun < lowest(clean) + 1e-6, result.message
    assert result.status == (1 if is_capped else 0), result.message
    assert result.fun < raw["fun"](raw["x0"])


@may_overflow
def test_a_wrong_gradient_is_blamed():
    problem = rosenbrock()
    result = solve(problem, jac=lambda x: problem["jac"](x) + np.array([5.0, -3.0]))
    assert not result.success and re.search("jac|derivative", result.message)


@may_overflow
@pytest.mark.parametrize("options", [{"gtol": 1e-300}, {"x_scale": None, "maxiter": 200}], ids=str)
@pytest.mark.parametrize(
    ("raw", "clean"),
    [(population(1960), population(0)), (alarms(1.65e9, 4e4), alarms(0, 1))],
    ids=["population", "alarms"],
)
def test_right_derivatives_are_not_blamed(raw, clean, options):
    result = solve(raw, **{"maxiter": 1000} | options)
    assert not re.search("wrong|check_derivatives", result.message)
    if result.status == 1:  # unscaled steps are slow in the curved valley, from f = 2.5e14
        assert result.nit == 200 and result.fun < 10 * lowest(clean) < 2
    else:
        assert result.success or ("gtol" in options and "Rounding error" in result.message)
        assert result.fun < lowest(clean) + 1e-6


@may_overflow
def test_negative_curvature_is_not_blamed_where_the_gradient_is_large():
    problem = quadratic(np.diag([1.0, -1.0]), np.zeros(2), x0=np.array([3.0, 1.0]))
    result = solve(problem, fun=lambda x: abs(x - problem["x0"]).sum())
    assert not result.success and "negative curvature" not in result.message
    assert result.status == 2 and result.fun == 0  # the start minimises fun
    assert result.nit > 0  # so trial steps were rejected


def root_less_line(best):
    return Smooth(
        lambda z: np.sum(z - 2 * np.sqrt(best * z)),
        lambda z: 1 - np.sqrt(best / z),
        lambda z: np.diag(0.5 * np.sqrt(best) / z**1.5),
    )


def divergence(best):
    return Smooth(
        lambda z: np.sum(xlogy(z, z / best) - z),
        lambda z: np.log(z / best),
        lambda z: np.diag(1 / z),
    )


@may_drop_the_hessian
@every_form
@pytest.mark.parametrize("family", [root_less_line, divergence])
def test_a_huge_curvature_on_a_floor_excuses_no_slope(family, form):
    for rng in generators(4):
        best, floor = rng.uniform(0.5, 3, rng.integers(1, 5)), 10 ** rng.uniform(-60, -20)
        x0 = np.where(rng.random(len(best)) < 0.5, floor, 30 * best)
        assert_reaches(fit(family(best), x0, form, lower=floor), -best.sum())


def power_and_line(power, tilt):
    return Smooth(
        lambda z: np.sum(z**power / power + tilt * z),
        lambda z: z ** (power - 1) + tilt,
        lambda z: np.diag((power - 1) * z ** (power - 2)),
    )


@may_drop_the_hessian
@every_form
def test_infinite_curvature_on_a_bound_neither_holds_nor_repels(form):
    for rng in generators(4):
        power, tilt = rng.uniform(1.3, 1.7), rng.uniform(0.5, 1.5, 3) * [1, -1, -1]
        function, best = power_and_line(power, tilt), np.maximum(-tilt, 0) ** (1 / (power - 1))
        result = fit(function, rng.uniform(5, 50, 3), form, lower=0.0)
        assert_reaches(result, function.fun(best))
        assert result.x[0] == 0


@may_drop_the_hessian
def test_one_overstated_curvature_excuses_no_slope():
    for rng in generators(5):
        function, truth = poisson_regression(rng, 3)
        excess = np.diag(rng.permutation([10 ** rng.uniform(15, 40), 0, 0]))
        wrong = replace(function, curvature=lambda z, f=function, e=excess: f.hess(z) + e)
        assert_reaches(fit(wrong, np.zeros(3), "hess"), function.fun(truth))
