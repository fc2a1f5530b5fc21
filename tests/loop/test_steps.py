"""How far the steps go."""

import numpy as np
import pytest
from families import assert_reaches, fit, generators
from functions import (
    BOTH,
    Counted,
    quadratic,
    solve,
    with_spectrum,
)
from likelihoods import (
    assert_at_minimum,
    may_overflow,
)

from benchmarks.faults.functions import Smooth
from benchmarks.scoreboard import run


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("n", [3, 50])
def test_a_far_minimum_takes_a_few_steps(form, n):
    centre = np.full(n, 3e6 / np.sqrt(n))
    result = solve(quadratic(with_spectrum(np.linspace(1, 100, n)), centre), form)
    assert result.success and result.nit <= 6
    np.testing.assert_allclose(result.x, centre, rtol=1e-8)


@may_overflow
def test_the_largest_radius_bounds_the_plain_length_of_every_step():
    sizes = np.logspace(-3, 1, 30)
    problem = quadratic(with_spectrum(np.linspace(1, 3, 30)) / np.outer(sizes, sizes), sizes)
    result = solve(problem, "hessp", max_trust_radius=0.5, return_all=True)
    assert result.success
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() <= 0.5 * (1 + 1e-9)


@may_overflow
def test_the_largest_radius_leaves_scaling_on():
    sizes = np.logspace(-2, 2, 120)
    problem = quadratic(with_spectrum(np.linspace(1, 3, 120)) / np.outer(sizes, sizes), sizes)
    free, capped = (solve(problem, "hessp", **given) for given in ({}, {"max_trust_radius": 1e9}))
    assert capped.success and capped.nhessp <= 1.2 * free.nhessp


@may_overflow
def test_the_first_trial_is_not_absurdly_far_out():
    fun = Counted(lambda x: np.sum(np.logaddexp(x, -x)))
    problem = {"fun": fun, "jac": np.tanh, "hess": lambda x: np.diag(np.cosh(x) ** -2.0)}
    assert_at_minimum(solve(problem, x0=np.array([8.0, -9.0])), 2 * np.log(2))
    assert abs(fun.points[1]).max() < 1000  # Newton's step is 1e7 long


@may_overflow
@pytest.mark.parametrize("start", [-1.0, 1.0, 2.0, 4.0])
def test_the_first_step_from_a_round_start_lands_on_no_round_number(start):
    fun = Counted(lambda x: (x[0] + 9 * start) ** 2)
    solve({"fun": fun, "jac": lambda x: 2 * (x + 9 * start)}, x0=[start], maxiter=1)
    assert all(abs(x - x.round()) > 0.01 for x in fun.points[2:]) and fun.calls > 2


def test_products_do_not_crawl_over_the_faces_of_a_quadratic():
    """Eight factors explain the 80 columns. Loose solves take hundreds of iterations."""
    for rng in generators(3):
        design = rng.normal(size=(90, 8)) @ rng.normal(size=(8, 80))
        design += rng.normal(scale=0.01, size=design.shape)
        target = design @ (rng.random(80) * (rng.random(80) < 0.3))
        function = Smooth(
            lambda z, a=design, b=target: np.sum((a @ z - b) ** 2) / 2,
            lambda z, a=design, b=target: a.T @ (a @ z - b),
            lambda z, a=design: a.T @ a,
        )
        assert_reaches(fit(function, np.ones(80), "hessp", lower=0.0, maxiter=30), 0)


def test_a_step_over_many_faces_is_not_repeated_before_the_metric_has_learned_from_it():
    """Each face's solve is short, but together they pay for a metric. A repeat takes 320."""
    outcome = run("sparse/ratings/30000/bounded", "hessp", "gtol")
    assert outcome.verdict == "right" and outcome.cost.evaluations < 240
