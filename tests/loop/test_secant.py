"""Secant steps, and what a fit costs when it is given no Hessian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from benchmarks.problems.dense import logistic
from trustrw import trustrw
from trustrw._loop.policies import next_initial_scaling
from trustrw._metric.learned import Learned
from trustrw._metric.metric import Metric


def fit(n, *given, **keywords):
    """The result of an easy fit, and a list that gains each point at which f or g is taken."""
    functions, points = logistic(n), []

    def counted(function):
        return lambda x: (points.append(x.tobytes()), function(x))[1]

    arguments = {name: counted(functions[name]) for name in given}
    return minimize(x0=np.zeros(n), **{"method": trustrw} | arguments | keywords), points


@pytest.mark.parametrize("n", [3, 10, 20])
def test_a_gradient_costs_bfgs_and_one_hessian(n):
    result, ours = fit(n, "fun", "jac")
    theirs = fit(n, "fun", "jac", method="BFGS")[1]
    assert result.success and len(set(ours)) <= len(set(theirs)) + n + 5


@pytest.mark.parametrize("n", [3, 10, 20])
def test_values_cost_n_for_each_step_and_one_hessian(n):
    result, points = fit(n, "fun")
    assert result.success and len(points) <= (n + 1) * (result.nit + 1) + n * (n + 7) / 2 + 10


def test_hess_inv_shares_the_verdicts_hessian():
    result, points = fit(10, "fun", "jac")
    before = len(points)
    exact = np.linalg.inv(logistic(10)["hess"](result.x))
    assert_allclose(np.diag(result.hess_inv), exact.diagonal(), rtol=1e-4)
    assert len(points) == before


def test_a_named_subproblem_takes_every_step():
    result = fit(10, "fun", "jac", options={"subproblem": "rotation"})[0]
    assert result.success and result.nit < 8 and result.njev > 10 * (result.nit - 2)


def test_a_convex_start_gets_newtons_whole_step():
    functions, ends = logistic(10), []
    fit(10, "fun", "jac", hess=functions["hess"], callback=lambda x: ends.append(x))
    newton = -np.linalg.solve(functions["hess"](np.zeros(10)), functions["jac"](np.zeros(10)))
    assert_allclose(ends[0], newton)


def test_one_pair_teaches_what_a_batch_with_only_that_pair_does():
    rng = np.random.default_rng(0)
    alone = batched = Learned.starting_from(Metric(rng.uniform(0.1, 10, 6)), 6)
    for step in rng.normal(size=(7, 6)):
        pair = step, step * np.arange(1, 7)
        alone = alone.updated([pair], 4, 2.0)
        batched = batched.updated([(step, -step), pair], 4, 2.0)  # the first pair is dropped
    assert_allclose(alone.hessian_matrix(), batched.hessian_matrix())


def test_the_initial_scaling_follows_the_ratio_within_its_limits():
    assert (
        next_initial_scaling(2, 0.3)
        < next_initial_scaling(2, 1)
        == 2
        < next_initial_scaling(2, 1.4)
    )
    assert next_initial_scaling(1, -np.inf) == 1 and next_initial_scaling(4, np.inf) == 4


@pytest.mark.filterwarnings("ignore:overflow encountered in cosh")
def test_a_slope_whose_forward_difference_overflows_is_still_found():
    result = minimize(lambda x: np.cosh(2.6e10 * x[0] - 1), [0.0], method=trustrw)
    assert result.success and result.x[0] == pytest.approx(1 / 2.6e10, rel=1e-6)


@pytest.mark.parametrize(("held", "words"), [(1, "1 variable is"), (3, "3 variables are")])
def test_a_success_counts_the_variables_on_a_bound(held, words):
    result = fit(5, "fun", "jac", bounds=[(5, 6)] * held + [(None, None)] * (5 - held))[0]
    assert result.success and f"{words} on a bound" in result.message
    assert np.count_nonzero(np.diag(result.hess_inv)) == 5 - held
