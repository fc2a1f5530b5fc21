"""`of=`: the answer must be that of a model in which the quantity is a parameter."""

import pickle

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

from trustrw import profile_intervals, trustrw


def dose_response(seed, offset=0.0):
    rng = default_rng(seed)
    design = np.c_[np.ones(80), offset + rng.uniform(-2, 3, 80)]
    y = rng.random(80) < expit(1.5 * (design[:, 1] - offset - 0.5))
    return {
        "fun": lambda b: np.sum(np.logaddexp(0, design @ b) - y * (design @ b)),
        "jac": lambda b: design.T @ (expit(design @ b) - y),
    }


def ed50(b):
    return -b[0] / b[1]


@pytest.mark.parametrize("form", ["jac", "none", "paired"])
@pytest.mark.parametrize("offset", [0, 2000])
@pytest.mark.parametrize("seed", range(3))
def test_an_ed50_has_the_interval_and_error_of_a_parameter(seed, offset, form):
    model = dose_response(seed, offset)
    paired = {"fun": lambda b: (model["fun"](b), model["jac"](b)), "jac": True}
    given = {"jac": model, "none": {"fun": model["fun"]}, "paired": paired}[form]

    def by_ed50(p):
        return model["fun"](np.array([-p[0] * p[1], p[1]]))

    fit, direct = trustrw(x0=[0.0, 0.0], **given), trustrw(by_ed50, [offset, 1.0])
    found, right = (
        profile_intervals(result=fit, of=ed50, **given),
        profile_intervals(by_ed50, direct),
    )
    assert_allclose(
        [found.x[0], *found.lower, *found.upper],
        [right.x[0], right.lower[0], right.upper[0]],
        atol=1e-3,
        rtol=0,
    )
    assert ed50(found.upper_points[0]) == found.upper[0] and "of" in str(found)
    error = pickle.loads(pickle.dumps(fit)).standard_errors(of=ed50)
    assert np.ndim(error) == 0 and error == pytest.approx(direct.standard_errors()[0], rel=5e-3)
    assert found.nfev <= 2 * profile_intervals(result=fit, indices=1, **given).nfev


def test_indices_pick_among_the_values():
    model = dose_response(0)
    fit = trustrw(x0=[0.0, 0.0], **model)
    plain = profile_intervals(result=fit, **model)
    found = profile_intervals(
        result=fit, of=lambda b: [0, np.exp(b[1]), -b[0]], indices=[2, 1], **model
    )
    assert_allclose(found.upper, [-plain.lower[0], np.exp(plain.upper[1])], rtol=1e-3)
    assert found.lower_points.shape == (2, 2) and "of[2]" in str(found)
    assert_allclose(fit.standard_errors(of=lambda b: b), fit.standard_errors())


def test_the_sum_of_redundant_parameters_is_determined():
    def loss(p):
        return (p[0] + p[1] - 3) ** 2 / 8 + (p[2] - 1) ** 2 / 2

    fit = minimize(loss, [1.0, 5.0, 0.0], method=trustrw)
    for result in fit, pickle.loads(pickle.dumps(fit)):
        assert result.standard_errors(of=lambda p: p[0] + p[1]) == pytest.approx(2, rel=1e-3)
        errors = result.standard_errors(False, of=lambda p: [p[0] - p[1], p.sum()])
        assert_allclose(errors, [np.inf, 5**0.5], rtol=1e-3)
        with pytest.raises(LinAlgError, match=r"do not determine the values \[1\]"):
            result.standard_errors(of=lambda p: [p[2], p[0]])
    found = profile_intervals(loss, fit, of=lambda p: [p[0] + p[1], p[0] - p[1]])
    assert_allclose([found.lower, found.upper], [[-0.92, -np.inf], [6.92, np.inf]], atol=1e-3)


def test_a_variance_at_its_limit_leaves_other_quantities_their_errors():
    y = np.array([0.3, -0.4, 0.5, 0.1, -0.2, 0.6])

    def loss(p):
        return np.sum(np.log(v := 1 + np.exp(p[1])) + (y - p[0]) ** 2 / v) / 2

    fit = minimize(loss, [0.0, 0.0], method=trustrw)
    errors = fit.standard_errors(False, of=lambda p: [p[0] + np.exp(p[1]), p[1]])
    assert_allclose(errors, [6**-0.5, np.inf], rtol=1e-3)
    found, logs = (profile_intervals(loss, fit, of=of, indices=1) for of in (np.exp, None))
    assert found.lower_status == ("bound",) and 0 <= found.lower[0] < 1e-9
    assert found.upper == pytest.approx(np.exp(logs.upper), rel=1e-3)


def test_a_probability_of_separated_classes_is_not_open_and_its_logit_is():
    dose = np.linspace(-1, 1, 10)

    def loss(b):
        return np.logaddexp(0, np.sign(0.7 - dose) * (b[0] + b[1] * dose)).sum()

    fit = minimize(loss, [0.0, 0.0], method=trustrw)
    found = profile_intervals(loss, fit, of=lambda b: [expit(b[0] + b[1] / 2), b[0] + b[1] / 2])
    assert len(fit.runaway) == 2 and found.upper_status[0] != "open"
    assert found.lower_status[1] == "open" and found.upper_status[1] == "found"


@pytest.mark.parametrize("centre", [-1.0, 1e-9, 0.5])
def test_no_call_leaves_the_box_and_its_range_is_a_bound(centre):
    def loss(p):
        return (p[0] - centre) ** 2 / 2 + (p[1] - p[0]) ** 2

    def cube(p):
        assert p[0] >= 0
        return (1 + p[0]) ** 3

    fit = minimize(loss, [1.0, 1.0], bounds=[(0, None), (None, None)], method=trustrw)
    found, plain = (profile_intervals(loss, fit, of=of, indices=0) for of in (cube, None))
    assert found.lower_status == ("bound",) and found.lower[0] == pytest.approx(1)
    assert found.upper[0] == pytest.approx(cube(plain.upper), rel=1e-3)
    slope = 3 * (1 + fit.x[0]) ** 2
    assert fit.standard_errors(of=cube) == pytest.approx(slope * fit.standard_errors()[0], rel=1e-6)


def test_a_large_problem_needs_no_matrix():
    n, weights = 3000, np.linspace(1, 2, 3000)
    given = {"jac": lambda x: weights * x, "hessp": lambda x, v: weights * v}
    fit = trustrw(lambda x: weights @ x**2 / 2, np.ones(n), **given)
    assert fit.standard_errors(of=np.sum) == pytest.approx(np.sum(1 / weights) ** 0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("of", "message"),
    [(lambda b: np.nan, "finite at the fit"), (lambda b: [1, np.inf], "finite at the fit"),
     (lambda b: np.outer(b, b), "1-D array"), (3, "function of x"), (str, "real numbers")],
)  # fmt: skip
def test_a_bad_function_is_named(of, message):
    model = dose_response(0)
    fit = trustrw(x0=[0.0, 0.0], **model)
    with pytest.raises(ValueError, match=message):
        fit.standard_errors(of=of)
    with pytest.raises(ValueError, match=message):
        profile_intervals(result=fit, of=of, **model)
