"""The user's Hessian is set aside if it is wrong, and only then."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from families import assert_errors, assert_reaches, decay, fit, generators, poisson_regression
from functions import (
    Counted,
    quadratic,
    rosenbrock,
    solve,
)
from likelihoods import may_overflow
from scipy.optimize import (
    OptimizeWarning,
    least_squares,
)

import trustrw
from benchmarks.faults.functions import Smooth, squares
from trustrw._curvature.audit import audit
from trustrw._curvature.kinds import choose_curvature
from trustrw._problem.box import Space
from trustrw._problem.objective import Objective, UnusableHessian
from trustrw._problem.point import Noise
from trustrw.subproblem.hessian import as_hessian
from trustrw.subproblem.workspace import Workspace


@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_wall_of_nan_in_the_hessian_is_passed_with_the_gradient(gtol):
    problem = quadratic(np.eye(2), np.array([2.0, 0.0]))
    with pytest.warns(OptimizeWarning, match="hess keeps giving NaN"):
        result = solve(problem, gtol=gtol, hess=lambda x: np.eye(2) * (np.nan if x[0] > 1 else 1))
    assert result.success and not result.curvature_verified and "hess" not in result
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)


@may_overflow
def test_products_are_still_counted_once_hessp_is_set_aside():
    problem = rosenbrock(3)
    hessp = Counted(lambda x, v: 1e4 * problem["hess"](x) @ v)
    with pytest.warns(OptimizeWarning, match="gradient alone"):
        result = solve(problem, hess=None, hessp=hessp)
    assert result.success and result.nhessp == hessp.calls > 0


def normal_sample(y):
    """In the mean and log σ."""
    return Smooth(
        lambda z: np.sum(z[1] + ((y - z[0]) * np.exp(-z[1])) ** 2 / 2),
        lambda z: [
            np.sum(z[0] - y) * np.exp(-2 * z[1]),
            np.sum(1 - ((y - z[0]) * np.exp(-z[1])) ** 2),
        ],
    )


def hessian_in_sigma(function, z):
    rates = np.array([1, np.exp(-z[1])])
    return (function.hess(z) - np.diag([0, function.jac(z)[1]])) * np.outer(rates, rates)


WRONG_HESSIANS = {
    "in other parameters": hessian_in_sigma,
    "too large": lambda function, z: 1e6 * function.hess(z),
    "far too large": lambda function, z: 1e20 * function.hess(z),
    "of the wrong sign": lambda function, z: -function.hess(z),
}


def fit_and_listen(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OptimizeWarning)
        result = fit(*arguments, **options)
    return result, [str(each.message) for each in caught if each.category is OptimizeWarning]


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize("kind", WRONG_HESSIANS)
def test_a_wrong_hessian_gives_way_with_one_warning(kind, form):
    for rng in generators(3):
        y = 10 ** rng.uniform(-4, -2) * rng.normal(1, 1, 25)
        function, best = normal_sample(y), np.array([y.mean(), np.log(y.std())])
        wrong = replace(function, curvature=lambda z, f=function: WRONG_HESSIANS[kind](f, z))
        result, heard = fit_and_listen(wrong, np.array([0, best[1] + 2]), form)
        assert_reaches(result, function.fun(best))
        assert len(heard) == 1 and "check_derivatives" in heard[0]
        assert not result.curvature_verified
        assert_errors(result, function.hess(best), rtol=1e-3)


def test_a_hessian_that_turns_to_nan_gives_way_with_one_warning():
    for rng in generators(3):
        function, truth = poisson_regression(rng, rng.integers(2, 6))
        broken = replace(
            function, curvature=lambda z, f=function: f.hess(z) * (1 if z[0] < 0.1 else np.nan)
        )
        result, heard = fit_and_listen(broken, 0 * truth, "hess")
        assert_reaches(result, function.fun(truth))
        assert len(heard) == 1 and not result.curvature_verified
        assert_errors(result, function.hess(truth), rtol=1e-3)


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
def test_gauss_newtons_matrix_stays_welcome(noise):
    curve = decay(np.linspace(0, 3, 25))
    for rng in generators(5):
        truth = rng.uniform(1, 2, 2)
        y = curve(truth)[0] + noise * rng.normal(size=25)
        best = least_squares(lambda z, y=y: curve(z)[0] - y, truth, ftol=1e-14, xtol=1e-14).cost
        function = replace(squares(curve, y, 1.0), curvature=lambda z: curve(z)[1] @ curve(z)[1].T)
        result, heard = fit_and_listen(function, truth * rng.uniform(0.3, 3, 2), "hess")
        assert_reaches(result, best)
        assert not heard


def test_a_right_hessian_is_not_blamed_for_ripples_that_long_steps_average_out():
    """f is huge, so that a natural step spans many ripples. Only the faint bowl then shows."""
    function = Smooth(
        lambda z: 1e16 + np.sum(z**2 / 2e3 - np.cos(z)), lambda z: z / 1e3 + np.sin(z)
    )
    objective = Objective(function.fun, function.jac, (), Space(), Workspace(3))
    source = choose_curvature(objective, lambda z: np.diag(1e-3 + np.cos(z)), None, np.full(3, 0.3))
    source.problem.f0, x = 1e17, source.problem.x0
    local = source.most_accurate(source.point(x, function.fun(x), Noise()), None)
    audit(source.gradients, local, np.ones(3))
    wrong = as_hessian(5 * local.hessian.matrix, objective.workspace, "hess")
    with pytest.raises(UnusableHessian):
        audit(source.gradients, local._replace(hessian=wrong), np.ones(3))


def test_a_wrong_hessian_gives_way_without_a_gradient_too():
    for rng in generators(3):
        function, truth = poisson_regression(rng, 3)
        with pytest.warns(OptimizeWarning, match="check_derivatives"):
            result = trustrw(function.fun, np.zeros(3), hess=lambda z, f=function: 50 * f.hess(z))
        assert_reaches(result, function.fun(truth))
        assert_errors(result, function.hess(truth), rtol=1e-2)
