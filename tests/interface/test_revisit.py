"""Calls after the fit end at x, and tell changed data from a warm-started solver."""

import copy
import pickle
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from trustrw import profile_intervals, trustrw


class Model:
    """A line through years, with a penalty on any further variables. It keeps each x."""

    years = np.linspace(2000, 2020, 41)

    def __init__(self):
        self.y = 3 + 0.1 * (self.years - 2010) + 0.1 * np.random.default_rng(0).normal(size=41)
        self.calls, self.last, self.error = [], {}, None

    def residuals(self, x, name):
        self.calls.append(x.copy())
        self.last[name] = x.copy()
        if error := self.error:
            self.error = None if len(self.calls) >= self.fails_at else error
            if not self.error:
                raise error
        return x[0] + x[1] * self.years - self.y

    def fun(self, x):
        return np.sum(self.residuals(x, "fun") ** 2) + np.sum(np.cosh(x[2:] - 1))

    def jac(self, x):
        residuals = self.residuals(x, "jac")
        return np.r_[2 * residuals.sum(), 2 * residuals @ self.years, np.sinh(x[2:] - 1)]

    def fit(self, n, given):
        functions = {
            "none": {"fun": self.fun},
            "jac": {"fun": self.fun, "jac": self.jac},
            "paired": {"fun": lambda x: (self.fun(x), self.jac(x)), "jac": True},
        }[given]
        result = trustrw(x0=np.zeros(n), **functions)
        self.calls, self.last = [], {}
        return result, functions

    def assert_at(self, x):
        assert any((each != x).any() for each in self.calls)
        for each in self.last.values():
            assert_array_equal(each, x)


USES = {
    "errors": lambda result, functions: result.standard_errors(),
    "product": lambda result, functions: result.hess_inv @ result.x,
    "copy": lambda result, functions: copy.deepcopy(result),
    "pickle": lambda result, functions: pickle.dumps(result),
    "intervals": lambda result, functions: profile_intervals(result=result, indices=1, **functions),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("n", "given"), [(2, "none"), (2, "jac"), (30, "jac"), (30, "paired")])
def test_calls_after_the_fit_end_at_x(n, given, use):
    result, functions = (model := Model()).fit(n, given)
    USES[use](result, functions)
    model.assert_at(result.x)


def test_so_do_those_of_each_product_with_a_large_operator():
    result, _ = (model := Model()).fit(1100, "jac")
    for _ in range(2):
        model.calls = []
        assert_allclose((result.hess_inv @ np.eye(1100)[-1])[-1], 1, rtol=1e-2)
        model.assert_at(result.x)


@pytest.mark.parametrize("use", ["errors", "intervals"])
@pytest.mark.parametrize("kind", [OSError, KeyboardInterrupt])
def test_so_do_those_that_an_exception_ends(kind, use):
    result, functions = (model := Model()).fit(2, "none")
    model.error, model.fails_at = kind("stop"), 5
    with pytest.raises(kind, match="stop"):
        USES[use](result, functions)
    model.assert_at(result.x)


@pytest.mark.parametrize("most", [4, 20])
def test_intervals_return_to_x_within_their_budget(most):
    result, _ = (model := Model()).fit(2, "none")
    found = profile_intervals(model.fun, result, options={"maxfev": most})
    assert found.nfev == len(model.calls) <= most and not found.success
    model.assert_at(result.x)


def test_changed_data_leave_the_model_at_x_too():
    result, _ = (model := Model()).fit(2, "none")
    model.y += 1
    with pytest.raises(RuntimeError, match="is now"):
        result.standard_errors()
    model.assert_at(result.x)


TIMES = np.arange(1, 6) / 5


def iterated(u, b, tolerance):
    while abs((following := 0.5 * np.tanh(u) + b) - u).max() >= tolerance:
        u = following
    return following


def newton(u, b, tolerance):
    """It takes no step if its start will do, so that repeated calls agree exactly."""
    while abs(residual := u - 0.5 * np.tanh(u) - b).max() >= tolerance:
        u = u - residual / (1 - 0.5 / np.cosh(u) ** 2)
    return u


def warm_started(solver, y, tolerance):
    """A fit of u = tanh(u)/2 + x₀ + x₁t, whose solver starts from its last answer."""
    u = np.zeros(len(TIMES))

    def fun(x):
        u[:] = solver(u, x[0] + x[1] * TIMES, tolerance)
        return 0.5 * np.sum(((u - y) / 0.3) ** 2)

    return fun


def readings(seed):
    return np.random.default_rng(seed).normal(1, 0.3, len(TIMES))


@pytest.mark.parametrize(("solver", "tolerance"), [(iterated, 1e-4), (newton, 1e-6)])
def test_a_warm_started_solver_is_not_taken_for_changed_data(solver, tolerance):
    errors, expected = [], []
    for seed in range(40):
        result = trustrw(warm_started(solver, readings(seed), tolerance), [0.0, 0.0])
        with suppress(np.linalg.LinAlgError):  # noise may spoil a Hessian
            errors.append(result.standard_errors())
            exact = trustrw(warm_started(iterated, readings(seed), 1e-14), result.x)
            expected.append(exact.standard_errors())
    assert len(errors) >= 36
    assert np.median(abs(np.divide(errors, expected) - 1)) < 0.05


def test_nor_is_it_by_the_intervals():
    fun = warm_started(iterated, readings(20), 1e-4)
    result = trustrw(fun, [0.0, 0.0])
    found = profile_intervals(fun, result, indices=0)
    assert found.lower[0] < result.x[0] < found.upper[0]


@pytest.mark.parametrize("solver", [iterated, newton])
@pytest.mark.parametrize("seed", range(5))
def test_changed_data_are_still_noticed_behind_such_a_solver(solver, seed):
    y = readings(seed)
    result = trustrw(warm_started(solver, y, 1e-5), [0.0, 0.0])
    y[2] += 0.05
    with pytest.raises(RuntimeError, match="is now"):
        result.standard_errors()
