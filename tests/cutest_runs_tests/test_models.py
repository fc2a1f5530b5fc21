import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from cutest_runs import InputError, load_problem, problem_names
from cutest_runs.problems.models.model import Model

NAMES = problem_names("models")


@pytest.mark.parametrize("name", NAMES)
def test_derivatives_match_differences(name):
    problem, h = load_problem(name), 1e-6
    shift, v, w = np.random.default_rng(0).standard_normal((3, problem.n))
    x = problem.x0 + 0.02 * shift
    ahead, behind, product = x + h * v, x - h * v, problem.hessp(x, v)
    slope = (problem.fun(ahead) - problem.fun(behind)) / (2 * h)
    assert slope == pytest.approx(problem.jac(x) @ v, rel=1e-6)
    change = (problem.jac(ahead) - problem.jac(behind)) / (2 * h)
    assert norm(change - product) <= 1e-6 * norm(product)
    assert w @ product == pytest.approx(v @ (problem.hess(x) @ w), rel=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_model_is_seeded_and_not_narrowly_banded(name):
    problem, twin = load_problem(name), load_problem(name)
    assert 30 <= problem.n <= 30_000
    assert_array_equal(problem.jac(problem.x0), twin.jac(twin.x0))
    first_column = problem.hessp(problem.x0, np.eye(1, problem.n)[0])
    assert np.flatnonzero(first_column).max() >= min(problem.n / 2, 100)


def test_a_model_has_one_size():
    with pytest.raises(InputError, match="fixed size"):
        load_problem("LOGISTIC:50")


def test_a_huge_triangle_is_not_attempted():
    with pytest.raises(MemoryError, match="not tried"):
        load_problem("DENOISE").triangle()


@pytest.fixture
def cubic():
    """The sum of cubes, and a log of the stages that were computed."""
    log = []

    def expand(x):
        log.append("value")
        if x[0] < 0:
            raise FloatingPointError
        yield np.sum(x**3)
        log.append("gradient")
        yield 3 * x**2
        log.append("product")
        yield lambda v: 6 * x * v

    return Model(np.ones(2), expand), log


def test_stages_are_computed_once_and_only_when_asked_for(cubic):
    model, log = cubic
    x = np.array([1.0, 2.0])
    model.jac(x)[:] = 0
    assert_array_equal(model.jac(x), [3, 12])
    model.hessp(x, x)
    model.fun(x + 1)  # a rejected trial
    assert_allclose(model.hessp(x, x), [6, 24])
    assert log == ["value", "gradient", "product", "value"]


def test_a_reused_buffer_is_a_new_point(cubic):
    model, x = cubic[0], np.ones(2)
    model.fun(x)
    x += 1
    assert_array_equal(model.jac(np.ones(2)), [3, 3])
    assert_array_equal(model.dense_hess(x), 12 * np.eye(2))


def test_a_point_that_raised_raises_again(cubic):
    for method in cubic[0].fun, cubic[0].jac:
        with pytest.raises(FloatingPointError):
            method(-np.ones(2))
