"""A singular Hessian gives no covariance."""

import numpy as np
import pytest
from functions import logistic, solve
from likelihoods import design, every_given, may_overflow, sum_of_squares
from scipy.linalg import LinAlgError
from scipy.special import expit


@may_overflow
@every_given
@pytest.mark.parametrize("seed", range(4))
def test_a_product_of_two_parameters_has_no_covariance(seed, given):
    rng, dose = np.random.default_rng(seed), np.linspace(0.2, 5, 24)

    def model(x):
        share = dose / (dose + np.exp(x[2]))
        values = x[0] * x[1] * share
        return values, [x[1] * share, x[0] * share, values * (share - 1)]

    y = rng.normal(3 * dose / (dose + 1), 0.05)
    result = solve(sum_of_squares(model, y, rng.uniform(0.5, 2, 3)), **given)
    assert result.success
    with pytest.raises(LinAlgError):
        result.hess_inv.todense()


@may_overflow
@every_given
@pytest.mark.parametrize("difference", [1e-2, 1e-5, 1e-7, 1e-8, 1e-10, 0])
def test_nearly_repeated_columns_never_give_a_negative_variance(difference, given):
    rng = np.random.default_rng(18)
    u, other = rng.standard_normal((2, 70))
    problem = logistic(design(u, u + difference * other), rng.binomial(1, expit(u)))
    result = solve(problem, maxiter=200, **given)
    try:
        variances = result.hess_inv.todense().diagonal()
    except LinAlgError:
        assert difference < 1e-2
    else:
        assert difference > 0 and (not result.success or (variances > 0).all())
